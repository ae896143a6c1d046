"""An MLflow store, in terms that are safe to repeat, and what its errors mean."""

from __future__ import annotations

import contextlib
import os
import re
import sqlite3
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import yaml
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput, Metric, Param, Run, RunTag, ViewType
from mlflow.exceptions import MlflowException
from requests import RequestException

from woatune.files import write_atomically

from .entries import PARENT_TAG, TRIAL_TAG, Point, texts, valid_key
from .uris import is_server, sqlite_path

_CLIENT_SETTINGS = {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_DENIED = r"(?i)unauthori[sz]ed|forbidden|authenticat|access denied"
_PASSING = r"QueuePool limit|experiment \S+ must be in the 'active' state"  # though sent as 400
_BAD_PATH = FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError
_MOST_EXPERIMENTS = 100  # in one search, which keeps it below any database's limit on variables

Experiments = str | Sequence[str]
"""One experiment's id, or several."""


class ExperimentError(Exception):
    """The experiment takes no runs until the user acts."""


class UploadError(Exception):
    """Its cause held back an artifact. All else is in the store."""


def verdict(error: BaseException) -> Literal["retry", "act", "give up"]:
    """Try again later, wait for the user to act, or give up on the item. In doubt, retry."""
    error = error.args[0] if isinstance(error, UploadError) else error
    status = 400 if isinstance(error, (ValueError, TypeError, *_BAD_PATH)) else 503
    if isinstance(error, MlflowException):  # it has no codes for some statuses, such as 413
        told = re.search(r"failed with error code (\d+)", error.message)
        status = int(told[1]) if told else error.get_http_status_code()
        status = 503 if re.search(_PASSING, error.message) else status
        body = getattr(error, "json", {})
        if re.search(_DENIED, str(body)) and "error_code" not in body:
            status = 401  # a gateway's own JSON, whose status MLflow drops
    elif isinstance(error, RequestException):
        status = getattr(error.response, "status_code", 503)
    if status in (401, 403) or isinstance(error, ExperimentError):
        return "act"
    return "give up" if status in (400, 413, 414, 415, 422) else "retry"


def explain(error: Exception) -> str:
    """The rest of a sentence that begins with the store's name."""
    what = "cannot be reached" if verdict(error) == "retry" else "cannot be used"
    if isinstance(error, UploadError):
        what = "has every trial, but not every artifact"
    elif verdict(error) == "act" and not isinstance(error, ExperimentError):
        what = "refuses authentication or access. Check MLFLOW_TRACKING_TOKEN, or user and password"
    return f"{what}. Cause: {error or repr(error)}"


@contextlib.contextmanager
def failing_fast() -> Iterator[None]:
    """MLflow's own retries take minutes, and could create a run twice."""
    added = {name: value for name, value in _CLIENT_SETTINGS.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def machine_lock(kind: str, subject: str) -> FileLock:
    """One of 256 locks of its kind for each user, so that their files do not pile up."""
    user, key = getattr(os, "getuid", str)(), zlib.crc32(ascii(subject).encode()) % 256
    return FileLock(Path(tempfile.gettempdir()) / f"woatune-{user}-{kind}-{key}.lock")


class Store:
    """Also has the methods of `MlflowClient`, which ride out a brief fault if that is harmless."""

    def __init__(self, uri: str) -> None:
        with machine_lock("store", uri):  # two processes must not migrate one database
            if (path := sqlite_path(uri)) and not path.exists():
                _create_database(path)
            self.uri, self.client = uri, MlflowClient(uri)

    def __getattr__(self, name: str) -> Any:
        call, adds = getattr(self.client, name), name.startswith(("create_", "log_outputs"))
        return call if adds else partial(_retried, call)

    def experiment_id(self, header: Mapping[str, Any]) -> str:
        """The search's experiment, which is created if it is given by name."""
        if (name := header["experiment"]) is None:
            run = header["parent_run"] and self.find(self.get_run, header["parent_run"])
            given = run.info.experiment_id if run else header.get("experiment_id")
            if not (found := given and self.find(self.get_experiment, given)):
                missing = given or f"with the run {header['parent_run']}"
                raise ExperimentError(f"There is no experiment {missing}. Name another.")
        elif (found := self.get_experiment_by_name(name)) is None:
            # Without a server, MLflow would put artifacts wherever the sender happens to run.
            root = Path(header["artifact_root"]) / valid_key(name).replace("/", "_")
            location = None if is_server(self.uri) else root.as_uri()
            view = {"mlflow.experimentKind": "custom_model_development"}
            try:
                return str(self.create_experiment(name, location, view))
            except MlflowException:  # another worker may have been quicker
                if (found := self.get_experiment_by_name(name)) is None:
                    raise
        if found.lifecycle_stage != "active":
            raise ExperimentError(f"The experiment {found.name!r} is deleted. Restore it first.")
        return str(found.experiment_id)

    def find(self, get: Any, identifier: str) -> Any:
        """None if the store has nothing with this id."""
        try:
            return get(identifier)
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
        return None

    def experiment_ids(self) -> list[str]:
        found = list(page := self.search_experiments())
        while page.token:
            found += (page := self.search_experiments(page_token=page.token))
        return [each.experiment_id for each in found]

    def children(self, experiments: Experiments, run_id: str, window: str = "") -> list[Run]:
        runs = self.search(experiments, f"tags.`{PARENT_TAG}` = '{run_id}'{window}")
        return [run for run in runs if TRIAL_TAG in run.data.tags]

    def search(
        self, experiments: Experiments, query: str, view: int = ViewType.ACTIVE_ONLY
    ) -> list[Run]:
        ids, runs = [experiments] if isinstance(experiments, str) else list(experiments), []
        for some in (ids[i : i + _MOST_EXPERIMENTS] for i in range(0, len(ids), _MOST_EXPERIMENTS)):
            runs += (page := self.search_runs(some, query, view))
            while page.token:
                runs += (page := self.search_runs(some, query, view, page_token=page.token))
        return runs

    def log(
        self, run_id: str, metrics: Iterable[Point] = (), params: Any = (), tags: Any = ()
    ) -> None:
        """MLflow keeps a point only once, as long as its time is the same."""
        params = [Param(*pair) for pair in texts(dict(params)).items()]
        tags = [RunTag(*pair) for pair in texts(dict(tags)).items()]
        self.log_batch(run_id, [Metric(*each) for each in metrics], params, tags, synchronous=True)

    def log_model(self, run_id: str, files: str) -> None:
        """`runs:/<id>/model` finds a logged model by its name and its run's outputs."""
        run, folder = self.get_run(run_id), Path(files, "model")
        upload = valid_key(folder.parent.name)
        experiment, tags = run.info.experiment_id, {"woatune.upload": upload}
        found = self.search_logged_models([experiment], f"tags.`woatune.upload` = '{upload}'")
        model = found[0] if found else self.create_logged_model(experiment, "model", run_id, tags)
        links, status = {"run_id": run_id, "model_id": model.model_id}, "FAILED"
        if model.status != "READY":
            description = yaml.safe_load((folder / "MLmodel").read_bytes()) | links
            write_atomically(folder / "MLmodel", yaml.safe_dump(description))
            try:
                self.log_model_artifacts(model.model_id, str(folder))
                status = "READY"
            finally:
                self.finalize_logged_model(model.model_id, status)
        if model.model_id not in [m.model_id for m in getattr(run.outputs, "model_outputs", ())]:
            self.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
        self.log(run_id, tags={"model_uri": f"models:/{model.model_id}"})


def _retried(call: Any, *arguments: Any, **options: Any) -> Any:
    deadline = time.monotonic() + 2
    for pause in (0.02, 0.1, 0.3):
        try:
            return call(*arguments, **options)
        except Exception as error:
            if verdict(error) != "retry" or time.monotonic() > deadline:
                raise
        time.sleep(pause)
    return call(*arguments, **options)


def _create_database(path: Path) -> None:
    """Migrating in memory is several times faster, and a kill leaves no half-made database."""
    draft = f"file:{uuid.uuid4().hex}?mode=memory&cache=shared"
    with contextlib.closing(sqlite3.connect(draft, uri=True)) as memory:
        MlflowClient(f"sqlite:///{draft}&uri=true")
        if not path.exists():  # another program may have made one meanwhile
            write_atomically(path, memory.serialize())
