"""The report's page. The template escapes every value, and the page runs no script."""

from __future__ import annotations

import functools
import math
import shlex
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2

from woatune import __version__

from . import trial_charts
from .chart import shortened, shown
from .edges import find_edges
from .shown import ShownSearch

_MAX_ROWS = 500
_MAX_COLUMNS = 7  # with more parameters, a trial's share one cell


def render(search: ShownSearch, *, has_trials_file: bool = False) -> str:
    """The whole page, as one text that needs no other file."""
    summary, holdout = search.summary, search.holdout
    convergence = trial_charts.convergence_by_trial(search)
    if len(convergence) == 1:
        convergence.append(trial_charts.convergence_by_cost(search))
    of_model = "model" in summary and f"Tuning {summary['model']} for “{summary.get('target')}”"
    return _template().render(
        search=search,
        summary=summary,
        title=search.title or of_model or "Search",
        models=_models(summary),
        command=shlex.join(map(str, summary.get("best_command") or ())),
        edges=find_edges(search.best_params, search.space),
        confusion=holdout and holdout.confusion_matrix(),
        holdout_charts=holdout.charts() if holdout else [],
        trade_offs=trial_charts.trade_offs(search),
        convergence=convergence,
        effects=trial_charts.effects(search),
        max_rows=_MAX_ROWS,
        columns=list(search.space) if len(search.space) <= _MAX_COLUMNS else None,
        has_trials_file=has_trials_file,
        version=__version__,
    )


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"shown": shown, "shortened": shortened}
    environment.tests["finite"] = lambda x: isinstance(x, int | float) and math.isfinite(x)
    text = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(text)


def _models(summary: Mapping[str, Any]) -> list[tuple[str, float | None, float | None]]:
    """Each model's name, and its scores on the folds and on the holdout. The last one was saved."""
    if "default_score" not in summary:
        return []
    default = "Default model", summary["default_score"], summary.get("default_holdout_score")
    best, saved = summary.get("best_score"), summary.get("holdout_score")
    if len(summary.get("blend") or ()) < 2:
        return [default, ("Tuned model", best, saved)]
    single = "Best single model", best, summary.get("single_holdout_score")
    return [default, single, ("Blend", summary.get("blend_score"), saved)]
