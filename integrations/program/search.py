"""A search over a program, on the one loop, with an optimiser here or on a server."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from woatune import Optimizer, Space
from woatune.trial import Direction

from ..inputs.flags import SearchFlags
from ..inputs.space_file import read_space
from ..mlflow.scripts import ScriptRuns
from ..runner.budget import Budget, Clock
from ..runner.checkpoint import Checkpoint
from ..runner.loop import SearchLoop
from .command import Command, check_program
from .evaluation import ProgramEvaluator, TrialRules
from .executor import ProgramExecutor
from .failures import FailureWatch
from .flags import ProgramFlags
from .gpus import read_gpus
from .program import Program
from .progress import shown_progress
from .scores import read_metrics

# Of a time budget, what is kept for the report, and for the last trials to save.
_REPORT_SECONDS, _REPORT_SHARE, _LONGEST_REPORT = 1.0, 0.01, 15.0
_GRACE_SHARE, _MOST_KEPT_SHARE = 0.03, 0.2


@dataclass(frozen=True)
class Request:
    """What the user has asked for. `objectives` has each metric's direction."""

    words: Sequence[str]
    objectives: Mapping[str, Direction]
    flags: ProgramFlags
    search: SearchFlags
    clock: Clock


class ProgramSearch:
    """Making one checks all that can be checked without a trial, and writes nothing."""

    def __init__(self, request: Request) -> None:
        self.request, flags, search = request, request.flags, request.search
        self.names, self.directions = list(request.objectives), list(request.objectives.values())
        self.space: Space | None = None
        self.fixed: dict[str, Any] = {}
        if flags.space:
            self.space, self.fixed = read_space(flags.space)
        if search.prune and len(self.names) > 1:
            raise ValueError("--prune needs one objective. Drop it, or the other objectives.")
        self._metrics = read_metrics(self.names, flags.pattern or ())
        self._command = self.space and Command(request.words, [*self.space, *self.fixed])
        check_program(request.words)
        self._gpus = read_gpus(flags.gpus) if flags.gpus is not None else []
        jobs = search.jobs or len(self._gpus) or 1
        self.n_jobs = jobs if jobs > 0 else max(count_cores() + 1 + jobs, 1)

    @property
    def title(self) -> str:
        """The script's name rather than its interpreter's."""
        words = self.request.words
        scripts = (word for word in words if re.fullmatch(r"[^-=][^=]*\.(py|sh|R|jl)", word))
        module = words[words.index("-m") + 1 :][:1] if words[1:2] == ["-m"] else []
        return next((Path(word).stem for word in scripts), [*module, Path(words[0]).name][0])

    def program(self, optimizer: Optimizer, folder: Path) -> Program:
        """A worker without --space learns the parameters from its study."""
        command = self._command or Command(self.request.words, list(optimizer.space))
        prunes = bool(self.request.search.prune)
        return Program(command, self._metrics, self.fixed, folder, optimizer.seed, prunes)

    def run(
        self,
        optimizer: Optimizer,
        program: Program,
        find_runs: Callable[[], ScriptRuns],
        checkpoint: Checkpoint | None = None,
        is_lost: Callable[[int], bool] = lambda _: False,
    ) -> None:
        """A search without a `checkpoint` is a worker's, which shares no clock with the others."""
        flags, search, clock = self.request.flags, self.request.search, self.request.clock
        is_local, (end, last_grace) = checkpoint is not None, self._end()
        budget = Budget(end=lambda: end, timeout=search.timeout, patience=search.patience)
        seconds = search.trial_timeout or math.inf
        rules = TrialRules(retries=flags.retries, seconds=seconds)
        before = max((each.details.get("elapsed", 0) for each in optimizer.history), default=0)
        elapsed = (lambda: round(before + clock.elapsed(), 3)) if is_local else None
        watch = FailureWatch(program)
        executor = ProgramExecutor(self.n_jobs, self._gpus, flags.grace, last_grace)
        evaluator = ProgramEvaluator(program, optimizer, executor, find_runs, rules, watch, elapsed)
        with closing(evaluator), executor, shown_progress(evaluator, clock) as show:
            loop = SearchLoop(
                optimizer,
                evaluator,
                executor,
                budget,
                weighs_seconds=is_local and bool(search.time_budget),
                checkpoint=checkpoint,
            )
            with closing(loop.run()) as steps:
                for _ in steps:
                    for number, evaluation in evaluator.running.items():
                        if is_lost(number):
                            evaluation.stop()
                    show()
        has_best = any(trial.can_be_best for trial in optimizer.history)
        if watch.is_hopeless or (watch.has_only_failures and not has_best):
            raise ValueError(watch.explanation())

    def _end(self) -> tuple[float, float]:
        """When the last trials are stopped, and the seconds that they then get to save."""
        clock = self.request.clock
        if clock.budget == math.inf:
            return math.inf, 0
        report = min(_REPORT_SECONDS + _REPORT_SHARE * clock.budget, _LONGEST_REPORT)
        grace = min(self.request.flags.grace, _GRACE_SHARE * clock.budget)
        return clock.end - min(report, _MOST_KEPT_SHARE * clock.budget) - grace, grace


def count_cores() -> int:
    from joblib import cpu_count  # which heeds a container's limit, and is slow to import

    return int(cpu_count())
