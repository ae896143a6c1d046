"""What the names in a space mean to LightGBM and XGBoost, which both ignore some in silence."""

from __future__ import annotations

import inspect
import itertools
import json
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from woatune.checks import hint
from woatune.parameters import Categorical, Parameter

from .private import lightgbm_main_names

ROUNDS, PATIENCE = "n_estimators", "early_stopping_rounds"
"""Our estimators run the rounds themselves, and so read these two themselves."""

OTHER_NAMES_OF_ROUNDS = frozenset(
    {"num_iterations", "num_iteration", "n_iter", "max_iter", "num_tree", "num_trees"}
    | {"num_round", "num_rounds", "nrounds", "num_boost_round"}
)
_SHARED_ALIASES = dict.fromkeys(OTHER_NAMES_OF_ROUNDS, ROUNDS) | {
    "early_stopping_round": PATIENCE,
    "random_state": "seed",
    "eta": "learning_rate",
}
_XGBOOST_ALIASES = {
    "lambda": "reg_lambda",
    "alpha": "reg_alpha",
    "min_split_loss": "gamma",
    "n_jobs": "nthread",
}
_XGBOOST_UNLISTED = {"eval_metric", "verbosity", "enable_categorical"}  # in its configuration

# Known to LightGBM, but read only by its command line, its training loop or its `predict`.
_LIGHTGBM_UNREAD = re.compile(
    r"config|task|data|valid|header|two_round|save_binary|\w+_column|\w+_model\w*|output_result"
    r"|pred\w+|\w+_predict|snapshot_freq|metric_freq|is_provide_training_metric|refit_decay_rate"
    r"|categorical_feature|early_stopping_min_delta|saved_feature_importance_type"
)
# Parameters of LightGBM that act only if one of some others has one of some values.
_LIGHTGBM_NEEDS: dict[tuple[str, ...], dict[str, tuple[Any, ...]]] = {
    ("drop_rate", "max_drop", "skip_drop", "uniform_drop", "xgboost_dart_mode"): {
        "boosting": ("dart",)
    },
    ("top_rate", "other_rate"): {"data_sample_strategy": ("goss",), "boosting": ("goss",)},
    ("linear_lambda",): {"linear_tree": (True, "true")},
    ("alpha",): {"objective": ("huber", "quantile"), "metric": ("huber", "quantile")},
    ("fair_c",): {"objective": ("fair",), "metric": ("fair",)},
    ("tweedie_variance_power",): {"objective": ("tweedie",), "metric": ("tweedie",)},
    ("poisson_max_delta_step",): {"objective": ("poisson",)},
}
_FOR_TWO_CLASSES = {
    "scale_pos_weight",
    "is_unbalance",
    "pos_bagging_fraction",
    "neg_bagging_fraction",
}

Settings = Mapping[str, Sequence[Any]]
"""By main name, the values that a parameter may have; for a range, its two ends."""


def main_name(library: str, name: str) -> str:
    """One name for all spellings of a parameter."""
    main = (lightgbm_main_names() if library == "lightgbm" else _XGBOOST_ALIASES).get(name, name)
    return _SHARED_ALIASES.get(main, main)


def check_booster_names(
    model: Any, space: Mapping[str, Parameter], fixed: Mapping[str, Any], n_classes: int
) -> None:
    """Refuse a name that would have no effect. Other models than boosters pass.

    `model` is one of our boosters or of the libraries' own, and `n_classes` is 0 for a regression.
    """
    modules = {each.__module__.split(".")[0] for each in type(model).__mro__}
    its_library = next(iter(modules & {"lightgbm", "xgboost"}), None)
    if not (library := its_library or getattr(model, "booster_library", None)):
        return
    given = {name: [value] for name, value in fixed.items()}
    given |= {name: _values(parameter) for name, parameter in space.items()}
    spelt = _one_name_each(library, given)
    settings = {main: given[name] for main, name in spelt.items()}
    arguments = _defaults(type(model))
    if library == "lightgbm":
        known = {name for name in lightgbm_main_names().values() if not _is_unread(name)}
        _check_needs(settings, spelt, bags_by_default=not its_library)
    else:
        known = _xgboost_names(settings, n_classes, is_ours=not its_library)
    known |= {ROUNDS, PATIENCE, "seed"}

    for main, name in spelt.items():
        if main not in known and name not in arguments:
            spellings = sorted({*known, *arguments})
            raise ValueError(
                f"{library} would ignore {name!r} here.{hint(name, spellings)} Correct the name, "
                "or take it out of the space."
            )
        is_one_against_rest = "ova" in str(settings.get("objective"))
        if main in _FOR_TWO_CLASSES and n_classes != 2 and not is_one_against_rest:
            raise ValueError(f"{name!r} acts only on two classes. Take it out of the space.")
        if its_library and name not in arguments:
            _check_not_outranked(library, name, arguments, type(model).__name__)


