"""Libraries that only the benchmarks need."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str = "bench") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"This benchmark needs {module.split('.')[0]}. Install woatune with its `{extra}` "
            f"extra: pip install '.[{extra}]' in a clone."
        ) from None
