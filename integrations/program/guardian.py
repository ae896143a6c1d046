"""The process that ends the programs of a search that could not, because it was killed.

Its standard input has a line `+PID` for each program that starts, and `-PID` for each that has
ended. The system closes that input when the search's process dies, however it dies.
"""

from __future__ import annotations

import signal
import sys
import time

from woatune.operating_system import ENDING_SIGNALS

from .family import Family

SUPERVISOR_VARIABLE = "WOATUNE_SUPERVISOR"


def guard(supervisor: str, since: float, grace: float) -> None:
    for number in (signal.SIGINT, *ENDING_SIGNALS):  # a scheduler signals every process of a job
        signal.signal(number, signal.SIG_IGN)
    leaders = set[int]()
    for news in map(int, sys.stdin):
        leaders = leaders | {news} if news > 0 else leaders - {-news}
    family = Family(leaders, {SUPERVISOR_VARIABLE: supervisor}, since)
    deadline = time.monotonic() + grace
    family.end(lambda: deadline)


if __name__ == "__main__":
    guard(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
