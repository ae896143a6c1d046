"""Finding and ending all the processes that a program has started."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Collection, Container, Mapping

import psutil

from woatune.operating_system import group_of, kill_group, session_of, terminate_group

_PAUSE = 0.02
_KILL_PATIENCE = 5.0  # seconds; a process that waits for a stuck driver cannot even be killed


class Family:
    """The sessions of `leaders`, the processes whose environment has `marks`, and their offspring.

    The marks find one that has left its session and lost its parent, as a daemon does. They are
    sought only in processes that began `since` that time. `strangers` need no look at all, nor do
    the sessions of `other_leaders`.
    """

    def __init__(
        self,
        leaders: Collection[int],
        marks: Mapping[str, str],
        since: float,
        strangers: Collection[int] = (),
        other_leaders: Container[int] = (),
    ) -> None:
        self._leaders, self._marks, self._since = leaders, marks, since
        self._other_leaders = other_leaders
        self.listing: Collection[int] = ()
        """Every process of the machine, at the latest look."""
        self._seen, self._members = {os.getpid(), *strangers}, dict[int, psutil.Process]()

    def end(self, deadline: Callable[[], float]) -> None:
        """Signal each once, as a second signal could break into its saving, and kill what stays."""
        if not (members := self.living()):  # first, while children still name their parents
            return
        for leader in self._leaders:
            terminate_group(leader)
        for member in members:
            with contextlib.suppress(psutil.Error):
                if group_of(member.pid) not in self._leaders:
                    member.terminate()
        self.wait_then_kill(deadline)

    def wait_then_kill(self, deadline: Callable[[], float]) -> None:
        """Returns once all are gone. The deadline, by `time.monotonic`, may move meanwhile."""
        while self.living() and time.monotonic() < deadline():
            time.sleep(_PAUSE)
        until = time.monotonic() + _KILL_PATIENCE
        while (members := self.living()) and time.monotonic() < until:
            for leader in self._leaders:
                kill_group(leader)
            for member in members:
                with contextlib.suppress(psutil.Error):
                    member.kill()
            time.sleep(_PAUSE / 10)

    def living(self) -> list[psutil.Process]:
        while True:
            self._look_at_newcomers()
            if living := [each for each in self._members.values() if _is_alive(each)]:
                return living
            if not self._members:
                return []
            self._members.clear()  # one of them may have started another just before it ended

    def _look_at_newcomers(self) -> None:
        self.listing = psutil.pids()
        newcomers, parents = set(self.listing) - self._seen, {}
        self._seen |= newcomers
        for pid in newcomers:
            session = session_of(pid)
            if session not in self._leaders and session in self._other_leaders:
                continue
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                if pid in self._leaders or session in self._leaders:
                    self._members[pid] = process
                elif process.create_time() >= self._since:
                    parents[process] = process.ppid()
                    if self._marks.items() <= process.environ().items():
                        self._members[pid] = process
        while offspring := [each for each, parent in parents.items() if parent in self._members]:
            for each in offspring:
                self._members[each.pid] = each
                del parents[each]


def _is_alive(process: psutil.Process) -> bool:
    """A zombie holds nothing, and in a container without an init process it stays for ever.

    One whose other threads still run is not dead yet.
    """
    with contextlib.suppress(psutil.Error):
        is_zombie = process.status() == psutil.STATUS_ZOMBIE
        return bool(process.is_running() and (not is_zombie or process.num_threads() > 1))
    return False
