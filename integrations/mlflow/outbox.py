"""The outbox holds a journal for each search that the store may not have in full.

A journal is a folder with a log of events, whose first line is a header, and with their files.
The search holds the folder's lock while it runs.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import tempfile
import uuid
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from woatune import stored
from woatune.files import write_atomically
from woatune.trial import Trial

from .entries import Point, is_altered, points

# Version 2 added costs, curves and the chosen trial, and version 3 repeats.
FORMAT, FORMAT_VERSION = "woatune outbox", 3
LOG, PROGRESS = "events.jsonl", "progress.jsonl"


def default_outbox() -> Path:
    return Path(os.environ.get("WOATUNE_OUTBOX") or ".woatune-outbox").resolve()


def create_journal(outbox: Path, header: dict[str, Any]) -> tuple[Path, Any]:
    """Its folder, and the lock, which is held."""
    name = f"{header['search_id']}-{uuid.uuid4().hex[:12]}"
    try:
        (folder := outbox / name).mkdir(parents=True)
    except OSError:  # a read-only working folder must not stop a search
        (folder := Path(tempfile.mkdtemp(prefix="woatune-outbox-")) / name).mkdir()
    (lock := FileLock(folder / "lock", thread_local=False)).acquire()
    write_atomically(folder / LOG, to_line({"format": FORMAT, "version": FORMAT_VERSION} | header))
    return folder, lock


def to_line(event: dict[str, Any]) -> str:
    return json.dumps(stored.to_json(event)) + "\n"


class Journal:
    """All that one process has recorded of a search. `time` is that of its last event, in ms."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.log, self._offset, header = folder, folder / LOG, 0, None
        with self.log.open("rb") as file, contextlib.suppress(ValueError):
            header = stored.from_json(json.loads(file.readline()))
        self.header = stored.check_document(header, FORMAT, FORMAT_VERSION, str(self.log))
        self.trials: dict[int, Trial] = {}
        self.killed, self.altered = set[int](), set[int]()
        self.params, self.tags = self.header["params"], dict[str, Any]()
        self.metrics: list[Point] = []
        self.uploads: dict[Path, str] = {}
        self.space = self.best_trial = self.status = None
        self.read()

    def read(self) -> bool:
        """Take in new events, and say whether there were any. A torn line loses only itself."""
        with self.log.open("rb") as file:
            file.seek(self._offset)
            lines = file.read().split(b"\n")[:-1]
        for line in lines:
            self._offset += len(line) + 1
            with contextlib.suppress(ValueError):
                self._take(stored.from_json(json.loads(line)))
        return bool(lines)

    def _take(self, event: dict[str, Any]) -> None:
        self.time: int = event["time"]
        match event.get("event"):
            case "trial":
                times = {k: event["trial"][k] or self.time / 1000 for k in ("started", "finished")}
                trial = Trial(**event["trial"] | times)
                self.trials[trial.number] = trial
                if event["killed"]:
                    self.killed.add(trial.number)
                if is_altered(trial.params) or is_altered(trial.details):
                    self.altered.add(trial.number)
            case "values":
                self.params, self.tags = event["params"] | self.params, self.tags | event["tags"]
                self.metrics += points(event["metrics"], self.time)
            case "space":
                self.space = event["space"]
                self.params = {f"space.{k}": v for k, v in event["space"].items()} | self.params
            case "files" | "model":
                self.uploads[self.folder / Path(event["folder"]).name] = event["event"]
            case "best":
                self.best_trial = event["number"]
            case "finish":
                self.status = event["status"]

    def add_trials_of(self, other: Journal) -> None:
        self.trials = other.trials | self.trials
        self.killed, self.altered = self.killed | other.killed, self.altered | other.altered

    def is_running(self) -> bool:
        if self.status is not None:
            return False
        with contextlib.suppress(Timeout), FileLock(self.folder / "lock", timeout=0):
            return False
        return True


def remove_journal(folder: Path) -> None:
    (folder / LOG).unlink(missing_ok=True)  # first, so that nobody finds half a journal
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):  # other searches may still use the outbox
        folder.parent.rmdir()
