"""Values, spaces and trials as strict JSON, and versioned documents that hold them."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .space import Categorical, Space
from .trial import Trial

OPTIMIZER_FORMAT = "woatune optimizer", 3  # 2 added costs and curves, and 3 repeats
"""Its name and newest version. Warm starts read such files too."""


class UnstorableError(ValueError):
    """A stored value stands for an object that only the program can supply."""


def describe(value: Any) -> str:
    """A value's repr without memory addresses, so that it is the same in another process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def to_json(value: Any) -> Any:
    """Tag what JSON would change or refuse. Of any other object, keep only a description."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, list):
        return [to_json(item) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": [to_json(item) for item in value]}
    if not isinstance(value, dict):
        return {"$object": describe(value)}
    if all(isinstance(key, str) and not key.startswith("$") for key in value):
        return {key: to_json(item) for key, item in value.items()}
    return {"$dict": [[to_json(key), to_json(item)] for key, item in value.items()]}


def from_json(value: Any, *, strict: bool = False) -> Any:
    """Undo `to_json`. An object comes back as its description, or raises if `strict`."""
    match value:
        case list():
            return [from_json(item, strict=strict) for item in value]
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(from_json(items, strict=strict))
        case {"$dict": pairs}:
            return dict(from_json(pairs, strict=strict))
        case {"$object": text} if strict:
            raise UnstorableError(text)
        case {"$object": text}:
            return text
        case dict():
            return {key: from_json(item, strict=strict) for key, item in value.items()}
    return value


def read_document(path: str | os.PathLike[str], kind: str, newest: int) -> dict[str, Any]:
    """Read a JSON file whose `format` is `kind`, in a `version` that this release knows."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(
            f"{path} is not a {kind} file, or it is cut short. Restore it from a copy."
        ) from None
    return check_document(document, kind, newest, str(path))


def check_document(document: Any, kind: str, newest: int, source: str) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f"{source} is not a {kind} file. Check the path.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{source} has no valid format version. Restore it from a copy.")
    if version > newest:
        raise ValueError(
            f"{source} has format version {version}, and this woatune reads up to {newest}. "
            "Upgrade woatune."
        )
    return document


def is_same_space(space: Space, stored: Any) -> bool:
    if json.dumps(to_json(space.to_dict())) == json.dumps(stored):
        return True
    listed = space.to_dict()  # version 1 listed even the longest ranges in conditions
    for name, entry in listed.items():
        for parent, values in space[name].when.items():
            saved = stored.get(name, {}).get("when", {}).get(parent, ())
            entry["when"][parent] = list(values[: len(saved) + 1])
    return json.dumps(to_json(listed)) == json.dumps(stored)


def load_space(stored: Any, given: Mapping[str, Any] | None) -> Space:
    if given is not None:
        space = Space(given)
        if not is_same_space(space, stored):
            raise ValueError("The space differs from the saved one. Pass the same space.")
        return space
    try:
        return Space.from_dict(from_json(stored, strict=True))
    except UnstorableError as error:
        raise ValueError(
            f"The saved space has the choice {error}, which JSON cannot hold. "
            "Pass the same space as space=."
        ) from None


def dump_params(params: Mapping[str, Any], space: Space) -> dict[str, Any]:
    """A choice is stored as its position, which also serves for objects."""
    return {
        name: parameter.index(value) if isinstance(parameter := space[name], Categorical) else value
        for name, value in params.items()
    }


def load_params(stored: Mapping[str, Any], space: Space) -> dict[str, Any]:
    params = {
        name: parameter.choices[value]
        if isinstance(parameter := space[name], Categorical)
        else value
        for name, value in stored.items()
    }
    return space.check(params, partial=True)


def trial_fields(trial: Trial) -> dict[str, Any]:
    """Only a repeat has the fields that mark one."""
    left_out = () if trial.repeat else ("repeat", "original")
    return {name: value for name, value in vars(trial).items() if name not in left_out}


def dump_trial(trial: Trial, space: Space) -> dict[str, Any]:
    lists: dict[str, list[Any]] = {
        "values": list(trial.values),
        "constraints": list(trial.constraints),
    }
    lists["curve"] = [list(pair) for pair in trial.curve]
    return dict(to_json(trial_fields(trial) | lists | {"params": dump_params(trial.params, space)}))


def load_trial(stored: Any, space: Space) -> Trial:
    fields = from_json(stored)
    if fields["state"] not in ("pending", "complete", "pruned", "failed"):
        raise KeyError(fields["state"])
    numbers = {key: tuple(map(float, fields[key])) for key in ("values", "constraints")}
    curve = tuple((step, float(value)) for step, value in fields.get("curve", ()))
    params = load_params(fields["params"], space)
    if "cost" not in fields and fields.get("started") and fields.get("finished"):  # version 1
        fields["cost"] = max(fields["finished"] - fields["started"], 0)
    return Trial(**fields | numbers | {"params": params, "curve": curve})


def read_lines(path: Path) -> tuple[Any, list[Any]]:
    """The header and the entries of a JSON Lines file, without lines that a kill cut short."""
    entries = []
    for line in path.read_bytes().splitlines():
        with contextlib.suppress(ValueError):
            entries.append(json.loads(line))
    return (entries[0] if entries else None), entries[1:]
