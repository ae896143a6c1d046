"""The kinds of parameter, each with its map to and from the unit interval.

A discrete parameter cuts the interval into one cell a value, so its ends are as likely as its
middle.
"""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .arrays import Array
from .checks import finite_number, whole_number

NO_GUESS: Any = ...
"""None cannot say that there is no guess, as it may be one of the choices."""

_LONGEST_LIST = 10_000
_OFF_STEP = 1e-8  # in steps: the rounding that a value on the grid may have, as in Optuna


class Parameter(ABC):
    """One dimension of a space. It is active when every parent in `when` has a listed value.

    `guess` is a value that is believed to be good, around which the search begins.
    """

    n_values: float
    """How many values there are; infinite for a continuous parameter."""
    guess: Any = NO_GUESS

    def __init__(self, when: Mapping[str, Any] | None) -> None:
        if not isinstance(when, Mapping | None):
            raise ValueError(
                f"when must map parents to values, as in {{'kernel': ['poly']}}; got {when!r}."
            )
        self.when = {parent: _allowed_values(values) for parent, values in (when or {}).items()}

    @abstractmethod
    def from_unit(self, unit: float) -> Any:
        """The value at a position in [0, 1]."""

    @abstractmethod
    def to_unit(self, value: Any) -> float:
        """The position of a value; outside [0, 1] for a number outside the range."""

    @abstractmethod
    def snap(self, units: Array) -> Array:
        """Move positions to those of the values that they stand for."""

    @abstractmethod
    def values(self) -> Iterable[Any]:
        """Every value of a discrete parameter."""

    @abstractmethod
    def __contains__(self, value: Any) -> bool: ...

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments that differ from their defaults, without `when`."""

    def _take_guess(self, guess: Any) -> None:
        if guess is NO_GUESS or (guess is None and None not in self):
            return
        if guess not in self:
            raise ValueError(f"guess={guess!r} lies outside {self!r}. Change it, or the range.")
        self.guess = guess.item() if isinstance(guess, np.generic) else guess

    def _options(self) -> dict[str, Any]:
        return self._arguments() | ({} if self.guess is NO_GUESS else {"guess": self.guess})

    def to_dict(self) -> dict[str, Any]:
        """The form that `Space.from_dict` reads."""
        conditions = {parent: _dump_values(values) for parent, values in self.when.items()}
        when = {"when": conditions} if self.when else {}
        return {"type": type(self).__name__.lower(), **self._options(), **when}

    def __repr__(self) -> str:
        arguments = self._options() | ({"when": self.when} if self.when else {})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in arguments.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameter) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


class Numeric(Parameter):
    """What `Float` and `Int` share: a range, an optional grid, and a linear or log scale."""

    def __init__(
        self, low: float, high: float, log: bool, step: float | None, when: Mapping[str, Any] | None
    ) -> None:
        super().__init__(when)
        if low > high:
            raise ValueError(f"The range is empty: low={low} exceeds high={high}. Swap them.")
        if not isinstance(log, bool | np.bool_):
            raise ValueError(f"log must be true or false; got {log!r}.")
        if log and low <= 0:
            raise ValueError(
                f"A log range must lie above zero; got low={low}. Raise low, or drop log."
            )
        if step is not None and step <= 0:
            raise ValueError(f"step must be positive; got {step}.")
        self.low, self.high, self.log, self.step = low, high, bool(log), step

        if step is None:
            self.n_values = 1 if low == high else math.inf
            edges = low, high
        else:
            self.n_values = int((_decimal(high) - _decimal(low)) / _decimal(step)) + 1
            first = max(low - step / 2, low / 2) if log else low - step / 2
            edges = first, low + (self.n_values - 0.5) * step
        start, end = (math.log(edge) if log else float(edge) for edge in edges)
        self._start, self._width = start, (end - start) or 1.0
        if not math.isfinite(self._width * (1 if step is None else 1 / step)):
            raise ValueError(f"The range from {low} to {high} is too wide to compute with.")

    @abstractmethod
    def _grid_value(self, index: int) -> float: ...

    def from_unit(self, unit: float) -> Any:
        scaled = self._start + min(max(float(unit), 0.0), 1.0) * self._width
        value = math.exp(scaled) if self.log else scaled
        if self.step is not None:
            index = round((value - self.low) / self.step)
            return self._grid_value(min(max(index, 0), int(self.n_values) - 1))
        if not 0 < unit < 1:  # exp(log(x)) is not quite x
            return self.low if unit <= 0 else self.high
        return min(max(value, self.low), self.high)

    def to_unit(self, value: Any) -> float:
        if self.log and value <= 0:
            return 0.0
        return ((math.log(value) if self.log else float(value)) - self._start) / self._width

    def snap(self, units: Array) -> Array:
        if self.step is None:
            return units if self.n_values > 1 else np.zeros_like(units)
        scaled = self._start + units * self._width
        low, step = float(self.low), float(self.step)
        index = np.rint(((np.exp(scaled) if self.log else scaled) - low) / step)
        values = low + np.minimum(np.maximum(index, 0), float(self.n_values - 1)) * step
        snapped: Array = ((np.log(values) if self.log else values) - self._start) / self._width
        return snapped

    def values(self) -> Iterable[Any]:
        return [self.low] if self.step is None else map(self._grid_value, range(int(self.n_values)))

    def __contains__(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        if not self.low <= float(value) <= self.high:
            return False
        steps = 0.0 if self.step is None else (float(value) - self.low) / self.step
        return math.isclose(steps, round(steps), abs_tol=_OFF_STEP)


class Float(Numeric):
    """A real number from `low` to `high`, both included.

    `log` searches it by ratios, as suits a learning rate. `step` restricts it to a grid that
    starts at `low`.
    """

    def __init__(
        self,
        low: float,
        high: float,
        *,
        log: bool = False,
        step: float | None = None,
        when: Mapping[str, Any] | None = None,
        guess: float | None = None,
    ) -> None:
        step = None if step is None else finite_number("step", step)
        super().__init__(finite_number("low", low), finite_number("high", high), log, step, when)
        self._take_guess(guess)

    def _grid_value(self, index: int) -> float:
        # In decimal, three steps of 0.1 give 0.3 and not 0.30000000000000004.
        return float(_decimal(self.low) + index * _decimal(self.step or 0))

    def _arguments(self) -> dict[str, Any]:
        options = {"log": self.log, "step": self.step}
        return {"low": self.low, "high": self.high} | {k: v for k, v in options.items() if v}


class Int(Numeric):
    """A whole number from `low` to `high`, both included; `log` and `step` as for `Float`."""

    def __init__(
        self,
        low: int,
        high: int,
        *,
        log: bool = False,
        step: int = 1,
        when: Mapping[str, Any] | None = None,
        guess: int | None = None,
    ) -> None:
        for name, bound in (("low", low), ("high", high), ("step", step)):
            finite_number(name, whole_number(name, bound))
        super().__init__(int(low), int(high), log, int(step), when)
        self._take_guess(guess)

    def _grid_value(self, index: int) -> float:
        return self.low + index * (self.step or 1)

    def _arguments(self) -> dict[str, Any]:
        options = {"log": self.log, "step": self.step != 1 and self.step}
        return {"low": self.low, "high": self.high} | {k: v for k, v in options.items() if v}


class Categorical(Parameter):
    """One of several unordered choices. They may be any objects, and are handed out unchanged."""

    def __init__(
        self,
        choices: Iterable[Any],
        *,
        when: Mapping[str, Any] | None = None,
        guess: Any = NO_GUESS,
    ) -> None:
        super().__init__(when)
        if isinstance(choices, str | bytes | Mapping | set | frozenset) or not isinstance(
            choices, Iterable
        ):
            raise ValueError(f"choices must be a list, so that they have an order: {choices!r}.")
        self._positions: dict[Any, int] = {}
        distinct: list[Any] = []
        for choice in choices:
            if self._positions.setdefault(_identity(choice), len(distinct)) == len(distinct):
                distinct.append(choice)
        if not distinct:
            raise ValueError("choices is empty. List at least one.")
        self.choices = tuple(distinct)
        self.n_values = len(distinct)
        self._take_guess(guess)

    def index(self, value: Any) -> int | None:
        """Where `value` is among the choices. True is not 1, but 1.0 may stand for 1."""
        position = self._positions.get(_identity(value))
        if position is not None:
            return position
        is_flag = isinstance(value, bool | np.bool_)
        for position, choice in enumerate(self.choices):
            if _is_number(choice) and _is_number(value) and not is_flag:
                if choice == value:
                    return position
            elif choice is value or (type(choice) is type(value) and repr(choice) == repr(value)):
                return position
        return None

    def from_unit(self, unit: float) -> Any:
        return self.choices[min(max(int(unit * self.n_values), 0), len(self.choices) - 1)]

    def to_unit(self, value: Any) -> float:
        position = self.index(value)
        return math.nan if position is None else (position + 0.5) / self.n_values

    def snap(self, units: Array) -> Array:
        cells = np.minimum(np.maximum(np.floor(units * self.n_values), 0), self.n_values - 1)
        snapped: Array = (cells + 0.5) / self.n_values
        return snapped

    def values(self) -> Iterable[Any]:
        return self.choices

    def __contains__(self, value: Any) -> bool:
        return self.index(value) is not None

    def _arguments(self) -> dict[str, Any]:
        return {"choices": list(self.choices)}

    def __reduce__(self) -> tuple[Any, ...]:
        # Objects are looked up by address, which a copy does not keep.
        return _rebuild_categorical, (self.choices, self.when, self.guess)


def _rebuild_categorical(
    choices: Sequence[Any], when: Mapping[str, Any], guess: Any = NO_GUESS
) -> Categorical:
    return Categorical(choices, when=when, guess=guess)


def _identity(value: Any) -> Any:
    """A hashable stand-in that tells True from 1, and that unhashable choices have too."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return type(value), repr(value)
    if isinstance(value, tuple | list):
        return type(value), tuple(map(_identity, value))
    if isinstance(value, dict):
        return dict, frozenset((_identity(k), _identity(v)) for k, v in value.items())
    return id(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _dump_values(values: Sequence[Any]) -> Any:
    """A long range is written as its ends: listing it could take more memory than there is."""
    if isinstance(values, range) and values[_LONGEST_LIST:]:
        return {"range": [values.start, values.stop, values.step]}
    return list(values)


def _allowed_values(values: Any) -> Sequence[Any]:
    match values:
        case {"range": [int(start), int(stop), int(step)]} if step:
            return range(start, stop, step)
    if isinstance(values, range):
        return values
    if isinstance(values, set | frozenset):
        return sorted(values, key=repr)
    return list(values) if isinstance(values, list | tuple) else [values]


def _decimal(number: float) -> Decimal:
    return Decimal(str(number))
