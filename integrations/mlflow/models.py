"""A fitted scikit-learn model as a folder in MLflow's format.

Importing MLflow would cost the tuning process seconds, so its documented files are written here.
"""

from __future__ import annotations

import datetime
import json
import pkgutil
import platform
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import skops.io
import yaml

from ..tables import Preparation

_ALWAYS_NEEDED = ("mlflow", "scikit-learn", "skops", "numpy", "scipy", "pandas")
_NEEDED_FOR_TABLES = ("pyarrow", "charset-normalizer")
_CODE = "code"
_TABLE_LOADER = "from woatune.integrations.workflow.served import load as _load_pyfunc\n"
_PARAMS = [
    {"name": "probabilities", "type": "boolean", "default": False, "shape": None},
    {"name": "extrapolate", "type": "boolean", "default": False, "shape": None},
    {"name": "decimal", "type": "string", "default": "", "shape": None},
    {"name": "date_order", "type": "string", "default": "", "shape": None},
]


@dataclass(frozen=True)
class SavedModel:
    """A skops file, how rows are prepared for it, and some such rows."""

    path: Path
    preparation: Preparation
    example: list[list[Any]]


def save_model(model: Any, example: Any, folder: Path) -> None:
    """`example` is some of the model's input, or the `SavedModel` of a tuned table."""
    folder.mkdir(parents=True, exist_ok=True)
    file, is_table = folder / "model.skops", isinstance(example, SavedModel)
    if is_table:
        shutil.copyfile(example.path, file)
    else:
        skops.io.dump(model, file)
    # The model was fitted in this process, so every type in it is the user's own.
    types = skops.io.get_untrusted_types(file=file)
    if not is_table:
        skops.io.load(file, types)  # a lambda, for one, is saved but cannot be loaded
    ours = [name for name in types if name.startswith("woatune.")]
    if is_table or ours:
        _copy_source(folder / _CODE)

    python = {
        "loader_module": "mlflow.sklearn",
        "model_path": file.name,
        "predict_fn": "predict",
        "python_version": platform.python_version(),
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "code": _CODE if ours else None,
    }
    sklearn = {
        "pickled_model": file.name,
        "serialization_format": "skops",
        "skops_trusted_types": types,
        "sklearn_version": metadata.version("scikit-learn"),
        "code": _CODE if ours else None,
    }
    about: dict[str, Any] = {
        "flavors": {"sklearn": sklearn},
        "mlflow_version": metadata.version("mlflow"),
        "model_size_bytes": file.stat().st_size,
        "model_uuid": uuid.uuid4().hex,
        "utc_time_created": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M:%S.%f}",
    }
    if is_table:
        python |= {"loader_module": "woatune_model", "code": _CODE}
        about |= _save_preparation(model, example, folder)
    elif hasattr(model, "predict") and (inputs := _input_schema(example)):
        about["signature"] = _signature(inputs, _array_schema(model.predict(example[:5])), None)
    if hasattr(model, "predict"):
        about["flavors"]["python_function"] = python
    (folder / "MLmodel").write_text(yaml.safe_dump(about))
    _save_environment(folder, _requirements(types, ours, is_table))


def _save_preparation(model: Any, saved: SavedModel, folder: Path) -> dict[str, Any]:
    rows = {"columns": saved.preparation.names, "data": saved.example}
    (folder / _CODE / "woatune_model.py").write_text(_TABLE_LOADER)
    (folder / "preparation.json").write_text(json.dumps(saved.preparation.to_dict(), indent=1))
    (folder / "input_example.json").write_text(json.dumps(rows))
    (folder / "serving_input_example.json").write_text(json.dumps({"dataframe_split": rows}))
    output = _array_schema(np.asarray(getattr(model, "classes_", [0.0])))
    return {
        # No input schema, as MLflow would refuse or drop columns before they are prepared.
        "signature": _signature(None, output, _PARAMS),
        "saved_input_example_info": {
            "artifact_path": "input_example.json",
            "serving_input_path": "serving_input_example.json",
            "type": "dataframe",
            "pandas_orient": "split",
        },
    }


