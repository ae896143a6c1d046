"""The spaces that scikit-learn users write, as one space of ours."""

from __future__ import annotations

import copy
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import rv_discrete

from woatune.earlier import EarlierSearch
from woatune.sources import read_sources, sharing_parameters
from woatune.space import Categorical, Float, Int, Parameter, Space
from woatune.stored import describe

BRANCH = "space"
"""The parameter that picks one dict from a list of them."""

_TAIL = 1e-3  # of an unbounded distribution, left out at either end


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class _Dimension:
    """A parameter to search, and the maps between its values and the estimator's."""

    name: str
    parameter: Parameter
    to_estimator: Callable[[Any], Any] = _same
    from_estimator: Callable[[Any], Any] = _same
    ordered: Sequence[float] = ()

    def nearest(self, value: Any) -> Any:
        """`from_estimator`, for a value of another search, which MLflow may have made text."""
        if self.from_estimator is _same:
            return value
        try:
            if self.ordered:
                return round(np.interp(float(value), self.ordered, range(len(self.ordered))))
            return self.from_estimator(float(value))
        except (TypeError, ValueError):
            return math.nan


class SearchSpace:
    """`param_distributions`, read. With a list of dicts, names get their dict's index.

    `tables_by_quantile` reads SciPy's tables of values as version 1 of a checkpoint did.
    """

    def __init__(self, distributions: Any, *, tables_by_quantile: bool = False) -> None:
        branches = [distributions] if isinstance(distributions, Mapping) else distributions
        is_list = isinstance(branches, list | tuple) and len(branches) > 0
        if not is_list or not all(isinstance(branch, Mapping) for branch in branches):
            raise ValueError(
                f"param_distributions must be a dict or a list of dicts; got {distributions!r}."
            )
        self.given: Sequence[Mapping[str, Any]] = branches
        self.names = {name for branch in branches for name in branch}
        self._tables_by_quantile = tables_by_quantile
        self._branched = len(branches) > 1 or not branches[0]
        self._branches = [self._read_branch(i, branch) for i, branch in enumerate(branches)]
        parameters = {key: d.parameter for branch in self._branches for key, d in branch.items()}
        choice = {BRANCH: Categorical(range(len(branches)))} if self._branched else {}
        self.space = Space(choice | parameters)

    def to_estimator(self, params: Mapping[str, Any]) -> dict[str, Any]:
        branch = self._branches[params[BRANCH] if self._branched else 0]
        return {d.name: d.to_estimator(params[key]) for key, d in branch.items() if key in params}

    def from_estimator(self, point: Mapping[str, Any]) -> dict[str, Any] | None:
        """A starting point, in the first dict that holds all of its values, if one does."""
        for index, branch in enumerate(self._branches):
            given = {key: d for key, d in branch.items() if d.name in point}
            try:
                params = {key: d.from_estimator(point[d.name]) for key, d in given.items()}
            except (TypeError, ValueError):
                continue
            if len(given) == len(point) and all(params[k] in d.parameter for k, d in given.items()):
                return params | ({BRANCH: index} if self._branched else {})
        return None

    def read_earlier(self, sources: Any) -> list[EarlierSearch]:
        """`warm_start`, whose names and values are the estimator's, in terms of `space`."""
        searches = sharing_parameters(read_sources(sources), sorted(self.names))
        return [replace(each, params=list(map(self._place, each.params))) for each in searches]

    def by_name(self, shares: Mapping[str, float]) -> dict[str, float]:
        """Sums over the dicts that have a parameter, largest first."""
        names = {key: d.name for branch in self._branches for key, d in branch.items()}
        sums = dict[str, float]()
        for key, share in shares.items():
            sums[names.get(key, key)] = sums.get(names.get(key, key), 0) + share
        return dict(sorted(sums.items(), key=lambda pair: -pair[1]))

    def _place(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """In the dict that holds most of its values. The engine reads what lies outside."""
        placings = []
        for index, branch in enumerate(self._branches):
            given = {key: d for key, d in branch.items() if d.name in point}
            params = {key: d.nearest(point[d.name]) for key, d in given.items()}
            n_held = sum(params[key] in d.parameter for key, d in given.items())
            misfit = len(given) - n_held, len(branch) + len(point) - 2 * len(given)
            placings.append((misfit, params | ({BRANCH: index} if self._branched else {})))
        return min(placings, key=lambda placing: placing[0])[1]

    def convert(self, params: Mapping[str, Any], source: SearchSpace) -> dict[str, Any]:
        """`params` of another reading of the same distributions."""
        index = params[BRANCH] if self._branched else 0
        ours, theirs = self._branches[index], source._branches[index]
        return {
            key: ours[key].from_estimator(theirs[key].to_estimator(value)) if key in ours else value
            for key, value in params.items()
        }

    def definition(self) -> list[Any]:
        """All that tells this space from another, in order."""
        return [[(name, _define(given)) for name, given in each.items()] for each in self.given]

    def _read_branch(self, index: int, branch: Mapping[str, Any]) -> dict[str, _Dimension]:
        parents = {name for each in branch.values() for name in getattr(each, "when", ())}
        dimensions = [
            _read(name, each, name in parents, self._tables_by_quantile)
            for name, each in branch.items()
        ]
        if not self._branched:
            return {dimension.name: dimension for dimension in dimensions}
        for dimension in dimensions:
            when = {f"{index}.{name}": values for name, values in dimension.parameter.when.items()}
            dimension.parameter.when = {BRANCH: [index], **when}
        return {f"{index}.{dimension.name}": dimension for dimension in dimensions}


def _define(given: Any) -> Any:
    """A distribution also holds a random state, which is no part of it."""
    if (table := _table(given)) is not None:
        return table
    if hasattr(given, "dist"):
        return given.dist.name, given.args, given.kwds
    if isinstance(given, np.ndarray):
        return given.tolist()
    return given if isinstance(given, Parameter | list | tuple) else describe(given)


def _table(given: Any) -> list[Any] | None:
    """The values that `rv_discrete(values=...)` can draw, frozen or not."""
    table = getattr(given, "dist", given)
    if not (isinstance(table, rv_discrete) and hasattr(table, "xk")):
        return None
    shift = 0 if table is given else given.kwds.get("loc", sum(given.args))
    return list((table.xk[table.pk > 0] + shift).tolist())


def _read(name: str, given: Any, is_parent: bool, tables_by_quantile: bool) -> _Dimension:
    try:
        if isinstance(given, Parameter):
            return _Dimension(name, copy.copy(given))
        optuna = sys.modules.get("optuna")
        if optuna is not None and isinstance(given, optuna.distributions.BaseDistribution):
            from woatune.sampler.convert import to_parameter

            return _Dimension(name, to_parameter(given))
        if not tables_by_quantile and (table := _table(given)) is not None:
            return _from_list(name, table, is_parent)
        if hasattr(given, "ppf") or hasattr(given, "icdf"):
            return _from_scipy(name, given, tables_by_quantile)
        if hasattr(given, "rvs"):  # all that RandomizedSearchCV asks of a distribution
            rng = np.random.RandomState(0)
            return _from_list(name, [given.rvs(random_state=rng) for _ in range(256)], is_parent)
        if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | set):
            return _from_list(name, list(given), is_parent)
        raise ValueError(
            f"expected a list, a SciPy or Optuna distribution, or a Float, Int or Categorical; "
            f"got {given!r}. Put a single value in a list."
        )
    except ValueError as error:
        raise ValueError(f"Parameter {name!r}: {error}") from None


