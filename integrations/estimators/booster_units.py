"""The unit in which a booster learns a numeric target.

Both libraries hold the target in single precision, and XGBoost makes no split that gains less than
1e-6. A target of an ordinary size is left as it is, so that penalties keep the libraries' meaning.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

_ORDINARY_SIZES = 0.05, 1e7
_ORDINARY_OFFSET = 1e3  # in standard deviations; beyond it, rounding adds up over the rounds

# Objectives that go by the difference from the target, and by the ratio to it.
_BY_DIFFERENCE = frozenset(
    {"regression", "regression_l2", "l2", "mse", "mean_squared_error", "l2_root", "rmse"}
    | {"root_mean_squared_error", "regression_l1", "l1", "mae", "mean_absolute_error", "quantile"}
    | {"reg:squarederror", "reg:linear", "reg:absoluteerror", "reg:quantileerror"}
)
_BY_RATIO = frozenset(
    {"poisson", "gamma", "tweedie", "mape", "mean_absolute_percentage_error"}
    | {"count:poisson", "reg:gamma", "reg:tweedie"}
)
# These go by the difference too, but clip it at a width that is about 1 unless it is given.
_WIDTHS = {"huber": "alpha", "fair": "fair_c", "reg:pseudohubererror": "huber_slope"}


def target_unit(y: Any, options: Mapping[str, Any]) -> tuple[float, float]:
    """What to subtract from the target, and then to divide it by. `options` have main names."""
    objective, values = str(options.get("objective", "l2")), np.asarray(y, dtype=float)
    largest = float(np.abs(values).max(initial=0))
    if not largest or "base_score" in options:  # which is in the target's own unit
        return 0.0, 1.0
    shares = values / largest  # whose squares neither overflow nor vanish
    mean, spread = largest * float(shares.mean()), largest * float(shares.std()) or largest
    if objective in _BY_RATIO:
        return 0.0, _unless_ordinary(largest * float(np.abs(shares).mean()))
    if objective in _WIDTHS and _WIDTHS[objective] not in options:
        return mean, spread
    if objective in _BY_DIFFERENCE or objective in _WIDTHS:
        return mean if abs(mean) > _ORDINARY_OFFSET * spread else 0.0, _unless_ordinary(spread)
    return 0.0, 1.0


def _unless_ordinary(size: float) -> float:
    return 1.0 if _ORDINARY_SIZES[0] <= size <= _ORDINARY_SIZES[1] else size
