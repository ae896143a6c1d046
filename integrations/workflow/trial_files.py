"""A search's trials as a table, as plots and as a report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from woatune import Optimizer, Trial
from woatune.files import write_atomically
from woatune.space import Parameter

from ..plots import plot_convergence, plot_parameters
from ..report.page import render
from ..tables import csv_text
from .folder import OutputFolder


def write_trials(
    folder: OutputFolder, trials: Sequence[Trial], space: Mapping[str, Parameter]
) -> None:
    found = dict.fromkeys(key for trial in trials for key in trial.details if key[0] != "_")
    details = sorted(found, key=lambda key: not key.startswith("split"))
    columns = ["number", "state", "score", *(f"param_{name}" for name in space), *details]
    rows = (
        [trial.number, trial.state, trial.value if trial.state == "complete" else None]
        + [str(trial.params[name]) if name in trial.params else None for name in space]
        + [trial.details.get(key) for key in details]
        for trial in trials
    )
    write_atomically(folder.trials, csv_text(columns, rows))


def write_report(
    folder: OutputFolder, optimizer: Optimizer, summary: Mapping[str, Any]
) -> list[Path]:
    """Write all that shows the search to a reader, and return those files."""
    complete = [trial for trial in optimizer.history if trial.can_be_best]
    plot_convergence(
        folder.convergence, optimizer.history, summary["scoring"], summary["default_score"]
    )
    plot_parameters(folder.parameters, complete, optimizer.space, summary["scoring"])
    write_atomically(folder.report, render(optimizer, summary))
    return [folder.report, folder.convergence, folder.parameters]
