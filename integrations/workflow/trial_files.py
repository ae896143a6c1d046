"""A search's trials as a table and as plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from woatune import Trial
from woatune.files import write_atomically
from woatune.space import Parameter

from ..plots import plot_convergence, plot_parameters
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


def write_plots(
    folder: OutputFolder,
    trials: Sequence[Trial],
    space: Mapping[str, Parameter],
    scoring: str,
    default_score: float | None,
) -> None:
    complete = [trial for trial in trials if trial.can_be_best]
    plot_convergence(folder.convergence, complete, scoring, default_score)
    plot_parameters(folder.parameters, complete, space, scoring)
