"""Scripts' runs as the tuning process sees them, which never imports MLflow."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from woatune.operating_system import own_group

from ...system.processes import child_environment
from ..entries import METRIC_TAG, PARENT_TAG, SCRIPT_TAG, script_key
from ..uris import DEFAULT_URI, redact, resolve_uri, sqlite_path
from .private import lacks_tag

_PAUSE = 0.05
_PATIENCE = 60.0  # seconds for an answer, which may include MLflow's import on a busy machine


class ScriptRuns:
    """Reads the metrics `names` from the scripts' runs in the store at `uri`.

    Scripts are sent to that store; without a `uri`, they log where they always do. Their runs nest
    in the `parent`, and lie in `experiment` unless they choose another.
    """

    def __init__(
        self,
        names: Sequence[str],
        uri: str | None = None,
        parent: str | None = None,
        experiment: str | None = None,
    ) -> None:
        self._directs_scripts, uri = uri is not None, uri or _usual_store()
        self.shown_uri = redact(uri)
        self.error: str | None = None
        """Why the store could not be read, the last time that it was tried."""
        self._uri, self._names, self._parent, self._experiment = uri, names, parent, experiment
        self._search = parent or uuid.uuid4().hex
        self._asker, self._is_closed = ThreadPoolExecutor(1), False
        self._reader: subprocess.Popen[str] | None = None

    def environment(self, number: int) -> dict[str, str]:
        """This process's environment, as the script of trial `number` is to get it."""
        variables = dict(os.environ)
        tags = {SCRIPT_TAG: script_key(self._search, number), METRIC_TAG: self._names[0]}
        if self._parent is not None:
            tags[PARENT_TAG] = self._parent
            variables.pop("MLFLOW_RUN_ID", None)  # or every trial would take over that one run
        if self._directs_scripts:
            variables["MLFLOW_TRACKING_URI"] = self._uri
        if self._experiment is not None:
            # By name, since an id would break a script that names a store of its own.
            variables.pop("MLFLOW_EXPERIMENT_ID", None)
            variables["MLFLOW_EXPERIMENT_NAME"] = self._experiment
        with contextlib.suppress(ValueError, TypeError):
            tags = json.loads(variables.get("MLFLOW_RUN_CONTEXT", "{}")) | tags
        return variables | {"MLFLOW_RUN_CONTEXT": json.dumps(tags)}

    def read(self, number: int, deadline: Callable[[], float]) -> dict[str, list[float]] | None:
        """The metrics that a trial's script has logged, each with its values in order.

        A metric that is not one of `names` comes without values. None if no run was found by
        `deadline`, a moment of `time.monotonic` that may move meanwhile.
        """
        key, database = script_key(self._search, number), sqlite_path(self._uri)
        if database and (not database.exists() or lacks_tag(database, SCRIPT_TAG, key)):
            return None  # most programs know no MLflow, and need not pay for its import
        request = {"uri": self._uri, "key": key, "names": self._names, "parent": self._parent}
        # In a thread of its own, since a wait that is given up must not mix up the answers.
        answer = self._asker.submit(self._ask, request)
        while not wait([answer], _PAUSE).done:
            if time.monotonic() >= deadline():
                return None
        self.error = answer.result().get("error")
        return answer.result().get("metrics")

    def rest(self) -> None:
        """Free the reader's memory until the next `read`."""
        self._asker.submit(self._end_reader)

    def close(self) -> None:
        self._is_closed = True
        self._end_reader()

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        if self._is_closed:
            return {}
        reader = self._reader = self._reader or _start_reader()
        assert reader.stdin is not None and reader.stdout is not None
        (timer := threading.Timer(_PATIENCE, reader.kill)).start()
        try:
            print(json.dumps(request), file=reader.stdin, flush=True)
            return dict(json.loads(reader.stdout.readline()))
        except (OSError, ValueError):
            self._end_reader()
            return {"error": "does not answer."}
        finally:
            timer.cancel()

    def _end_reader(self) -> None:
        if (reader := self._reader) is not None:
            self._reader = None
            with contextlib.suppress(OSError), reader:
                reader.kill()


def _usual_store() -> str:
    try:
        return resolve_uri(None)
    except ValueError:  # one that cannot be read is no fault of a search that tracks nothing
        return resolve_uri(DEFAULT_URI)


def _start_reader() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.reader"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={"MLFLOW_DISABLE_TELEMETRY": "true"} | child_environment(),
        text=True,
        **own_group(),
    )