def _defaults(kind: type[Any]) -> dict[str, Any]:
    """The arguments that a class and its bases name, with their defaults."""
    classes = [each for each in kind.__mro__ if "__init__" in vars(each)]
    signatures = (inspect.signature(vars(each)["__init__"]) for each in reversed(classes))
    arguments = (each for signature in signatures for each in signature.parameters.values())
    return {each.name: each.default for each in arguments if each.default is not each.empty}


def _values(parameter: Parameter) -> list[Any]:
    if isinstance(parameter, Categorical):
        return list(parameter.choices)
    return [parameter.from_unit(0), parameter.from_unit(1)]


def _one_name_each(library: str, names: Collection[str]) -> dict[str, str]:
    """By main name, the name that was given."""
    spelt: dict[str, str] = {}
    for name in names:
        if (first := spelt.setdefault(main_name(library, name), name)) != name:
            raise ValueError(
                f"{first!r} and {name!r} are one parameter of {library}, which would ignore one "
                "of them. Keep only one in the space."
            )
    return spelt


def _check_not_outranked(
    library: str, name: str, arguments: Mapping[str, Any], class_name: str
) -> None:
    """The libraries' own classes pass on their defaults, which only a main name surely beats."""
    main = main_name(library, name)
    rival = next((each for each in arguments if main_name(library, each) == main), None)
    if library == "lightgbm":  # which settles the number of rounds itself
        is_safe = name == main or main == ROUNDS or arguments.get(rival or "") is None
    else:  # whose defaults are None, and whose loop reads only its own arguments
        is_safe = main not in (ROUNDS, PATIENCE)
    if not is_safe:
        raise ValueError(f"{class_name}'s {rival!r} could outrank {name!r}. Use that name.")


def _is_unread(name: str) -> bool:
    return _LIGHTGBM_UNREAD.fullmatch(name) is not None


def _check_needs(settings: Settings, spelt: Mapping[str, str], *, bags_by_default: bool) -> None:
    for names, enablers in _LIGHTGBM_NEEDS.items():
        pairs = [(other, value) for other, values in enablers.items() for value in values]
        is_enabled = any(value in settings.get(other, ()) for other, value in pairs)
        if not is_enabled and (name := next((spelt[n] for n in names if n in spelt), None)):
            raise ValueError(
                f"lightgbm would ignore {name!r} without a setting such as "
                f"{pairs[0][0]}: {pairs[0][1]}. Add that to the space, or take {name!r} out."
            )
    takes_samples = any(share < 1 for share in settings.get("bagging_fraction", ()) if share)
    if takes_samples and not any(settings.get("bagging_freq", [bags_by_default])):
        raise ValueError(
            f"lightgbm would ignore {spelt['bagging_fraction']!r} while subsample_freq is 0. "
            "Set subsample_freq: 1 in the space."
        )


def xgboost_objective(n_classes: int) -> dict[str, Any]:
    if n_classes > 2:
        return {"objective": "multi:softprob", "num_class": n_classes}
    return {"objective": "binary:logistic"} if n_classes else {}


def _xgboost_names(settings: Settings, n_classes: int, *, is_ours: bool) -> set[str]:
    """Those that it lists under any of the space's boosters and objectives, which decide that."""
    import xgboost

    if is_ours and "gblinear" in settings.get("booster", ()):
        raise ValueError("booster: gblinear grows no trees. Use --model linear in its place.")
    deciding = {name: settings[name] for name in ("booster", "objective") if name in settings}
    # The objective of quantiles cannot be set up without them.
    required = {name: each[0] for name, each in settings.items() if name == "quantile_alpha"}
    rows, names = xgboost.DMatrix(np.zeros((2, 1)), np.ones(2)), set(_XGBOOST_UNLISTED)
    for values in itertools.product(*deciding.values()):
        chosen = dict(zip(deciding, values, strict=True))
        params = xgboost_objective(n_classes) | required | chosen
        if str(params.get("objective")).startswith("multi:"):
            params["num_class"] = max(n_classes, 2)
        try:
            with warnings.catch_warnings(action="ignore"):
                names.update(_keys(json.loads(xgboost.Booster(params, [rows]).save_config())))
        except xgboost.core.XGBoostError as error:
            cause = re.sub(r"^\[.*?\] \S+ ", "", str(error).splitlines()[0])  # its time and file
            raise ValueError(f"xgboost refuses {chosen}: {cause}. Correct the space.") from None
    return {main_name("xgboost", name) for name in names} | {"booster", "objective", "updater"}


def _keys(configuration: Any) -> Iterator[str]:
    """Those of a nested document that hold a value."""
    if isinstance(configuration, list):
        for part in configuration:
            yield from _keys(part)
    elif isinstance(configuration, dict):
        for key, part in configuration.items():
            yield from [key] if isinstance(part, str) else _keys(part)
