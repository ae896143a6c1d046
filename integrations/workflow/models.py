"""The model that a user asked for, as presets to search."""

from __future__ import annotations

import inspect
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
    TableShape,
    Task,
    families_for_auto,
    why_unavailable,
)
from .importing import import_named
from .many_labels import LABEL_ENCODING
from .settings import ModelSettings

_REMEDIES: dict[str | None, str] = {
    "lightgbm": "It needs OpenMP: libgomp1 on Linux, libomp on macOS.",
    "xgboost": "Install woatune with its `xgboost` extra: pip install '.[xgboost]' in a clone.",
}


class ModelChoice:
    """Checks all that it can before any data is read."""

    def __init__(self, settings: ModelSettings, default: str | None = None) -> None:
        is_open = not (settings.model or settings.estimator or settings.space)
        self._preset, self._class = default if is_open else settings.model, None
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
        self, shape: TableShape, notes: list[str], booster: str | None = None
    ) -> dict[str, Preset]:
        """`booster` is the one that `auto` had in the search that is being resumed."""
        name = self.name(shape.task)
        if name == "auto":
            families = families_for_auto(shape, booster or _best_booster(notes))
            return {family: PRESETS[family](shape) for family in families}
        preset = Preset(self._class, {}) if self._class else PRESETS[name](shape)
        if self._space is not None:
            fixed = {**preset.fixed, **self._fixed}
            _check_names(model := _try_out(preset.estimator, fixed), self._space)
            check_booster_names(model, self._space, self._fixed, shape.n_classes)
            preset = replace(
                preset, space=dict(self._space), start={}, fixed=fixed, to_arguments=dict
            )
        return {name: preset}


def taking_weights(presets: dict[str, Preset], notes: list[str]) -> dict[str, Preset]:
    able = {n: p for n, p in presets.items() if _takes_weights(p.estimator)}
    unable = ", ".join(name for name in presets if name not in able)
    if not able:
        raise ValueError(
            f"--weight cannot be used with {unable}, whose fit takes no sample_weight. "
            "Choose another model."
        )
    if unable:
        notes.append(f"Left out {unable}, which cannot weigh rows.")
    return able


def _takes_weights(estimator: Any) -> bool:
    arguments = inspect.getfullargspec(inspect.unwrap(estimator.fit))
    return "sample_weight" in arguments.args + arguments.kwonlyargs or bool(arguments.varkw)


def _best_booster(notes: list[str]) -> str:
    if (cause := why_unavailable("lightgbm")) is None:
        return "lightgbm"
    notes.append(
        f"LightGBM cannot be loaded ({cause}), so auto uses scikit-learn's gradient boosting. "
        + _REMEDIES["lightgbm"]
    )
    return "gradient-boosting"


def _import_class(name: str) -> type:
    found = import_named("--estimator", name, "sklearn.svm.SVR")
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
    if not takes_any and (unknown := [n for n in space if n not in (*known, LABEL_ENCODING)]):
        raise ValueError(
            f"{type(model).__name__} has no parameter {unknown[0]!r}. It has {', '.join(known)}."
        )
