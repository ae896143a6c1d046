"""The sending process: it follows parcels as they grow, in a thread each.

It reads requests from standard input and reports on standard output, as lines of JSON. If the
tuning process dies, it sends what is left and marks the searches as killed.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any, TextIO

from .delivery import CLIENT_SETTINGS, Delivery
from .outbox import Parcel
from .uris import redact

_POLL_SECONDS, _RETRY_SECONDS = 0.05, 3.0


class _Follower(threading.Thread):
    def __init__(self, folder: str, uri: str, replies: _Replies) -> None:
        super().__init__()
        self._parcel, self._uri, self._replies = Parcel(Path(folder)), uri, replies
        self._delivery = Delivery(self._parcel, uri, reopen=True, report=self._report)
        self.last_try = threading.Event()
        self._abandoned = False

    def abandon(self) -> None:
        self._abandoned = True
        self.last_try.set()

    def hold_turn(self) -> None:
        """Keep a resumed search waiting, or both would log the same trials."""
        if self.is_alive():
            with contextlib.suppress(TimeoutError):
                self._delivery.turn.acquire(timeout=1)

    def run(self) -> None:
        delivered = False
        try:
            with self._parcel.lock():
                delivered = self._deliver()
            if delivered:
                self._parcel.remove()
        finally:
            self._report(outcome="sent" if delivered else "kept")

    def _deliver(self) -> bool:
        while True:
            is_last = self.last_try.is_set()
            try:
                if self._delivery.send(abandoned=self._abandoned):
                    return True
                time.sleep(_POLL_SECONDS)
            except Exception as error:
                self._report(error=str(error) or repr(error))
                if is_last:
                    return False
                self.last_try.wait(_RETRY_SECONDS)

    def _report(self, **news: Any) -> None:
        for key in news.keys() & {"error", "refused"}:
            news[key] = redact(self._uri, news[key])[:300]
        self._replies.send({"folder": str(self._parcel.folder), **news})


class _Replies:
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock = stream, threading.Lock()

    def send(self, message: dict[str, Any]) -> None:
        with self._lock, contextlib.suppress(OSError):  # nobody may be listening any more
            self._stream.write(json.dumps(message) + "\n")
            self._stream.flush()


def main() -> None:
    for name, value in CLIENT_SETTINGS.items():
        os.environ.setdefault(name, value)
    replies = _Replies(os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)  # whatever MLflow prints must not pass for a reply
    followers: dict[str, _Follower] = {}
    try:
        for line in sys.stdin:
            request = json.loads(line)
            if "uri" in request:
                followers = {name: each for name, each in followers.items() if each.is_alive()}
                with contextlib.suppress(FileNotFoundError):
                    followers[request["folder"]] = _Follower(**request, replies=replies)
                    followers[request["folder"]].start()
            elif request["folder"] in followers:
                followers[request["folder"]].last_try.set()
    finally:
        for follower in followers.values():
            follower.abandon()
        for follower in followers.values():
            follower.hold_turn()
        for follower in followers.values():
            follower.join()
    os._exit(0)  # MLflow's own shutdown has nothing left to do, and is slow


if __name__ == "__main__":
    main()
