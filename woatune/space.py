"""A search space: named parameters, their conditions, and their form as vectors.

A vector has one position in [0, 1] a parameter. NaN marks a parameter that is inactive.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, Mask
from .parameters import NO_GUESS, Categorical, Float, Int, Parameter

__all__ = ["Categorical", "Float", "Int", "Parameter", "Space"]

MAX_NESTING = 50
_COUNTLESS = 1e18  # no search uses up more configurations, so counting stops there
_ROUNDING = 1e-12  # by which a position in the unit interval may be off
_KINDS: dict[str, tuple[type[Parameter], set[str], set[str]]] = {  # class, required, optional
    "float": (Float, {"low", "high"}, {"log", "step", "when", "guess"}),
    "int": (Int, {"low", "high"}, {"log", "step", "when", "guess"}),
    "categorical": (Categorical, {"choices"}, {"when", "guess"}),
}


class Space(Mapping[str, Parameter]):
    """Parameters by name. A plain dict is accepted wherever a space is."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise ValueError(
                "A space must map at least one name to a parameter, as in "
                f"{{'C': Float(0.1, 10, log=True)}}; got {parameters!r}."
            )
        for name, parameter in parameters.items():
            if not isinstance(name, str):
                raise ValueError(f"Parameter names must be strings; got {name!r}.")
            if not isinstance(parameter, Parameter):
                raise ValueError(
                    f"Parameter {name!r} must be a Float, Int or Categorical; got {parameter!r}."
                )
        self._parameters = dict(parameters)
        self._columns = {name: column for column, name in enumerate(parameters)}
        self._allowed = {
            name: {parent: self._intervals(name, parent) for parent in parameter.when}
            for name, parameter in parameters.items()
        }
        self.order = _parents_first(self._parameters)
        """The names, with each parent before its children."""
        self.categorical: Mask = np.array([isinstance(p, Categorical) for p in self.values()])
        self.discrete: Mask = np.array([p.n_values < math.inf for p in self.values()])

    def __getitem__(self, name: str) -> Parameter:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def __repr__(self) -> str:
        return f"Space({self._parameters!r})"

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Space:
        """Read `{"C": {"type": "float", "low": 0.1, "high": 10, "log": true}}`."""
        if not isinstance(description, Mapping):
            raise ValueError(f"A space must map names to parameters; got {description!r:.80}.")
        parameters = {}
        for name, entry in description.items():
            try:
                parameters[name] = _read_parameter(entry)
            except ValueError as error:
                raise ValueError(f"Parameter {name!r}: {error}") from None
        return cls(parameters)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        return {name: parameter.to_dict() for name, parameter in self.items()}

    @property
    def guesses(self) -> dict[str, Any]:
        return {name: each.guess for name, each in self.items() if each.guess is not NO_GUESS}

    def encode(self, params: Mapping[str, Any]) -> Array:
        """The vector of a configuration."""
        items = self._parameters.items()
        return np.array([p.to_unit(params[n]) if n in params else math.nan for n, p in items])

    def decode(self, point: Array, *, inactive_too: bool = False) -> dict[str, Any]:
        """The configuration at a vector without NaN."""
        params = {
            name: parameter.from_unit(unit)
            for (name, parameter), unit in zip(
                self._parameters.items(), point.tolist(), strict=True
            )
        }
        if not inactive_too:
            for name in self.order:
                if not self.is_active(name, params):
                    del params[name]
        return params

    def is_active(self, name: str, params: Mapping[str, Any]) -> bool:
        """Whether the parents' values in `params` switch `name` on."""
        return all(
            parent in params and self._allows(name, parent, params[parent])
            for parent in self._allowed[name]
        )

    def snap(self, points: Array) -> Array:
        """Rows of vectors as they would be evaluated: on their grids, and NaN where inactive."""
        snapped = points.copy()
        for column, parameter in self._discrete_columns:
            snapped[:, column] = parameter.snap(points[:, column])
        for columns, parent, intervals in self._gates:
            units = snapped[:, parent, None]
            allowed = ((units >= intervals[0]) & (units <= intervals[1])).any(axis=1)
            snapped[:, columns] += np.where(allowed, 0.0, np.nan)[:, None]
        return snapped

    def check(self, params: Mapping[str, Any], *, partial: bool = False) -> dict[str, Any]:
        """Return `params` in the space's own values, without the inactive ones, or raise."""
        if not isinstance(params, Mapping):
            raise ValueError(f"Parameter values must come as a dict; got {params!r}.")
        checked = {}
        for name, value in params.items():
            if name not in self:
                raise ValueError(f"{name!r} is not in the space, which has {list(self)}.")
            parameter = self[name]
            if value not in parameter:
                raise ValueError(f"{name}={value!r} lies outside {parameter!r}.")
            is_continuous = parameter.n_values == math.inf
            checked[name] = (
                float(value) if is_continuous else parameter.from_unit(parameter.to_unit(value))
            )
        if partial:
            return checked
        for name in self.order:
            if not self.is_active(name, checked):
                checked.pop(name, None)
            elif name not in checked:
                raise ValueError(f"A value for {name!r} is missing from {dict(params)!r}.")
        return {name: checked[name] for name in self if name in checked}

    @cached_property
    def size(self) -> float:
        """The number of configurations; infinite if a continuous parameter can be active."""
        # Counts of partial configurations, by the later parameters that they switch off.
        counts: dict[frozenset[str], float] = {frozenset(): 1}
        for name in self.order:
            children = [child for child in self.order if name in self._allowed[child]]
            effects: dict[frozenset[str], float] = (
                {} if children else {frozenset(): self[name].n_values}
            )
            for value, n_alike in self._stretches(name, children) if children else ():
                off = frozenset(c for c in children if not self._allows(c, name, value))
                effects[off] = effects.get(off, 0) + n_alike
            previous, counts = counts, {}
            for off, count in previous.items():
                for more, n in ({frozenset(children): 1} if name in off else effects).items():
                    key = (off | more) - {name}
                    counts[key] = counts.get(key, 0) + count * n
            if sum(counts.values()) > _COUNTLESS:
                return math.inf
        return sum(counts.values())

    def _stretches(self, parent: str, children: list[str]) -> Iterable[tuple[Any, int]]:
        """A value of `parent` for each run of them that has one effect, and the run's length."""
        parameter = self[parent]
        if not isinstance(parameter, Int):
            return [(value, 1) for value in parameter.values()]
        low, step, n = int(parameter.low), int(parameter.step or 1), int(parameter.n_values)
        cuts = {0, n}
        for child in children:
            for first, last in self._spans(child, parent):
                cuts |= {-((low - int(first)) // step), (int(last) - low) // step + 1}
        edges = sorted(cut for cut in cuts if 0 <= cut <= n)
        return [(low + a * step, b - a) for a, b in itertools.pairwise(edges)]

    def configurations(self) -> Iterator[dict[str, Any]]:
        """Every configuration of a space whose parameters are all discrete."""
        stack: list[tuple[int, Iterator[dict[str, Any]]]] = [(0, iter([{}]))]
        while stack:
            depth, options = stack[-1]
            if (params := next(options, None)) is None:
                stack.pop()
            elif depth == len(self):
                yield params
            else:
                stack.append((depth + 1, self._extensions(params, self.order[depth])))

    def _extensions(self, params: dict[str, Any], name: str) -> Iterator[dict[str, Any]]:
        if not self.is_active(name, params):
            return iter([params])
        return (params | {name: value} for value in self[name].values())

    def _allows(self, name: str, parent: str, value: Any) -> bool:
        unit = self[parent].to_unit(value)
        return any(low <= unit <= high for low, high in self._allowed[name][parent])

    def _intervals(self, name: str, parent: str) -> tuple[tuple[float, float], ...]:
        """The stretches of a parent's unit interval in which `name` is active."""
        if parent not in self:
            raise ValueError(f"{name!r} depends on {parent!r}, which is not among {list(self)}.")
        parameter, values = self[parent], self[name].when[parent]
        if parameter.n_values == math.inf:
            raise ValueError(
                f"{name!r} depends on {parent!r}, which is continuous. "
                "Conditions need a Categorical, an Int or a Float with a step."
            )
        if not values:
            raise ValueError(f"The condition of {name!r} lists no value of {parent!r}.")
        spans = self._spans(name, parent)
        return tuple(
            (parameter.to_unit(a) - _ROUNDING, parameter.to_unit(b) + _ROUNDING) for a, b in spans
        )

    def _spans(self, name: str, parent: str) -> Sequence[tuple[Any, Any]]:
        """The first and the last of each run of a parent's values that switch `name` on."""
        parameter, values = self[parent], self[name].when[parent]
        if isinstance(values, range) and values.step == 1 and isinstance(parameter, Int):
            return [(values[0], values[-1])]
        for value in values:
            if value not in parameter:
                raise ValueError(
                    f"{name!r} depends on {parent}={value!r}, which is outside {parameter!r}."
                )
        return [(value, value) for value in values]

    @cached_property
    def _discrete_columns(self) -> list[tuple[int, Parameter]]:
        return [(i, parameter) for i, parameter in enumerate(self.values()) if self.discrete[i]]

    @cached_property
    def _gates(self) -> list[tuple[list[int], int, Array]]:
        """Conditions in the order to apply them; children with the same one share it."""
        gates: dict[tuple[str, Any], list[int]] = {}
        for name in self.order:
            for condition in self._allowed[name].items():
                gates.setdefault(condition, []).append(self._columns[name])
        return [
            (columns, self._columns[parent], np.array(intervals).T)
            for (parent, intervals), columns in sorted(
                gates.items(), key=lambda gate: self.order.index(gate[0][0])
            )
        ]


def _parents_first(parameters: Mapping[str, Parameter]) -> list[str]:
    """Names with each family together, which keeps the count of configurations cheap."""
    order: dict[str, None] = {}
    children: dict[str, list[str]] = {name: [] for name in parameters}
    for name, parameter in parameters.items():
        for parent in parameter.when:
            children[parent].append(name)

    def place(name: str, depth: int) -> None:
        if depth > MAX_NESTING:
            raise ValueError(f"Conditions nest more than {MAX_NESTING} deep at {name!r}.")
        if name not in order and all(parent in order for parent in parameters[name].when):
            order[name] = None
            for child in children[name]:
                place(child, depth + 1)

    for name in parameters:
        place(name, 0)
    if circular := [name for name in parameters if name not in order]:
        raise ValueError(f"The conditions of {circular} form a circle. Remove one of them.")
    return list(order)


def _read_parameter(entry: Any) -> Parameter:
    if not isinstance(entry, Mapping) or str(entry.get("type")) not in _KINDS:
        raise ValueError(f"it needs a type, one of {list(_KINDS)}; got {entry!r:.80}.")
    kind, required, optional = _KINDS[entry["type"]]
    arguments = {key: value for key, value in entry.items() if key != "type"}
    if not required <= set(arguments) <= required | optional:
        raise ValueError(
            f"type {entry['type']} needs {sorted(required)} and may have {sorted(optional)}; "
            f"got {list(arguments)}."
        )
    for key in () if kind is Categorical else ("low", "high", "step", "guess"):
        if isinstance(arguments.get(key), str):
            with contextlib.suppress(ValueError):  # the constructor words the complaint
                arguments[key] = float(arguments[key])
    return kind(**arguments)