def _signature(*schemas: list[Any] | None) -> dict[str, str | None]:
    parts = zip(("inputs", "outputs", "params"), schemas, strict=True)
    return {part: json.dumps(schema) if schema else None for part, schema in parts}


def _input_schema(example: Any) -> list[Any] | None:
    """None wherever MLflow's enforcement would change the input, or refuse it."""
    if not isinstance(example, pd.DataFrame):
        is_plain = type(example) is np.ndarray and example.dtype.kind in "biuf"
        return _array_schema(example) if is_plain else None
    if not example.columns.is_unique or not all(isinstance(name, str) for name in example):
        return None
    for _, column in example.items():
        is_text = (
            str(column.dtype) in ("object", "str") and pd.api.types.infer_dtype(column) == "string"
        )
        if not (is_text or str(column.dtype) in ("float64", "int64", "bool")):
            return None
    # A type would refuse 2.5 where there were whole numbers, 4 among fractions, and gaps.
    return [{"type": "any", "name": name, "required": True} for name in example]


def _array_schema(array: Any) -> list[Any] | None:
    if not isinstance(array, np.ndarray):
        return None
    dtype = {"U": "str", "S": "bytes"}.get(array.dtype.kind, array.dtype.name)
    return [{"type": "tensor", "tensor-spec": {"dtype": dtype, "shape": [-1, *array.shape[1:]]}}]


def _copy_source(code: Path) -> None:
    """A requirement could not name this very woatune, which may have been installed from source."""

    def files(folder: Any, prefix: str) -> Iterator[tuple[str, bytes]]:
        for entry in folder.iterdir():
            if entry.is_dir() and entry.name not in ("__pycache__", "integrations"):
                yield from files(entry, f"{prefix}/{entry.name}")
            elif entry.is_file():
                yield f"{prefix}/{entry.name}", entry.read_bytes()

    code.mkdir(exist_ok=True)
    (code / "woatune.py").write_bytes(resources.files(__package__).joinpath("shim.py").read_bytes())
    with zipfile.ZipFile(
        code / "woatune.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for package in ("woatune", "woatune.integrations"):  # apart in a checkout
            for name, content in files(resources.files(package), package.replace(".", "/")):
                archive.writestr(name, content)


def _requirements(types: list[str], ours: list[str], is_table: bool) -> list[str]:
    """MLflow's own inference takes many seconds, and lists whatever happens to be loaded."""
    names = [*_ALWAYS_NEEDED, *(_NEEDED_FOR_TABLES if is_table else ())]
    names += [x for name in ours for x in getattr(pkgutil.resolve_name(name), "requirements", ())]
    known = {"sklearn", "woatune", *names, *sys.stdlib_module_names}
    if modules := {name.split(".")[0] for name in types} - known:
        providers = metadata.packages_distributions()
        names += [name for module in sorted(modules) for name in providers.get(module, ())]
    return [_pinned(name) for name in dict.fromkeys(names)]


def _pinned(name: str) -> str:
    try:
        return f"{name}=={metadata.version(name).partition('+')[0]}"
    except metadata.PackageNotFoundError:  # it came under another name, as xgboost-cpu does
        return name


def _save_environment(folder: Path, requirements: list[str]) -> None:
    python, tools = platform.python_version(), ["pip", "setuptools", "wheel"]
    conda = [f"python={python}", "pip", {"pip": requirements}]
    (folder / "requirements.txt").write_text("\n".join(requirements) + "\n")
    (folder / "conda.yaml").write_text(
        yaml.safe_dump({"name": "mlflow-env", "channels": ["conda-forge"], "dependencies": conda})
    )
    (folder / "python_env.yaml").write_text(
        yaml.safe_dump(
            {"python": python, "build_dependencies": tools, "dependencies": ["-r requirements.txt"]}
        )
    )
