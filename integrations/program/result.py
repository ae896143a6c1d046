"""The output folder of `woatune run`, and the result in it."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from woatune import Optimizer
from woatune.files import write_atomically

from ..report import ShownSearch, write_report, write_trials
from ..runner.folder import SearchFolder
from .program import Program

FORMAT, FORMAT_VERSION = "woatune program result", 1

Summary = dict[str, Any]


class ProgramFolder(SearchFolder):
    @property
    def trial_folders(self) -> Path:
        return self.path / "trials"

    @property
    def own_results(self) -> list[Path]:
        """A folder of that name is the user's own, unless a search has been here."""
        return [self.trial_folders] if self.checkpoint.exists() else []

    def check_usable(self, *, resume: bool, overwrite: bool) -> None:
        super().check_usable(resume=resume, overwrite=overwrite)
        if self.trial_folders.exists() and not self.checkpoint.exists():
            raise ValueError(
                f"{self.trial_folders} is not from a search here. Pass another --out, or move it."
            )

    def write(
        self, optimizer: Optimizer, program: Program, summary: Summary, title: str
    ) -> list[Path]:
        """Returns the files."""
        names = [metric.name for metric in program.metrics]
        document = {"format": FORMAT, "version": FORMAT_VERSION} | summary
        write_atomically(self.summary, json.dumps(document, indent=2, default=str) + "\n")
        shown = ShownSearch.of(optimizer, summary, names=names, title=title)
        write_trials(self.trials, shown.trials, shown.space, names)
        return [self.summary, self.trials, *write_report(self.path, shown)]


def summarize(optimizer: Optimizer, program: Program, more: Mapping[str, Any]) -> Summary:
    """Without a complete trial, the best or the front is empty."""
    told, front = optimizer.history, optimizer.pareto_front
    names = [metric.name for metric in program.metrics]
    summary: Summary = {
        "objectives": dict(zip(names, optimizer.directions, strict=True)),
        "n_trials": len(told),
        "n_failed": sum(trial.state == "failed" for trial in told),
        "n_pruned": sum(trial.state == "pruned" for trial in told),
    }
    if len(names) > 1:
        summary["pareto_front"] = [
            {
                "number": trial.number,
                "params": trial.params,
                "values": list(trial.values),
                "command": program.arguments(trial),
            }
            for trial in sorted(front, key=lambda trial: trial.losses(optimizer.directions))
        ]
    elif front:
        estimate = optimizer.estimate
        best = optimizer.recommended if estimate else front[0]
        summary |= {"best_trial": best.number, "best_params": best.params, "best_score": best.value}
        summary["best_command"] = program.arguments(best)
        if optimizer.confirm:  # one repeat gives no interval, and JSON has no infinity
            figures = vars(estimate).items() if estimate else ()
            summary["estimate"] = {k: v if math.isfinite(v) else None for k, v in figures} or None
    else:
        summary |= dict.fromkeys(("best_trial", "best_params", "best_score", "best_command"))
    return summary | {"seed": optimizer.seed} | dict(more)
