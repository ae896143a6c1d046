"""When a command's time budget began."""

import sys
import time

from ..runner.budget import Clock


def is_own_process(command: str) -> bool:
    """Whether the process was started for this command, rather than a program calling it."""
    return sys.argv[1:2] == [command]


def command_clock(command: str, budget: float | None) -> Clock:
    """The start-up of the command's own process counts against the budget."""
    return Clock(budget, time.monotonic() - (time.process_time() if is_own_process(command) else 0))
