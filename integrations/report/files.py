"""The files in an output folder that show a search to a reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from woatune import Trial
from woatune.files import write_atomically
from woatune.parameters import Parameter
from woatune.spreadsheets import csv_text

from . import trial_charts
from .images import png
from .page import render
from .shown import ShownSearch


def write_trials(
    path: Path, trials: Sequence[Trial], space: Mapping[str, Parameter], names: Sequence[str] = ()
) -> None:
    """trials.csv. Several objectives need their `names`, and get a column `score_NAME` each."""
    scores = [f"score_{name}" for name in names] if len(names) > 1 else ["score"]
    found = dict.fromkeys(key for t in trials for key in t.details if not key.startswith("_"))
    details = sorted(found, key=lambda key: not key.startswith("split"))
    repeats = ["repeat", "original"] if any(trial.repeat for trial in trials) else []

    def row(trial: Trial) -> list[Any]:
        values = trial.values if trial.state == "complete" else [None] * len(scores)
        params = [str(trial.params[name]) if name in trial.params else None for name in space]
        more = [*map(trial.details.get, details), *(getattr(trial, name) for name in repeats)]
        return [trial.number, trial.state, *values, *params, *more]

    columns = ["number", "state", *scores, *(f"param_{name}" for name in space), *details, *repeats]
    write_atomically(path, csv_text(columns, map(row, trials)))


def write_report(folder: Path, search: ShownSearch) -> list[Path]:
    """Write report.html and the plots that there are trials for, and return those files."""
    written = [folder / "report.html"]
    write_atomically(written[0], render(search, has_trials_file=True))
    plots = {
        "convergence.png": trial_charts.convergence_by_trial(search),
        "parameters.png": trial_charts.effects(search),
        "pareto.png": trial_charts.trade_offs(search),
    }
    for name, charts in plots.items():
        if charts:
            write_atomically(folder / name, png(charts))
            written.append(folder / name)
    return written
