"""Processes that each keep an object, and run its methods within a time limit.

Only the end of its process stops compiled code such as libsvm.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import joblib
from joblib.externals import loky

_BROKEN_BY_FORK = ("cupy", "jax", "tensorflow", "torch")


class FitError(Exception):
    """A call raised, or its process died."""


@dataclass(frozen=True)
class Call:
    """`method` gets the worker's object and `args`. `deadline` is on the monotonic clock."""

    method: Callable[..., Any]
    args: tuple[Any, ...]
    deadline: float


class Worker:
    """Its process starts with the first call, and afresh after one that was stopped."""

    def __init__(self, subject: Any) -> None:
        self._subject = subject
        self._process: Any = None
        self.connection: Any = None
        self.deadline = 0.0

    def submit(self, call: Call) -> None:
        if self._process is None:
            # A fork needs neither imports nor a copy of the data, which saves seconds.
            forks = sys.platform == "linux" and sys.modules.keys().isdisjoint(_BROKEN_BY_FORK)
            context: Any = (
                multiprocessing.get_context("fork") if forks else loky.backend.get_context("loky")
            )
            self.connection, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(self._subject, theirs))
            # Python warns of a fork beside threads. Ours only wait, and a call that hangs is ended.
            with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                process.start()
            self._process = process
        self.deadline = call.deadline
        with contextlib.suppress(OSError):  # `answer` reports a process that has died
            self.connection.send_bytes(cloudpickle.dumps((call.method, call.args)))

    def answer(self) -> Any:
        """The call's result. Raises TimeoutError, and stops the call, if it has none yet."""
        if not self.connection.poll():
            self.stop()
            raise TimeoutError
        try:
            error, result = cloudpickle.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            self.stop()
            raise FitError("The fit's process died, perhaps for lack of memory.") from None
        if error:
            raise FitError(error)
        return result

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            process.join()
            self.connection.close()


def first_due(busy: Collection[Worker], end: float) -> Worker:
    """Wait for a worker that has answered or has passed its deadline, at most until `end`."""
    earliest = min(busy, key=lambda worker: worker.deadline)
    seconds = min(max(min(earliest.deadline, end) - time.monotonic(), 0), 1e6)
    ready = wait([worker.connection for worker in busy], seconds)
    return next((worker for worker in busy if worker.connection in ready), earliest)


def _serve(subject: Any, connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    for name in ("SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGTERM), signal.SIG_DFL)
    warnings.simplefilter("ignore")  # poor candidates often fail to converge
    # OpenMP's threads do not survive a fork, and only a new thread gets new ones.
    thread = threading.Thread(target=_answer_calls, args=(subject, connection), daemon=True)
    parent = os.getppid()
    thread.start()
    while thread.is_alive() and os.getppid() == parent:
        thread.join(0.2)
    os._exit(0)


def _answer_calls(subject: Any, connection: Any) -> None:
    # Processes that a fit started would outlive its own.
    with joblib.parallel_config(backend="threading"), contextlib.suppress(EOFError, OSError):
        while True:
            method, args = cloudpickle.loads(connection.recv_bytes())
            try:
                answer = cloudpickle.dumps((None, method(subject, *args)))
            except Exception as error:
                cause = " ".join(f"{type(error).__name__}: {error}".split())
                answer = cloudpickle.dumps((cause, None))
            sys.stdout.flush()  # the process ends without it
            connection.send_bytes(answer)
