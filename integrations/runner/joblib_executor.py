"""Work through joblib: in this process, in its pool, or on a Dask cluster."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import joblib
from joblib.parallel import get_active_backend

from .work import Answer, Executor, Work
from .workers import Workers

_idle_helpers: list[Workers] = []


class JoblibExecutor(Executor):
    """It takes any number of pieces, and `wait` runs them all. So it suits batches only.

    `parallel` and `delayed` are joblib's, or a library's own versions of them.
    """

    has_room = True

    def __init__(self, subject: Any, parallel: Any, delayed: Any = joblib.delayed) -> None:
        self.n_workers = joblib.effective_n_jobs(parallel.n_jobs)
        self._delayed, self._queue = delayed, list[Work]()
        self._fetch: Callable[[], Any] = partial(_itself, subject)
        with ExitStack() as stack:
            client: Any = getattr(get_active_backend()[0], "client", None)
            if hasattr(client, "register_plugin"):  # on Dask, each worker receives it only once
                from .dask_sharing import on_every_worker

                self._fetch = stack.enter_context(on_every_worker(client, subject))
            self._parallel = stack.enter_context(parallel)
            self._stack = stack.pop_all()

    def submit(self, work: Work) -> None:
        self._queue.append(work)

    def wait(self, wake_at: float, end: float) -> list[Answer]:
        pieces, self._queue = self._queue, []
        outcomes = self._parallel(self._delayed(_run)(self._fetch, work) for work in pieces)
        return [Answer(work, *outcome) for work, outcome in zip(pieces, outcomes, strict=True)]

    def close(self) -> None:
        self._stack.close()


def _itself(subject: Any) -> Any:
    return subject


def _run(fetch: Callable[[], Any], work: Work) -> tuple[Any, Exception | None, float]:
    subject = fetch()
    if math.isfinite(work.seconds):
        answer = _run_in_a_helper(subject, work)
        return answer.value, answer.error, answer.seconds
    with ExitStack() as stack:
        if is_on_cluster():  # or each `n_jobs=None` inside would send tasks across the cluster
            stack.enter_context(joblib.parallel_config(backend="threading", n_jobs=1))
        started = time.monotonic()
        return work.function(subject, *work.args), None, time.monotonic() - started


def _run_in_a_helper(subject: Any, work: Work) -> Answer:
    """A cluster's worker cannot be stopped, but a process of its own can."""
    helper = None
    with suppress(IndexError):
        helper = _idle_helpers.pop()
    # A fork would keep the cluster's connections open.
    helper = helper or Workers([], 1, start_method="spawn")
    handing_over = Work(list.append, (subject,))  # first, as its imports are no part of the limit
    limited = replace(work, function=_on_what_was_handed_over, args=(work.function, *work.args))
    try:
        first, answer = helper.run_all([handing_over, limited])
    except BaseException:
        helper.close()
        raise
    _idle_helpers.append(helper)
    return first if first.error else answer


def _on_what_was_handed_over(kept: list[Any], function: Callable[..., Any], *args: Any) -> Any:
    return function(kept.pop(), *args)


def is_on_cluster() -> bool:
    """Whether joblib's active back end is any but its own local ones."""
    backend = get_active_backend()[0]
    return hasattr(backend, "client") or not type(backend).__module__.startswith("joblib.")


@contextmanager
def dask_backend(address: str) -> Iterator[None]:
    """Run searches on the cluster whose scheduler is at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask. Install woatune with its `dask` extra: "
            "pip install '.[dask]' in a clone."
        ) from None
    try:
        client = Client(address, timeout=10)
    except OSError:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from None
    with client, joblib.parallel_config(backend="dask", n_jobs=1):
        yield
