"""All workers' results, each of which is fetched once."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from woatune import Trial

from . import wire
from .connection import Connection

_MOST_NAMED = 300  # trials in one query, which stays within the 4 kB that any proxy takes


class FetchedResults:
    """`params_of` reads the parameters of a trial's record."""

    def __init__(self, connection: Connection, params_of: Callable[[Any], dict[str, Any]]) -> None:
        self._connection, self._params_of, self._lock = connection, params_of, threading.Lock()
        self.by_number: dict[int, Trial | None] = {}
        """None for a trial that expired."""

    def fetch(self) -> list[Trial]:
        """The results by number, after asking for those of later and of unfinished trials."""
        with self._lock:
            known, end = self.by_number, max(self.by_number, default=-1) + 1
            missing = [number for number in range(end + 1) if number not in known]
            *named, offset = missing[: _MOST_NAMED + 1]
            query = {"offset": offset, "also": named, "ended": True, "full": True}
            for record in self._connection.call("GET", "/trials", **query):
                known[record["number"]] = self._load(record)
            return [trial for number in sorted(known) if (trial := known[number])]

    def _load(self, record: Any) -> Trial | None:
        is_expired = record["state"] == "expired"
        return None if is_expired else wire.load_trial(record, self._params_of(record))
