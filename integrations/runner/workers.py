"""Local processes that each keep a subject and run work on it.

Only the end of its process stops compiled code such as libsvm. A worker is a fork where that is
safe, since a fork needs neither imports nor a copy of the data, and else a new interpreter.
"""

from __future__ import annotations

import contextlib
import math
import os
import socket
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle
import joblib

from woatune import operating_system
from woatune.operating_system import ForkedProcess

from ..system.processes import child_environment
from .work import Answer, Executor, OutOfTimeError, Work, WorkerDiedError

START_METHOD = "WOATUNE_START_METHOD"
"""The environment variable that makes every worker a `fork`, or a `spawn` of a new interpreter."""

_LONGEST_WAIT = 1e6  # seconds; the system's own limit is not far above
_TOO_SHORT_TO_SPAWN = 10  # seconds, of which a new interpreter's imports would take too many
_HUNG_AFTER = 1  # seconds, in which a fork beside foreign threads must get through its warm-up
_AWAITS_SUBJECT, _READY = b"awaits subject", b"ready"

WarmUp = Callable[[Any], object]


class Workers(Executor):
    """`warm_up` gets the subject in each new worker, before that counts as started.

    By default a worker is a fork on Linux, unless compiled code has threads in this process. Pass
    `start_method` "fork" only for work that is known to need none of those threads. With only
    seconds left, a fork is tried all the same, and kept if `warm_up` does not hang in it.
    """

    def __init__(
        self,
        subject: Any,
        n_workers: int,
        *,
        warm_up: WarmUp = lambda _: None,
        start_method: str | None = None,
    ) -> None:
        method = os.environ.get(START_METHOD) or None
        if method not in (None, "spawn", *["fork"] * operating_system.CAN_FORK):
            raise ValueError(f"{START_METHOD} must be spawn, or on Linux fork; got {method!r}.")
        self.n_workers, self._subject, self._warm_up = n_workers, subject, warm_up
        self._may_fork = operating_system.CAN_FORK and "spawn" not in (method, start_method)
        self._must_fork = "fork" in (method, start_method)
        self._has_fork_hung = False
        self._workers: list[_Worker] = []

    @property
    def has_room(self) -> bool:
        return any(worker.is_free for worker in self._workers)

    def submit(self, work: Work) -> None:
        free = [worker for worker in self._workers if worker.is_free]
        next((worker for worker in free if worker.latest is work.follows), free[0]).begin(work)
        work.follows = None  # or each piece would keep all before it alive

    def wait(self, wake_at: float, end: float) -> list[Answer]:
        while len(self._workers) < self.n_workers and time.monotonic() < end:
            self._workers.append(self._start(end - time.monotonic()))
        active = [worker for worker in self._workers if not worker.is_free]
        until = min([wake_at, end, *(worker.deadline for worker in active)])
        seconds = min(max(until - time.monotonic(), 0), _LONGEST_WAIT)
        speaking = wait([worker.connection for worker in active], seconds)
        answers = [
            worker.listen() if worker.connection in speaking else worker.stop_if_overdue(end)
            for worker in active
        ]
        for worker in active:
            if worker.start_error and isinstance(worker.process, ForkedProcess):
                raise ValueError(f"A worker could not start ({worker.start_error}).")
            if worker.start_error:
                self._give_up_spawning(worker.start_error)
            elif time.monotonic() >= worker.ready_by:
                self._has_fork_hung = True
                worker.stop()
        self._workers = [worker for worker in self._workers if not worker.connection.closed]
        return [answer for answer in answers if answer is not None]

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()

    def _start(self, seconds_left: float) -> _Worker:
        if self._may_fork:
            worker = _Worker.forked(self._subject, self._warm_up)
            if self._must_fork or not operating_system.has_foreign_threads():
                return worker
            if seconds_left < _TOO_SHORT_TO_SPAWN and not self._has_fork_hung:
                worker.ready_by = time.monotonic() + _HUNG_AFTER
                return worker
            worker.stop()
        try:
            return _Worker.spawned(cloudpickle.dumps((self._subject, self._warm_up)))
        except Exception as error:
            self._give_up_spawning(f"{type(error).__name__}: {error}")
            return self._start(seconds_left)

    def _give_up_spawning(self, cause: str) -> None:
        """A fork may hang until its time limit, which is still better than no search."""
        if not self._may_fork:
            raise ValueError(
                f"A worker could not start ({cause}). Check that the model, the data and the "
                "scorer can be pickled, and that a new Python can import their classes."
            )
        self._must_fork = True


