"""A fitted scikit-learn model in MLflow's format."""

from __future__ import annotations

import sys
import warnings
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from pathlib import Path
from typing import Any

import skops.io
from mlflow.models import infer_signature
from mlflow.sklearn import save_model as save_sklearn_model

from .private import autolog_paused

_ALWAYS_NEEDED = ("scikit-learn", "skops", "numpy", "scipy", "pandas")


def save_model(model: Any, example: Any, folder: Path) -> None:
    # The model was fitted in this process, so every type in it is the user's own.
    types = skops.io.get_untrusted_types(data=skops.io.dumps(model))
    method = "predict" if hasattr(model, "predict") else "transform"
    with autolog_paused(), warnings.catch_warnings(action="ignore"):  # hints on integer columns
        output = getattr(model, method)(example) if hasattr(model, method) else None
        save_sklearn_model(
            model,
            str(folder),
            serialization_format="skops",
            skops_trusted_types=types,
            signature=infer_signature(example, output),
            pyfunc_predict_fn=method,
            # MLflow's own inference takes many seconds, and lists whatever happens to be loaded.
            pip_requirements=_requirements(types),
        )


def _requirements(types: list[str]) -> list[str]:
    names = list(_ALWAYS_NEEDED)
    modules = {name.split(".")[0] for name in types} - {"sklearn", *names, *sys.stdlib_module_names}
    if modules:
        providers = packages_distributions()
        names += [name for module in sorted(modules) for name in providers.get(module, ())]
    try:
        return [f"{name}=={version(name)}" for name in dict.fromkeys(names)]
    except PackageNotFoundError:
        return names
