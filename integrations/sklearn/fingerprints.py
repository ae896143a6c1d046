"""Hashes that tell whether data or settings changed, and are the same in another process."""

from __future__ import annotations

import contextlib
import dataclasses
import dis
import hashlib
import inspect
import os
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from woatune.space import Parameter
from woatune.stored import describe

from ..runner.checkpoint import Fingerprint
from .private import settings_beside_params
from .syntax import names_in, syntax_of

WITHOUT_EFFECT = ("n_jobs", "verbose")
"""How the names of parameters end that leave the scores as they are."""

_SCALARS = (str, bytes, int, float, complex, type(None))

BECAME_A_TUPLE = "transform_input"
"""A pipeline's argument, whose default was None before scikit-learn 1.10."""

# Up to version 2, a checkpoint's fingerprints counted defaults that are tuples.
_RELEASED_TUPLE_DEFAULTS = (lambda _: True, lambda name: name != BECAME_A_TUPLE)


@dataclasses.dataclass(frozen=True)
class _Style:
    """`tuple_defaults` says, by name, which arguments count though they are at such a default."""

    is_portable: bool = False
    tuple_defaults: Callable[[str], bool] = lambda _: False


def fingerprint(*data: Any) -> str:
    """A hash of values, not of their layout in memory or of a library's pickles."""
    digest = hashlib.sha256()
    for item in data:
        if sparse.issparse(item):
            rows = sparse.csr_array(item)
            parts = rows.shape, rows.data, rows.indices.astype(int), rows.indptr.astype(int)
            digest.update(fingerprint(*parts).encode())
        elif isinstance(item, pd.DataFrame):
            digest.update(fingerprint(list(item), *(c for _, c in item.items())).encode())
        elif hasattr(item, "__array__") and (array := np.asarray(item)).dtype.kind in "biufc":
            digest.update(str(array.shape).encode() + np.ascontiguousarray(array).tobytes())
        elif hasattr(item, "__array__"):
            texts = pd.Series(np.asarray(item).ravel())
            texts = texts.astype(str).mask(texts.isna(), "")  # pandas 2 would write "nan"
            digest.update(pd.util.hash_pandas_object(texts, index=False).to_numpy().tobytes())
        else:
            digest.update(describe(item).encode(errors="replace"))
    return digest.hexdigest()[:16]


def deep_fingerprint(value: Any) -> str:
    """A hash of an estimator or another setting, down to its last part.

    A repr will not do: it shortens arrays and pipelines, and shows every lambda alike. Arguments
    at their defaults are left out, so that a library may gain new ones.
    """
    return _hash(value, _Style())


def setting_fingerprint(value: Any) -> Fingerprint:
    """`deep_fingerprint`, its like for another Python, and those of old checkpoints."""
    earlier = (_hash(value, _Style(tuple_defaults=kept)) for kept in _RELEASED_TUPLE_DEFAULTS)
    return Fingerprint(deep_fingerprint(value), _hash(value, _Style(is_portable=True)), (*earlier,))


def _hash(value: Any, style: _Style) -> str:
    return fingerprint(_spell_out(value, (), style))


def _spell_out(value: Any, enclosing: tuple[int, ...], style: _Style) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _SCALARS):
        return repr(value)
    if isinstance(value, type):
        return value.__qualname__
    if id(value) in enclosing:
        return "..."
    found = (_portable_parts if style.is_portable else _parts)(value, style)
    parts = [_spell_out(part, (*enclosing, id(value)), style) for part in found]
    if isinstance(value, Mapping | set | frozenset):
        parts.sort()
    return f"{type(value).__name__}({', '.join(parts)})"


def _portable_parts(value: Any, style: _Style) -> list[Any]:
    if isinstance(value, FunctionType) and not _is_from_a_library(value):
        return [value.__qualname__, *_behaviour(value, names_in(value.__code__))]
    if isinstance(value, CodeType):
        return [syntax_of(value)]
    return [os.fspath(value)] if isinstance(value, os.PathLike) else _parts(value, style)


def _parts(value: Any, style: _Style) -> list[Any]:
    if hasattr(value, "get_params"):
        return [
            _arguments(value, value.get_params(deep=False), style),
            _state_beside_arguments(value),
        ]
    if isinstance(value, Parameter):
        return [value.to_dict()]
    if dataclasses.is_dataclass(value):
        given = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
        return [_arguments(value, given, style)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "OV":
        return [value.tolist()]
    if sparse.issparse(value) or hasattr(value, "__array__"):
        return [fingerprint(value)]
    if isinstance(value, FunctionType):
        names, is_own = value.__code__.co_names, not _is_from_a_library(value)
        return [value.__qualname__, *(_behaviour(value, names) if is_own else [])]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    try:
        recipe = value.__reduce_ex__(4)  # what a copy would be made from
    except Exception:
        return [describe(value)]
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]


def _arguments(owner: Any, given: Mapping[str, Any], style: _Style) -> dict[str, Any]:
    defaults = constructor_defaults(owner)

    def is_default(name: str, value: Any) -> bool:
        is_plain_tuple = type(value) is tuple and all(isinstance(x, _SCALARS) for x in value)
        is_plain = isinstance(value, _SCALARS) or (
            is_plain_tuple and not style.tuple_defaults(name)
        )
        return is_plain and repr(value) == repr(defaults.get(name, ...))

    return {n: v for n, v in given.items() if not (n.endswith(WITHOUT_EFFECT) or is_default(n, v))}


def constructor_defaults(instance: Any) -> dict[str, Any]:
    arguments = inspect.signature(type(instance).__init__).parameters.values()
    return {each.name: each.default for each in arguments if each.default is not each.empty}


def _state_beside_arguments(estimator: Any) -> dict[str, Any]:
    """A frozen estimator keeps what it has learnt through `clone`."""
    attributes = getattr(estimator, "__dict__", {}).items()
    learnt = {name: value for name, value in attributes if name.endswith("_") and name[0] != "_"}
    return learnt | settings_beside_params(estimator)


def _is_from_a_library(function: FunctionType) -> bool:
    """Such a function goes by its name, so that upgrading the library changes nothing."""
    file = function.__code__.co_filename
    return (
        (function.__module__ or "").startswith("woatune.")
        or file.startswith(sysconfig.get_path("stdlib"))
        or any(folder in file for folder in ("site-packages", "dist-packages"))
    )


def _behaviour(function: FunctionType, names: Iterable[str]) -> list[Any]:
    """Its code, and the constants that it reads. Counters and logs that it keeps are no setting."""
    code = function.__code__
    outer = {name: function.__globals__.get(name, ...) for name in names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            outer[name] = cell.cell_contents
    for step in dis.get_instructions(code):
        if step.opname in ("STORE_DEREF", "STORE_GLOBAL"):
            outer.pop(step.argval, None)
    constants = {name: each for name, each in outer.items() if isinstance(each, (*_SCALARS, tuple))}
    return [code, function.__defaults__, function.__kwdefaults__, constants]