class _Worker:
    """Our end of one process. A new interpreter still needs its `packed` subject."""

    def __init__(self, process: Any, ours: socket.socket, packed: bytes = b"") -> None:
        ours.setblocking(True)  # a default timeout of the user's would apply here too
        self.process, self.connection, self._packed = process, Connection(ours.detach()), packed
        self._is_ready, self.start_error = False, ""
        self._work: Work | None = None
        self.latest: Work | None = None
        self._begun, self.ready_by = -math.inf, math.inf

    @classmethod
    def forked(cls, subject: Any, warm_up: WarmUp) -> _Worker:
        ours, theirs = socket.socketpair()

        def serve() -> None:
            ours.close()  # or it would never see us go
            _serve(theirs, lambda _: (subject, warm_up))

        with theirs:
            return cls(ForkedProcess(serve), ours)

    @classmethod
    def spawned(cls, packed: bytes) -> _Worker:
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()"]
        with theirs:
            process = operating_system.start_connected(command, child_environment(), theirs)
        return cls(process, ours, packed)

    @property
    def is_free(self) -> bool:
        return self._is_ready and self._work is None

    @property
    def deadline(self) -> float:
        work = self._work
        return self.ready_by if work is None else min(work.deadline, self._begun + work.seconds)

    def begin(self, work: Work) -> None:
        self._work, self.latest, self._begun = work, work, time.monotonic()
        self._send(cloudpickle.dumps((work.function, work.args)))

    def listen(self) -> Answer | None:
        try:
            message = self.connection.recv_bytes()
        except (EOFError, OSError):
            message = None
        if not self._is_ready:
            self._go_on_starting(message)
            return None
        if message is None:
            return self._end(WorkerDiedError("The fit's process died, perhaps for lack of memory."))
        assert self._work is not None
        work, self._work = self._work, None
        return Answer(work, *cloudpickle.loads(message))

    def stop_if_overdue(self, end: float) -> Answer | None:
        is_overdue = self._work is not None and time.monotonic() >= min(self.deadline, end)
        return self._end(OutOfTimeError()) if is_overdue else None

    def stop(self) -> None:
        if not self.connection.closed:
            self.process.kill()
            self.process.wait()
            self.connection.close()

    def _go_on_starting(self, message: bytes | None) -> None:
        if message == _AWAITS_SUBJECT:  # sent sooner, it would hold us up through its imports
            self._send(self._packed)
            self._packed = b""
        elif message == _READY:
            self._is_ready, self.ready_by = True, math.inf
        else:
            self.start_error = (
                message.decode() if message else "it died, perhaps for lack of memory"
            )
            self.stop()

    def _send(self, message: bytes) -> None:
        with contextlib.suppress(OSError):  # `listen` reports a process that has died
            self.connection.send_bytes(message)

    def _end(self, error: Exception) -> Answer:
        assert self._work is not None
        answer = Answer(self._work, error=error, seconds=time.monotonic() - self._begun)
        self.stop()
        return answer


def main() -> None:
    """What a new interpreter runs."""

    def fetch(connection: Connection) -> Any:
        connection.send_bytes(_AWAITS_SUBJECT)
        return cloudpickle.loads(connection.recv_bytes())

    _serve(operating_system.inherited_socket(), fetch)


def _serve(end: socket.socket, fetch: Callable[[Connection], tuple[Any, WarmUp]]) -> None:
    """Answer until the parent goes away, even in the middle of a piece."""
    end.setblocking(True)
    connection, parent = Connection(end.detach()), os.getppid()
    warnings.simplefilter("ignore")  # poor candidates often fail to converge
    # OpenMP's threads do not survive a fork, and only a new thread gets new ones.
    thread = threading.Thread(target=_answer, args=(connection, fetch), daemon=True)
    thread.start()
    while thread.is_alive() and operating_system.is_child_of(parent):
        thread.join(0.2)
    os._exit(0)


def _answer(connection: Connection, fetch: Callable[[Connection], tuple[Any, WarmUp]]) -> None:
    # Processes that a fit started would outlive its own, so it gets threads.
    with joblib.parallel_config(backend="threading"), contextlib.suppress(EOFError, OSError):
        try:
            subject, warm_up = fetch(connection)
            warm_up(subject)
        except Exception as error:
            connection.send_bytes(f"{type(error).__name__}: {error}".encode(errors="replace"))
            return
        connection.send_bytes(_READY)
        while True:
            connection.send_bytes(_packed_answer(subject, connection.recv_bytes()))


def _packed_answer(subject: Any, call: bytes) -> bytes:
    started = time.monotonic()
    try:
        function, args = cloudpickle.loads(call)
        return bytes(
            cloudpickle.dumps((function(subject, *args), None, time.monotonic() - started))
        )
    except Exception as error:
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
        return bytes(cloudpickle.dumps((None, _sendable(error), time.monotonic() - started)))
    finally:
        with contextlib.suppress(AttributeError, ValueError):
            sys.stdout.flush()  # the process ends without it


def _sendable(error: Exception) -> Exception:
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:  # such as one whose constructor takes other arguments than it keeps
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
