"""Repeats the step until a journal is sent, for `woatune sync` and as the background process.

That process takes journals from standard input, as a URI may hold a password, and reports in each
one's folder. It outlives the tuning process, and so also ends the runs of one that was killed.
"""

from __future__ import annotations

import contextlib
import gc
import json
import math
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from .outbox import PROGRESS, Journal
from .uris import is_server, redact

PATIENCE, _DETACHED_PATIENCE = 5.0, 30.0  # seconds of failing, once the search has ended


def send(
    journal: Journal, uri: str, hear: Callable[[Any], None], patience: float, *, follow: bool
) -> bool:
    """False if the store failed for `patience` seconds. With `follow`, a running search goes on."""
    from .store import ExperimentError, explain, verdict
    from .sync import Sync

    failing_since, n_stored = 0.0, 0

    def report(**news: Any) -> None:
        nonlocal failing_since, n_stored
        if news.get("n_stored", 0) > n_stored:
            failing_since, n_stored = 0, news["n_stored"]
        hear({k: redact(uri, v)[:500] if k in ("error", "refused") else v for k, v in news.items()})

    sync = Sync(journal, uri, report)
    while journal.log.exists():
        is_following = follow and journal.is_running()
        try:
            latest, failing_since = sync.step(), 0
            if latest and not follow:
                break
            earliest = min(latest, 0.1 if is_server(uri) else 2)  # a database likes large batches
        except Exception as error:  # each kind of store has errors of its own
            failing = time.monotonic() - (failing_since := failing_since or time.monotonic())
            failing = failing if verdict(error) == "retry" else math.inf
            if not journal.log.exists():  # another process was quicker
                break
            if failing >= min(1, patience):
                stalled = not is_following and failing > PATIENCE
                report(error=explain(error), stalled=stalled, fatal=type(error) is ExperimentError)
            if not is_following and failing >= patience:
                return False
            latest = earliest = min(0.1 + failing / 2, 10 if is_following else 1)
        started = time.monotonic()
        with contextlib.suppress(FileNotFoundError):
            while (waited := time.monotonic() - started) < latest:
                latest = earliest if journal.read() else latest
                if is_following and not journal.is_running():
                    break
                time.sleep(0.03 + waited / 100)
    return True


def _follow(folder: Path, uri: str, *, if_ended: bool) -> None:
    def hear(news: dict[str, Any]) -> None:
        with contextlib.suppress(OSError), (folder / PROGRESS).open("a") as file:
            file.write(json.dumps(news) + "\n")

    journal = Journal(folder)
    if not if_ended or (journal.header["tracking_uri"] == redact(uri) and not journal.is_running()):
        send(journal, uri, hear, _DETACHED_PATIENCE, follow=True)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # or collecting takes a third of the time of MLflow's import
    from .store import failing_fast

    os.environ.pop("MLFLOW_HTTP_REQUEST_MAX_RETRIES", None)
    with failing_fast(), ThreadPoolExecutor(sys.maxsize) as threads:
        for path, address, working_folder in map(json.loads, sys.stdin):
            with contextlib.suppress(OSError):  # MLflow needs one, and the last may be gone
                os.chdir(working_folder)
            # Also what a killed process of the same search has left.
            for each in Path(path).parent.glob(Path(path).name.partition("-")[0] + "-*"):
                threads.submit(_follow, each, address, if_ended=each != Path(path))
    os._exit(0)  # MLflow's own shutdown has nothing left to do, and is slow
