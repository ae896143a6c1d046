"""`woatune run` on one machine: the optimiser is here, with its checkpoint and its tracker."""

from __future__ import annotations

import hashlib
import json
import shlex
from collections.abc import Sequence
from typing import Any

from woatune import Optimizer, stored
from woatune.earlier import EarlierSearch
from woatune.tracking import HeldOpen, Outcome

from ..mlflow import MLflowTracker
from ..mlflow.scripts import ScriptRuns
from ..runner.checkpoint import Checkpoint
from .result import ProgramFolder, Summary, summarize
from .search import ProgramSearch


def run_locally(
    search: ProgramSearch,
    folder: ProgramFolder,
    tracker: MLflowTracker | None,
    earlier: Sequence[EarlierSearch],
) -> Summary:
    """The folder must be claimed. If it has a checkpoint, that search goes on."""
    clock, time_budget = search.request.clock, search.request.search.time_budget
    checkpoint = Checkpoint(folder.checkpoint, _fingerprints(search))
    if tracker is not None:
        tracker.run_name, tracker.deadline = search.title, clock.end
    with HeldOpen(tracker) as tracked:
        optimizer = _optimizer(search, checkpoint, tracked, earlier)
        program = search.program(optimizer, folder.trial_folders)
        run_id = tracker.run_id if tracker else None
        runs = tracker.script_runs(search.names, run_id) if tracker else ScriptRuns(search.names)
        objectives = ", ".join(search.names)
        params = {"command": shlex.join(search.request.words), "objective": objectives}
        tracked.log_outcome(Outcome(params=params))

        try:
            search.run(optimizer, program, lambda: runs, checkpoint)
        except KeyboardInterrupt as stop:
            if len(search.names) == 1 and optimizer.pareto_front:
                leader = optimizer.best
                command = shlex.join(program.arguments(leader))
                stop.add_note(f"The best so far gave {leader.value:.5g}:\n  {command}\n")
            raise
        if not optimizer.pareto_front:
            raise ValueError(_why_there_is_no_best(optimizer, time_budget))
        where = {"tracking_uri": tracker and tracker.tracking_uri, "run_id": run_id}
        summary = summarize(optimizer, program, {"time_budget": time_budget} | where)
        files = folder.write(optimizer, program, summary, f"Tuning {search.title}")
        optimizer.close()  # which logs the winner of the repeats
        best = summary.get("best_command")
        tags = {"best_command": shlex.join(best)} if best else {}
        tracked.log_outcome(Outcome(best_trial=summary.get("best_trial"), tags=tags, files=files))
    return summary


def _optimizer(
    search: ProgramSearch,
    checkpoint: Checkpoint,
    tracker: HeldOpen,
    earlier: Sequence[EarlierSearch],
) -> Optimizer:
    flags = search.request.search
    seconds = flags.time_budget and flags.time_budget * search.n_jobs  # the loop makes it exact
    assert search.space is not None
    if (document := checkpoint.load(flags.n_trials)) is None:
        return Optimizer(
            search.space,
            flags.n_trials,
            variant=flags.variant,
            direction=search.directions,
            seed=flags.seed,
            tracker=tracker,
            cost_budget=seconds,
            warm_start=earlier,
            confirm=flags.confirm,
        )
    optimizer = Optimizer.from_dict(document["optimizer"], space=search.space, tracker=tracker)
    optimizer.cost_budget = seconds and optimizer.spent + seconds
    optimizer.confirm = flags.confirm
    return optimizer


def _fingerprints(search: ProgramSearch) -> dict[str, str]:
    """The program's code is not among them, so that a fault in it can be mended."""
    request = search.request
    assert search.space is not None
    settings: dict[str, Any] = {
        "space": [search.space.to_dict(), search.fixed],
        "command": list(request.words),
        "objectives": [dict(request.objectives), request.flags.pattern or []],
        "seed": request.search.seed,
        "variant": request.search.variant,
    }
    texts = {name: json.dumps(stored.to_json(each), default=str) for name, each in settings.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}


def _why_there_is_no_best(optimizer: Optimizer, time_budget: float | None) -> str:
    if time_budget and optimizer.remaining + len(optimizer.pending):
        return (
            f"No trial was complete within --time-budget {time_budget:g}. "
            "Give it more time, with --resume to continue."
        )
    return (
        f"None of the {len(optimizer.history)} trials is complete. "
        "Raise --trials, or start afresh with --overwrite."
    )
