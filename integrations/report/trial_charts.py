"""Charts of a search's trials: by time, by parameter, and one objective against another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from woatune import Categorical, Trial
from woatune.parameters import Numeric, Parameter

from .chart import MAX_DOTS, SMALL, WIDE, Chart, Point, Scale, shortened, shown
from .shown import Objective, ShownSearch

_MAX_PARAMETERS, _MAX_PAIRS = 36, 6  # charts of each kind that a reader still takes in
_MAX_CHOICES, _LETTERS_ALONG_X = 8, 42  # what fits under a small chart
_HALF_DASH = 11  # pixels


def convergence_by_trial(search: ShownSearch) -> list[Chart]:
    """One chart an objective, or none before a trial is complete."""
    ends = {trial.number: float(trial.number) for trial in search.trials}
    objectives = search.objectives if search.scored else []
    return [_convergence(search, objective, ends, "trial") for objective in objectives]


def convergence_by_cost(search: ShownSearch) -> Chart:
    trials = search.trials
    if all("elapsed" in trial.details for trial in search.scored) and search.cost_unit == "seconds":
        label, ends = "seconds", {t.number: t.details.get("elapsed", 0.0) for t in trials}
    else:  # the clock would also count the pause before a --resume
        costs = [t.cost or (t.finished or 0) - (t.started or t.finished or 0) for t in trials]
        totals = itertools.accumulate(max(cost, 0) for cost in costs)
        label = f"{search.cost_unit} spent in trials"
        ends = dict(zip((trial.number for trial in trials), totals, strict=True))
    return _convergence(search, search.objectives[0], ends, label)


def effects(search: ShownSearch) -> list[Chart]:
    """The first objective against each parameter, the most important first."""
    charts = (_effect(search, name) for name in search.importances or search.space)
    return list(itertools.islice(filter(None, charts), _MAX_PARAMETERS))


def trade_offs(search: ShownSearch) -> list[Chart]:
    """One chart for each pair of objectives, with the Pareto front marked."""
    pairs = itertools.combinations(search.objectives if search.scored else [], 2)
    return [_trade_off(search, *pair) for pair in itertools.islice(pairs, _MAX_PAIRS)]


def _convergence(
    search: ShownSearch, objective: Objective, ends: Mapping[int, float], x_label: str
) -> Chart:
    """`ends` places every trial along the x axis, also those that have no score."""
    trials, default = search.scored, search.summary.get("default_score")
    chart = _chart_of(WIDE, x_label, objective, trials, keep=[] if default is None else [default])
    if "folds" in search.summary:
        chart.y_label += " on the folds"
    x_scale = Scale(0, max(ends.values()) or 1)
    chart.mark_x(x_scale, whole=x_label == "trial")
    shares = {trial.number: x_scale.share(ends[trial.number]) for trial in trials}
    _add_dots(chart, objective, trials, shares, {min(trials, key=objective.loss).number})

    steps: list[Point] = []
    least_loss = math.inf
    for trial in sorted(trials, key=lambda trial: shares[trial.number]):
        # A line along the frame would claim that score, so it begins with the first on the scale.
        if objective.loss(trial) < least_loss and objective.of(trial) in chart.y_scale:
            least_loss = objective.loss(trial)
            _add_step(steps, chart.x(shares[trial.number]), chart.y(objective.of(trial)))
    if default is not None:
        chart.lines.append(("default", [(chart.x(end), chart.y(default)) for end in (0, 1)]))
        chart.legend["default"] = "default model"
    if steps:
        chart.lines.append(("best", [*steps, (chart.x(1), steps[-1][1])]))
    chart.legend["best"] = "best so far"
    return chart


def _effect(search: ShownSearch, name: str) -> Chart | None:
    """The trials against one parameter, and the scores that are predicted along it."""
    parameter, objective = search.space[name], search.objectives[0]
    # A worker of the service may have drawn from another range.
    having = [t for t in search.scored if name in t.params and t.params[name] in parameter]
    if not having:
        return None
    along = zip(*search.effects.get(name, ((), ())), strict=True)
    predicted = [(value, score) for value, score in along if math.isfinite(score)]
    best_first = sorted((score for _, score in predicted), reverse=objective.higher_is_better)
    chart = _chart_of(SMALL, name, objective, having, keep=best_first[:1])
    chart.x_ticks = [(chart.x(parameter.to_unit(v)), label) for v, label in _marks(parameter)]
    shares = {trial.number: parameter.to_unit(trial.params[name]) for trial in having}
    _add_dots(chart, objective, having, shares, {min(having, key=objective.loss).number})

    curve = [(chart.x(parameter.to_unit(value)), chart.y(score)) for value, score in predicted]
    on_scale = [score in chart.y_scale for _, score in predicted]
    if isinstance(parameter, Categorical):  # choices have no order, so no line joins them
        marks = itertools.compress(curve, on_scale)
        chart.lines += [("model", [(x - _HALF_DASH, y), (x + _HALF_DASH, y)]) for x, y in marks]
    else:  # a line along the frame would claim that score, so it ends there
        is_seen = map(any, itertools.pairwise(on_scale))
        pieces = itertools.compress(itertools.pairwise(curve), is_seen)
        chart.lines += [("model", list(piece)) for piece in pieces]
    return chart


def _trade_off(search: ShownSearch, along_x: Objective, along_y: Objective) -> Chart:
    front, scored = search.front, search.scored
    chart = _chart_of(WIDE, along_x.name, along_y, scored, keep=[along_y.of(t) for t in front])
    x_scale = Scale.of_scores(
        [along_x.of(t) for t in scored], along_x.higher_is_better, [along_x.of(t) for t in front]
    )
    chart.mark_x(x_scale)
    on_front = {trial.number for trial in front}
    drawn = [t for t in scored if along_x.of(t) in x_scale or t.number in on_front]
    shares = {trial.number: x_scale.share(along_x.of(trial)) for trial in drawn}
    _add_dots(chart, along_y, drawn, shares, on_front)
    if len(search.objectives) == 2:  # with more, the front is no line
        steps: list[Point] = []
        for trial in front:
            _add_step(steps, chart.x(shares[trial.number]), chart.y(along_y.of(trial)))
        chart.lines.append(("best", steps))
    chart.legend["best"] = "Pareto front"
    return chart


def _chart_of(
    size: tuple[int, int],
    x_label: str,
    objective: Objective,
    trials: Sequence[Trial],
    keep: Sequence[float],
) -> Chart:
    scale = Scale.of_scores([objective.of(t) for t in trials], objective.higher_is_better, keep)
    return Chart(*size, x_label, objective.name, scale, objective.higher_is_better)


def _add_dots(
    chart: Chart,
    objective: Objective,
    trials: Sequence[Trial],
    shares: Mapping[int, float],
    best: Collection[int],
) -> None:
    """`shares` places the trials along x, and `best` are those to mark; both go by number."""
    stride = math.ceil(len(trials) / MAX_DOTS)
    for i, trial in enumerate(trials):
        score = objective.of(trial)
        place = chart.x(shares[trial.number]), chart.y(score)
        about = f"trial {trial.number}: " + ", ".join(f"{value:.5g}" for value in trial.values)
        if trial.number in best:
            chart.dots.append(("best", place, about))
        elif i % stride == 0 and score not in chart.y_scale:
            chart.off_scale.append(place)
        elif i % stride == 0:
            chart.dots.insert(0, ("trial", place, about))  # under the best ones


def _add_step(steps: list[Point], x: float, y: float) -> None:
    steps += [(x, steps[-1][1]), (x, y)] if steps else [(x, y)]


def _marks(parameter: Parameter) -> list[tuple[Any, str]]:
    """Values to label along a parameter's axis."""
    if isinstance(parameter, Categorical):
        choices = parameter.choices[:: math.ceil(len(parameter.choices) / _MAX_CHOICES)]
        letters = _LETTERS_ALONG_X // len(choices)
        return [(each, shortened(shown(each), letters)) for each in choices]
    assert isinstance(parameter, Numeric)
    low, high = parameter.low, parameter.high
    if parameter.log and high > 8 * low:  # then at least one of 1, 3, 10, ... lies within
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        digits = (1,) if high > 300 * low else (1, 3)
        values = [v for p in powers for d in digits if low <= (v := float(f"{d}e{p}")) <= high]
        return [(value, f"{value:g}") for value in values[:: math.ceil(len(values) / 5)]]
    ticks = Scale(low, high).ticks() if high > low else [(low, shown(low))]
    return [tick for tick in ticks if isinstance(low, float) or tick[0] % 1 == 0]
