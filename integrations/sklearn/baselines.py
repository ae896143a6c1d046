"""Starting points that the space cannot hold, because they keep one of the estimator's defaults.

`gamma="scale"` has no place on a range of numbers. Such a point runs first and may be the best,
but the optimiser never sees it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from woatune import Trial, stored
from woatune.tracking import HeldOpen, SearchInfo, Status

from .distributions import SearchSpace
from .fingerprints import constructor_defaults, deep_fingerprint
from .fold_results import FoldResults


class Baselines:
    """The `points`, in the estimator's terms, and the `trials` of those that have run."""

    def __init__(self, points: list[dict[str, Any]], tracker: HeldOpen | None = None) -> None:
        self.points, self._tracker = points, tracker or HeldOpen(None)
        self.trials: list[Trial] = []

    @property
    def waiting(self) -> list[dict[str, Any]]:
        return self.points[len(self.trials) :]

    def add(self, candidate: FoldResults, started: float, finished: float) -> None:
        trial = Trial(
            len(self.trials),
            candidate.params,
            "failed" if math.isnan(candidate.value) else "complete",
            (candidate.value,),
            details=candidate.details(),
            started=started,
            finished=finished,
        )
        self.trials.append(trial)
        self._tracker.record(trial)

    def dump(self) -> Any:
        fields = ("state", "values", "details", "started", "finished")
        return stored.to_json([{name: getattr(t, name) for name in fields} for t in self.trials])

    def restore(self, dumped: Any) -> None:
        entries = enumerate(stored.from_json(dumped))
        self.trials = [Trial(number, self.points[number], **fields) for number, fields in entries]


def split_starting_points(
    points: Any, space: SearchSpace, estimator: Any
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The points for the optimiser, in its terms, and the baselines."""
    inside, outside = [], {}
    for point in [points] if isinstance(points, Mapping) else points or ():
        if not isinstance(point, Mapping):
            raise ValueError(f"starting_points must hold dicts of parameter values; got {point!r}.")
        if (params := space.from_estimator(point)) is not None:
            inside.append(params)
            continue
        own = estimator.get_params(deep=True)
        # `estimator.get_params()` as a point also names parameters that are not searched.
        point = {k: v for k, v in point.items() if k in space.names or not _has(own, k, v)}
        if (params := space.from_estimator(point)) is not None:
            inside.append(params)
            continue
        chosen = {k: v for k, v in point.items() if not _is_default(estimator, own, k, v)}
        if space.from_estimator(chosen) is None:
            raise ValueError(
                f"The starting point {point!r} lies outside param_distributions. Change it, or "
                "widen the space. Only the estimator's own values may lie outside."
            )
        outside[deep_fingerprint(point)] = point
    return inside, list(outside.values())


def _is_default(estimator: Any, own: dict[str, Any], name: str, value: Any) -> bool:
    step, _, argument = name.rpartition("__")
    defaults = constructor_defaults(own.get(step, estimator))
    return name in own and (_has(own, name, value) or _has(defaults, argument, value))


def _has(params: Mapping[str, Any], name: str, value: Any) -> bool:
    if name not in params:
        return False
    if type(value) in (int, float) and type(params[name]) in (int, float) and value == params[name]:
        return True
    return deep_fingerprint(params[name]) == deep_fingerprint(value)


@dataclass
class AfterBaselines:
    """Shows a tracker the optimiser's trials as `cv_results_` has them: in the estimator's terms,
    and numbered after the baselines."""

    tracker: HeldOpen
    baselines: Baselines
    translate: Callable[[Mapping[str, Any]], dict[str, Any]]

    def start(self, search: SearchInfo) -> Self:
        n_trials = search.n_trials and search.n_trials + len(self.baselines.points)
        self.tracker.start(replace(search, n_trials=n_trials))
        for trial in self.baselines.trials:
            self.tracker.record(trial)
        return self

    def record(self, trial: Trial) -> None:
        offset, params = len(self.baselines.points), self.translate(trial.params)
        original = None if trial.original is None else trial.original + offset
        shown = replace(trial, number=trial.number + offset, params=params, original=original)
        self.tracker.record(shown)

    def finish(self, status: Status = "finished") -> None:
        self.tracker.finish(status)
