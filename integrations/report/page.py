"""The report's page. The template escapes every value, and the page runs no script."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2

from woatune import Optimizer, Trial, __version__

from . import charts
from .edges import find_edges

_MAX_ROWS = 500
_MAX_COLUMNS = 7  # with more parameters, a trial's share one cell


def render(optimizer: Optimizer, summary: Mapping[str, Any]) -> str:
    """`summary` is the content of summary.json."""
    trials, space, scoring = optimizer.history, optimizer.space, summary["scoring"]
    complete = [trial for trial in trials if trial.can_be_best]
    try:
        importances, effects = optimizer.importances(), optimizer.effects()
    except ValueError:  # too few trials
        importances, effects = {}, {}
    tried = [name for name in importances or space if any(name in t.params for t in complete)]
    time_label, seconds = _seconds(trials)
    axes = {"trial": {t.number: float(t.number) for t in trials}, time_label: seconds}
    ranked = sorted(trials, key=lambda t: (not t.can_be_best, -t.value if t.can_be_best else 0))

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"shown": charts.shown, "shortened": charts.shortened}
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(
        summary=summary,
        results=_results(summary),
        edges=find_edges(summary["best_params"], space),
        convergence=[
            charts.convergence(complete, at, label, scoring, summary["default_score"])
            for label, at in axes.items()
        ],
        importances=importances,
        effects=[
            charts.effect(name, space[name], complete, scoring, effects.get(name))
            for name in tried[: charts.MAX_PANELS]
        ],
        trials=ranked[:_MAX_ROWS],
        n_trials=len(trials),
        columns=list(space) if len(space) <= _MAX_COLUMNS else None,
        version=__version__,
    )


def _results(summary: Mapping[str, Any]) -> list[tuple[str, float | None, float | None]]:
    """Each model's name, and its scores on the folds and on the holdout. The last one was saved."""
    rows = [("Default model", summary["default_score"], summary["default_holdout_score"])]
    if len(summary.get("blend") or ()) < 2:
        return [*rows, ("Tuned model", summary["best_score"], summary["holdout_score"])]
    return [
        *rows,
        ("Best single model", summary["best_score"], summary.get("single_holdout_score")),
        ("Blend", summary.get("blend_score"), summary["holdout_score"]),
    ]


def _seconds(trials: Sequence[Trial]) -> tuple[str, dict[int, float]]:
    """What the time axis shows, and where each trial ends on it."""
    if all("elapsed" in trial.details for trial in trials if trial.can_be_best):
        return "seconds", {t.number: t.details.get("elapsed", 0.0) for t in trials}
    # The clock would also count the pause before a --resume.
    costs = [t.cost or (t.finished or 0) - (t.started or t.finished or 0) for t in trials]
    totals = itertools.accumulate(max(cost, 0) for cost in costs)
    return "seconds spent in trials", dict(zip((t.number for t in trials), totals, strict=True))
