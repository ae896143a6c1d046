"""The model that a user asked for, as presets to search."""

from __future__ import annotations

import inspect
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from sklearn.base import is_classifier, is_regressor

from woatune import Space

from ..estimators.booster_names import check_booster_names
from ..inputs.space_file import read_space
from ..sklearn.presets import (
    ONE_TASK_ONLY,
    PRESETS,
    Preset,
    Problem,
    Task,
    families_for_auto,
    why_unavailable,
)
from .settings import ModelSettings

_REMEDIES: dict[str | None, str] = {
    "lightgbm": "It needs OpenMP: libgomp1 on Linux, libomp on macOS.",
    "xgboost": "Install woatune with its `xgboost` extra: pip install '.[xgboost]' in a clone.",
}


class ModelChoice:
    """Checks all that it can before any data is read."""

    def __init__(self, settings: ModelSettings) -> None:
        self._preset, self._class = settings.preset, None
        if self._preset not in (None, "auto", *PRESETS):
            raise ValueError(
                f"Unknown model {self._preset!r}. Choose from {', '.join(PRESETS)}, auto."
            )
        if settings.estimator and (self._preset or not settings.space):
            raise ValueError("--estimator needs --space, and takes the place of --model.")
        if settings.space and self._preset == "auto":
            raise ValueError("--space describes one model. Name it with --model or --estimator.")
        if cause := why_unavailable(self._preset or ""):
            raise ValueError(
                f"--model {self._preset} cannot be loaded ({cause}). {_REMEDIES[self._preset]}"
            )
        self._space: Space | None = None
        self._fixed: dict[str, Any] = {}
        if settings.space:
            self._space, self._fixed = read_space(settings.space)
        if settings.estimator:
            self._class = _import_class(settings.estimator)

    @cached_property
    def task(self) -> Task | None:
        """The only task that the model can do, if so."""
        if self._class is None:
            return ONE_TASK_ONLY.get(self._preset or "")
        model = _try_out(self._class, self._fixed)
        if not hasattr(model, "__sklearn_tags__"):
            return None
        return (
            "classification"
            if is_classifier(model)
            else "regression"
            if is_regressor(model)
            else None
        )

    def name(self, task: Task) -> str:
        if self._class is not None:
            return self._class.__name__
        return self._preset or ("svr" if task == "regression" else "svc")

    @property
    def own_types(self) -> list[str]:
        """The class that the user named, and so trusts."""
        return [f"{self._class.__module__}.{self._class.__name__}"] if self._class else []

    def presets(
        self, problem: Problem, notes: list[str], booster: str | None = None
    ) -> dict[str, Preset]:
        """`booster` is the one that `auto` had in the search that is being resumed."""
        name = self.name(problem.task)
        if name == "auto":
            families = families_for_auto(problem, booster or _best_booster(notes))
            return {family: PRESETS[family](problem) for family in families}
        preset = Preset(self._class, {}) if self._class else PRESETS[name](problem)
        if self._space is not None:
            fixed = {**preset.fixed, **self._fixed}
            _check_names(model := _try_out(preset.estimator, fixed), self._space)
            check_booster_names(model, self._space, self._fixed, problem.pick(0, 2))
            preset = replace(
                preset, space=dict(self._space), start={}, fixed=fixed, to_arguments=dict
            )
        return {name: preset}


def _best_booster(notes: list[str]) -> str:
    if (cause := why_unavailable("lightgbm")) is None:
        return "lightgbm"
    notes.append(
        f"LightGBM cannot be loaded ({cause}), so auto uses scikit-learn's gradient boosting. "
        + _REMEDIES["lightgbm"]
    )
    return "gradient-boosting"


def _import_class(name: str) -> type:
    sys.path.append("")  # a class in the working folder
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"--estimator {name!r} cannot be imported ({error}). "
            "Give a full name, such as sklearn.svm.SVR."
        ) from None
    if not inspect.isclass(found) or not all(
        hasattr(found, m) for m in ("fit", "predict", "set_params")
    ):
        raise ValueError(
            f"--estimator needs a class with fit, predict and set_params; got {name!r}."
        )
    return found


def _try_out(estimator: Callable[..., Any], fixed: dict[str, Any]) -> Any:
    try:
        return estimator(**fixed)
    except TypeError as error:
        raise ValueError(f"{error}. Check the fixed values in --space.") from None


def _check_names(model: Any, space: Space) -> None:
    known = list(model.get_params())
    takes_any = inspect.getfullargspec(type(model)).varkw is not None
    if not takes_any and (unknown := [name for name in space if name not in known]):
        raise ValueError(
            f"{type(model).__name__} has no parameter {unknown[0]!r}. It has {', '.join(known)}."
        )