def _from_list(name: str, values: Sequence[Any], is_parent: bool) -> _Dimension:
    """Numbers have an order, which lets the search learn from a value's neighbours."""
    whole = all(isinstance(v, numbers.Integral) and not isinstance(v, bool) for v in values)
    # To max_features, 1 and 1.0 are far apart.
    comparable = whole or all(
        isinstance(v, numbers.Real) and not isinstance(v, bool) and v == v for v in values
    )
    if (
        is_parent
        or not comparable
        or not 3 <= len(set(values)) == len({(type(v), v) for v in values})
    ):
        return _Dimension(name, Categorical(values))
    ordered = sorted(set(values))
    return _Dimension(name, Int(0, len(ordered) - 1), ordered.__getitem__, ordered.index, ordered)


def _from_scipy(name: str, distribution: Any, tables_by_quantile: bool) -> _Dimension:
    """Search the common ones directly, and any other by its quantiles."""
    family = getattr(getattr(distribution, "dist", None), "name", None)
    low, high = map(float, distribution.support())
    if family == "uniform":
        return _Dimension(name, Float(low, high))
    if family in ("loguniform", "reciprocal") and low > 0:
        return _Dimension(name, Float(low, high, log=True))
    if family == "randint":
        return _Dimension(name, Int(int(low), int(high)))
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    if np.isnan(quantile(0.5)):
        raise ValueError("the distribution's own parameters are invalid.")
    # One's own subclass of rv_discrete need not be frozen, and SciPy's newer classes cannot be.
    is_discrete = hasattr(distribution, "pmf") and distribution.pmf(quantile(0.5)) > 0
    if is_discrete and (hasattr(distribution, "dist") or not tables_by_quantile):
        levels = quantile(np.linspace(_TAIL, 1 - _TAIL, 1000))
        return _from_list(name, [int(level) for level in levels], is_parent=False)
    return _Dimension(
        name,
        Float(_TAIL, 1 - _TAIL),
        lambda level: float(quantile(level)),
        lambda value: float(distribution.cdf(value)),
    )
