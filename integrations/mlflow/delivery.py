"""Sends one parcel to its store, and starts over from what the store holds after any failure."""

from __future__ import annotations

import getpass
import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock, Timeout
from mlflow.exceptions import MlflowException

from .outbox import Event, Parcel
from .uris import redact, resolve_uri, with_password
from .writer import RunWriter

_FLUSH_EVERY = 50

# Asked to be quiet and to fail fast: retrying is this package's job.
CLIENT_SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


class Delivery:
    """`reopen` marks a finished parent as running again, as suits a live search."""

    def __init__(
        self,
        parcel: Parcel,
        uri: str,
        *,
        reopen: bool,
        report: Callable[..., None] = lambda **_: None,
    ) -> None:
        self._parcel, self._uri, self._reopen, self._report = parcel, uri, reopen, report
        self._header, *self._events = parcel.read_new()
        self._writer: RunWriter | None = None
        self._sent = 0
        # Workers on one machine take turns to create a store and to find or create a parent.
        name = hashlib.sha256(f"{getpass.getuser()} {uri}".encode()).hexdigest()[:16]
        self.turn = FileLock(
            Path(tempfile.gettempdir()) / f"woatune-{name}.lock", thread_local=False
        )

    def send(self, *, abandoned: bool = False) -> bool:
        """Send what is new, and say whether the search has ended.

        The search of an `abandoned` parcel ends here, as killed unless its log says otherwise.
        """
        try:
            if self._writer is None:
                with self.turn:
                    folder = self._parcel.folder
                    self._writer = RunWriter(self._uri, self._header, folder, reopen=self._reopen)
                self._sent = 0
                self._report(run_id=self._writer.run_id)
            self._events += self._parcel.read_new()
            for event in self._events[self._sent :]:
                self._report(uploading=event["event"] in ("files", "model"))
                self._apply(self._writer, event)
                self._sent += 1
                if self._sent % _FLUSH_EVERY == 0:
                    self._writer.flush()
            self._writer.flush()
            ended = any(event["event"] == "finish" for event in self._events[-1:])
            if abandoned and not ended:
                self._writer.finish("KILLED")
        except Exception:
            self._writer = None
            raise
        return ended or abandoned

    def _apply(self, writer: RunWriter, event: Event) -> None:
        try:
            writer.apply(event)
        except MlflowException as error:
            # A value that the store will never take must not block all that comes after it.
            if error.error_code != "INVALID_PARAMETER_VALUE":
                raise
            self._report(refused=str(error))


def send_kept(parcel: Parcel, uri: str | None) -> str:
    """Send a parcel that was left in the outbox, remove it, and say what was done."""
    (header, *_) = Parcel(parcel.folder).read_new()
    uri = with_password(resolve_uri(uri or header["tracking_uri"]))
    try:
        with parcel.lock():
            Delivery(parcel, uri, reopen=False).send(abandoned=True)
    except Timeout:
        return f"{header['run_name']} is being sent by its own search."
    except Exception as error:  # each kind of store has errors of its own
        raise ValueError(
            f"MLflow at {redact(uri)} cannot be reached, so the outbox is kept. "
            f"Cause: {redact(uri, str(error))[:300]}"
        ) from None
    parcel.remove()
    return f"Sent {header['run_name']} to {redact(uri)}."
