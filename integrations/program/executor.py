"""The executor whose pieces of work are programs. Each has a thread that waits for it."""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..runner.work import Answer, Executor, OutOfTimeError, Work
from .supervisor import Stop, Supervisor

_LONGEST_WAIT = 1.0  # seconds; on Windows, Ctrl-C does not break into a wait


@dataclass(frozen=True)
class Seat:
    """The subject of one piece of work: where its program runs, and how it is heard and stopped."""

    supervisor: Supervisor
    gpu: str | None
    report: Callable[[Any], None]
    stop: Stop


class ProgramExecutor(Executor):
    """Shares `gpus` evenly. A program that is stopped gets `grace` seconds to save.

    At the search's end it gets `last_grace`, which the budget must leave. Work whose program was
    stopped returns None.
    """

    def __init__(
        self, n_workers: int, gpus: Sequence[str], grace: float, last_grace: float
    ) -> None:
        self.n_workers, self._gpus, self._last_grace = n_workers, gpus, last_grace
        self._supervisor, self._thread_name = Supervisor(grace), f"program of {id(self)}"
        self._submitted: list[Work] = []
        self._seats: dict[Work, Seat] = {}
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()

    @property
    def has_room(self) -> bool:
        return len(self._submitted) + len(self._seats) < self.n_workers

    def submit(self, work: Work) -> None:
        """It starts at the next `wait`, by when the loop has saved the trial that it is for."""
        self._submitted.append(work)

    def stop(self, work: Work) -> None:
        """Its last answer comes once its processes are gone."""
        if work in self._seats:
            self._seats[work].stop.ask()

    def wait(self, wake_at: float, end: float) -> list[Answer]:
        while self._submitted:
            self._start(self._submitted.pop(0), end)
        answers, seconds = [], min(max(wake_at - time.monotonic(), 0), _LONGEST_WAIT)
        with contextlib.suppress(queue.Empty):
            answers.append(self._answers.get(timeout=seconds))
            # One ending at a time, or each free seat would wait for the proposals for all of them.
            for _ in range(self._answers.qsize()):
                answers += [] if answers[-1].is_last else [self._answers.get()]
        if answers and answers[-1].is_last:
            del self._seats[answers[-1].work]
        return answers

    def close(self) -> None:
        try:
            self._stop_all(math.inf)
        except KeyboardInterrupt:  # a second Ctrl-C takes away the time to save
            self._stop_all(time.monotonic())
        finally:
            self._supervisor.close(is_idle=not self._has_threads())

    def _stop_all(self, kill_at: float) -> None:
        for seat in self._seats.values():
            seat.stop.ask(kill_at)
        while self._has_threads():
            time.sleep(0.01)

    def _has_threads(self) -> bool:
        """`join` would take a thread for ended once Ctrl-C has broken into it."""
        return any(thread.name == self._thread_name for thread in threading.enumerate())

    def _start(self, work: Work, end: float) -> None:
        def report(news: Any) -> None:
            self._answers.put(Answer(work, news, is_last=False))

        load = Counter(seat.gpu for seat in self._seats.values())
        gpu = min(self._gpus, key=load.__getitem__, default=None)
        began = time.monotonic()
        stop = Stop(min(work.deadline, began + work.seconds, end), end + self._last_grace)
        seat = self._seats[work] = Seat(self._supervisor, gpu, report, stop)
        threading.Thread(
            target=self._run, args=(work, seat, began), name=self._thread_name, daemon=True
        ).start()

    def _run(self, work: Work, seat: Seat, began: float) -> None:
        value: Any = None
        error: Exception | None = None
        try:
            value = work.function(seat, *work.args)
            if value is None and time.monotonic() >= seat.stop.ask_at:
                error = OutOfTimeError()
        except Exception as caught:
            error = caught
        self._answers.put(Answer(work, value, error, time.monotonic() - began))
