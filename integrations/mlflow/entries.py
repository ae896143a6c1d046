"""Any names and values as params, metrics and tags that MLflow accepts."""

from __future__ import annotations

import hashlib
import posixpath
import re
from collections.abc import Mapping
from typing import Any

from mlflow.entities import Metric, Param, RunTag

_MAX_KEY, _MAX_VALUE = 240, 5000


def valid_key(name: str) -> str:
    """`name` if MLflow takes it; otherwise a likeness, with a hash that keeps it distinct."""
    key = re.sub(r"[^A-Za-z0-9_\-. /]", "_", name)
    is_plain_path = posixpath.normpath(key) == key and not key.startswith((".", "/"))
    if key == name and is_plain_path and len(key) <= _MAX_KEY and key == key.strip():
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub(r'[./ ]', '_', key)[: _MAX_KEY - 9]}-{digest}"


def valid_value(value: Any) -> str:
    return str(value).replace("\0", "\\0").encode(errors="replace").decode()[:_MAX_VALUE]


def is_altered(values: Mapping[str, Any]) -> bool:
    return any(valid_key(k) != k or valid_value(v) != str(v) for k, v in values.items())


def params(values: Mapping[str, Any]) -> list[Param]:
    return [Param(valid_key(name), valid_value(value)) for name, value in values.items()]


def tags(values: Mapping[str, Any]) -> list[RunTag]:
    return [RunTag(valid_key(name), valid_value(value)) for name, value in values.items()]


def metrics(values: Mapping[str, Any], time: int, step: int = 0) -> list[Metric]:
    """A list of numbers becomes a metric's steps."""
    return [
        Metric(valid_key(name), float(number), time, step + offset)
        for name, value in values.items()
        for offset, number in enumerate(value if isinstance(value, list | tuple) else [value])
    ]


def is_metric(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return all(
        type(item) in (int, float) and not 1e308 < abs(item) < float("inf") for item in items
    )
