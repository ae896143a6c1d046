"""What is still to be sent to MLflow: a folder a search, with a log of events and their files."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import tempfile
import threading
import uuid
from pathlib import Path
from typing import Any

from filelock import FileLock

from woatune import stored

FORMAT, FORMAT_VERSION = "woatune outbox", 1

Event = dict[str, Any]


def default_outbox() -> Path:
    return Path(os.environ.get("WOATUNE_OUTBOX") or ".woatune-outbox").resolve()


class Parcel:
    """One search's folder. The first line of its log is a header that describes the search."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._log = folder / "events.jsonl"
        self._offset = 0
        self._writing = threading.RLock()

    @classmethod
    def create(cls, outbox: Path, header: Event) -> Parcel:
        name = uuid.uuid4().hex
        try:
            (folder := outbox / name).mkdir(parents=True)
        except OSError:  # a read-only working folder must not stop a search
            folder = Path(tempfile.mkdtemp(prefix="woatune-outbox-")) / name
            folder.mkdir()
        parcel = cls(folder)
        parcel.append({"format": FORMAT, "version": FORMAT_VERSION, **header})
        return parcel

    @classmethod
    def find_all(cls, outbox: Path) -> list[Parcel]:
        """Oldest first."""
        logs = sorted(outbox.glob("*/events.jsonl"), key=lambda log: log.stat().st_mtime)
        return [cls(log.parent) for log in logs]

    def append(self, event: Event) -> None:
        line = json.dumps(stored.to_json(event)) + "\n"
        with self._writing, self._log.open("a") as file:
            file.write(line)

    def new_folder(self) -> Path:
        """A place for an event's files."""
        return Path(tempfile.mkdtemp(prefix="files-", dir=self.folder))

    def read_new(self) -> list[Event]:
        """The whole lines added since the last call, the header first."""
        with self._log.open("rb") as file:
            file.seek(self._offset)
            whole_lines = file.read().rpartition(b"\n")[0]
        events = [stored.from_json(json.loads(line)) for line in whole_lines.splitlines()]
        if not self._offset:
            header = events[0] if events else None
            stored.check_document(header, FORMAT, FORMAT_VERSION, str(self._log))
        self._offset += len(whole_lines) + 1 if whole_lines else 0
        return events

    def lock(self) -> FileLock:
        """Held by whoever is sending the parcel."""
        return FileLock(self.folder / "lock", timeout=0)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):  # other searches may still use the outbox
            self.folder.parent.rmdir()
