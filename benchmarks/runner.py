"""Runs jobs in parallel, and keeps each result on disk so that an interrupted run can go on."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from woatune import __version__, stored
from woatune.files import write_atomically

FORMAT, FORMAT_VERSION = "woatune benchmark", 1

Result = dict[str, Any]


class Job(Protocol):
    """One run. Its repr identifies it in the journal, so it must show every setting."""

    def run(self) -> Result: ...


def run_jobs(
    jobs: Sequence[Job],
    journal: Path | None = None,
    workers: int = 1,
    on_progress: Callable[[int], None] = lambda done: None,
) -> list[Result]:
    """The jobs' results, in order. Those already in `journal` are not run again."""
    results = read_journal(journal) if journal else {}
    missing = list({_key(job): job for job in jobs if _key(job) not in results}.values())
    done = len(jobs) - len(missing)
    on_progress(done)
    pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
    with journal.open("a") if journal else contextlib.nullcontext() as file:
        for key, result in pool(delayed(_run)(job) for job in missing):
            results[key] = result
            if file:
                # The line break comes first, so a line torn by a kill spoils only itself.
                file.write("\n" + json.dumps({"job": key, "result": stored.to_json(result)}))
                file.flush()
            done += 1
            on_progress(done)
    return [results[_key(job)] for job in jobs]


def read_journal(path: Path) -> dict[str, Result]:
    """Results by job; a journal that does not exist is begun."""
    if not path.exists():
        write_atomically(path, json.dumps({"format": FORMAT, "version": FORMAT_VERSION}))
    header, entries = stored.read_lines(path)
    stored.check_document(header, FORMAT, FORMAT_VERSION, str(path))
    return {entry["job"]: stored.from_json(entry["result"]) for entry in entries}


def _key(job: Job) -> str:
    return f"{__version__} {job!r}"


def _run(job: Job) -> tuple[str, Result]:
    with threadpool_limits(1):
        return _key(job), job.run()
