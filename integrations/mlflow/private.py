"""The only uses of MLflow's undocumented interface."""

from __future__ import annotations

import sys
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from .entries import Child

_RETIRED_COLUMNS = {"source_type": "UNKNOWN"}
_RETIRED_COLUMNS |= dict.fromkeys(("source_name", "entry_point_name", "source_version"), "")

_lock = threading.Lock()
_pause = ExitStack()
_users = 0


@contextmanager
def autolog_paused() -> Iterator[None]:
    """Keep `mlflow.autolog()` from starting a run for every fit.

    MLflow's switch is process-wide and does not nest, hence the count.
    """
    global _users
    with _lock:
        if not _users and "mlflow" in sys.modules:
            _pause.enter_context(_autolog_switch())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _pause.close()


def _autolog_switch() -> AbstractContextManager[Any]:
    """The public `autolog(disable=True)` could not bring the user's settings back."""
    try:
        from mlflow.utils.autologging_utils import disable_autologging
    except ImportError:
        warnings.warn(
            "This MLflow does not let woatune pause autologging, as MLflow 3.18 does. If "
            "mlflow.autolog() is on, every fit gets a run: turn it off, or install MLflow 3.18.",
            stacklevel=1,
        )
        return nullcontext()
    return disable_autologging()


def has_set_experiment() -> bool:
    """Whether this program has called `mlflow.set_experiment`.

    If MLflow does not tell, it may have: the id of another store's experiment must not be used.
    """
    fluent = sys.modules.get("mlflow.tracking.fluent")
    return fluent is not None and bool(getattr(fluent, "_active_experiment_id", True))


def insert_runs(client: Any, experiment_id: str, children: list[Child]) -> list[str]:
    """Write finished runs to a database in one transaction, and return their ids.

    The public calls take five transactions a run, and ten times as long. The caller falls back on
    them after any error, so also if a newer MLflow lacks a name that is used here.
    """
    from mlflow.store.tracking.dbmodels import models
    from mlflow.utils.uri import append_to_uri_path

    store = client._tracking_client.store
    root = client.get_experiment(experiment_id).artifact_location
    rows: dict[str, list[Any]] = {k: [] for k in ("Run", "Tag", "Param", "Metric", "LatestMetric")}
    for name, status, start, end, metrics, params, tags in children:
        run: dict[str, Any] = {"run_uuid": uuid.uuid4().hex}
        info = {"name": name, "status": status, "start_time": start, "end_time": end}
        info |= {"experiment_id": int(experiment_id), "user_id": tags.get("mlflow.user", "unknown")}
        info["artifact_uri"] = append_to_uri_path(root, run["run_uuid"], "artifacts")
        rows["Run"].append(run | info | _RETIRED_COLUMNS)
        for table, pairs in (("Tag", tags | {"mlflow.runName": name}), ("Param", params)):
            rows[table] += [run | {"key": key, "value": value} for key, value in pairs.items()]
        history = [
            run | {"key": key, "value": value, "is_nan": is_nan, "timestamp": time, "step": step}
            for key, number, time, step in sorted(metrics, key=lambda point: point[3])
            for is_nan, value in [store.sanitize_metric_value(number)]
        ]
        rows["Metric"] += history
        rows["LatestMetric"] += {row["key"]: row for row in history}.values()
    with store.ManagedSessionMaker(read_only=False) as session:
        for table in filter(rows.get, rows):
            session.execute(getattr(models, f"Sql{table}").__table__.insert(), rows[table])
    return [row["run_uuid"] for row in rows["Run"]]
