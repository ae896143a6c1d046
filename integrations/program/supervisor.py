"""Starting programs so that nothing of them outlives its trial, or the search."""

from __future__ import annotations

import contextlib
import math
import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence

import psutil

from woatune.operating_system import own_group

from ..system.processes import child_environment
from . import guardian
from .family import Family
from .guardian import SUPERVISOR_VARIABLE

FOLDER_VARIABLE = "WOATUNE_TRIAL_DIR"

_CHUNK_BYTES = 1 << 16  # what a pipe holds
_LAST_WORDS_SECONDS = 1.0  # for a `tee` or a logger that the program has left behind
_PID_MEMORY_SECONDS = 10.0  # for so long, no id of a process is taken to be given out twice


class Supervisor:
    """Starts the programs of one search. A program that is stopped gets `grace` seconds to save."""

    def __init__(self, grace: float) -> None:
        self.grace, self._id, self._since = grace, uuid.uuid4().hex, psutil.Process().create_time()
        self._leaders: set[int] = set()
        self._listing: tuple[float, Collection[int]] = time.monotonic(), psutil.pids()
        self._guardian = subprocess.Popen(
            [sys.executable, "-P", "-m", guardian.__name__, self._id, str(self._since), str(grace)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=child_environment(),
            bufsize=0,
            **own_group(),
        )

    def run(
        self,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        hear: Callable[[bytes], None],
        stop: Stop,
    ) -> int | None:
        """Run a program until all its processes are gone. Its exit status, or None if stopped.

        `hear` gets both of its streams, in the order of writing, and no bytes at their end.
        """
        marks = {SUPERVISOR_VARIABLE: self._id, FOLDER_VARIABLE: environment[FOLDER_VARIABLE]}
        listed_at, before = self._listing
        process = subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**environment, **marks},
            bufsize=0,
            **own_group(),
        )
        self._tell_guardian(process.pid)
        self._leaders.add(process.pid)
        listener = _in_background(_listen, process, hear)
        waiter = _in_background(stop.wake_after, process.wait)
        stop.sleep()
        if (status := process.returncode) is not None:
            listener.join(min(_LAST_WORDS_SECONDS, max(stop.kill_at - time.monotonic(), 0)))
        # Looking at every process of a large machine would take longer than a short trial.
        now = time.monotonic()
        strangers = before if now - listed_at < _PID_MEMORY_SECONDS else ()
        family = Family([process.pid], marks, self._since, strangers, self._leaders)
        family.end(lambda: min(now + self.grace, stop.kill_at))
        self._listing = now, family.listing
        self._leaders.discard(process.pid)
        self._tell_guardian(-process.pid)
        for thread in (waiter, listener):  # neither may wait for a process that was beyond reach
            thread.join(_LAST_WORDS_SECONDS)
        return status

    def wait_for_earlier(self, folder: str, since: float, stop: Stop) -> None:
        """A trial of a search that was killed may still be saving to its folder."""
        deadline = time.monotonic() + self.grace
        family = Family((), {FOLDER_VARIABLE: folder}, since)
        family.wait_then_kill(lambda: min(deadline, stop.kill_at))

    def close(self, *, is_idle: bool) -> None:
        """Unless it `is_idle`, the guardian ends what still runs."""
        assert self._guardian.stdin is not None
        self._guardian.stdin.close()
        if is_idle:
            self._guardian.kill()
            self._guardian.wait()

    def _tell_guardian(self, news: int) -> None:
        assert self._guardian.stdin is not None
        with contextlib.suppress(OSError, ValueError):
            self._guardian.stdin.write(b"%+d\n" % news)


class Stop:
    """When a program is asked to end, and when it is killed at the latest, by `time.monotonic`.

    The program's own thread keeps to these, whatever holds up the loop.
    """

    def __init__(self, ask_at: float, kill_at: float) -> None:
        self.ask_at, self.kill_at, self._wake = ask_at, kill_at, threading.Event()

    def ask(self, kill_at: float = math.inf) -> None:
        """Now. `kill_at` cuts the time to save short."""
        self.kill_at = min(self.kill_at, kill_at)
        self._wake.set()

    def wake_after(self, wait: Callable[[], object]) -> None:
        wait()
        self._wake.set()

    def sleep(self) -> None:
        while (seconds := self.ask_at - time.monotonic()) > 0:
            if self._wake.wait(min(seconds, threading.TIMEOUT_MAX)):
                return


def _listen(process: subprocess.Popen[bytes], hear: Callable[[bytes], None]) -> None:
    assert process.stdout is not None
    with process.stdout as pipe:
        while chunk := os.read(pipe.fileno(), _CHUNK_BYTES):
            hear(chunk)
    hear(b"")


def _in_background(function: Callable[..., object], *arguments: object) -> threading.Thread:
    (thread := threading.Thread(target=function, args=arguments, daemon=True)).start()
    return thread
