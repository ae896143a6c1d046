"""Every call that only POSIX has, with the Windows way beside it.

The Windows ways follow Python's documentation, and no test runs them on Windows.
"""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

# Beside Ctrl-C, the signals that ask a process to end.
if sys.platform == "win32":
    ENDING_SIGNALS = signal.SIGTERM, signal.SIGBREAK
else:
    ENDING_SIGNALS = signal.SIGTERM, signal.SIGHUP

CAN_FORK = sys.platform == "linux"
"""macOS has the call, but its own frameworks do not survive it."""

_REPLACE_TRIES, _REPLACE_PAUSE = 50, 0.1  # a reader or a virus scanner lets go within seconds
_CONTROL_C_EXIT = 0xC000013A  # the one status by which Windows tells of such an end
_ALLOCATOR_THREAD = "jemalloc"  # which pyarrow starts on import, and which is built for forks


def replace_file(draft: Path, target: Path) -> None:
    """Windows refuses while another process has the target open."""
    for _ in range(_REPLACE_TRIES if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(_REPLACE_PAUSE)
    draft.replace(target)


def own_group() -> dict[str, Any]:
    """Options for `Popen`: the process leads a group, which the terminal's Ctrl-C spares."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def terminate_group(leader: int) -> None:
    """Ask every process of a group to end."""
    with contextlib.suppress(OSError):  # it is gone already
        if sys.platform == "win32":
            os.kill(leader, signal.CTRL_BREAK_EVENT)
        else:
            os.killpg(leader, signal.SIGTERM)


def kill_group(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def group_of(pid: int) -> int | None:
    """None for a process that is gone, and on Windows, which does not tell."""
    with contextlib.suppress(OSError):
        return None if sys.platform == "win32" else os.getpgid(pid)
    return None


def session_of(pid: int) -> int | None:
    """A session holds the groups that a shell or `timeout` makes. None as for `group_of`."""
    with contextlib.suppress(OSError):
        return None if sys.platform == "win32" else os.getsid(pid)
    return None


def was_killed_from_outside(status: int) -> bool:
    """Whether an exit status means a signal such as a scheduler or the out-of-memory killer sends.

    A shell passes one on as 128 and its number. A fault of the program's own, such as SIGSEGV,
    would only happen again.
    """
    if sys.platform == "win32":
        return status == _CONTROL_C_EXIT
    signals = signal.SIGKILL, signal.SIGINT, *ENDING_SIGNALS
    return -status in signals or status - 128 in signals


def after_fork_in_child(function: Callable[[], object]) -> None:
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=function)


class ForkedProcess:
    """A copy of this process that runs `function`. It has the methods of `Popen` that end one.

    Unlike `multiprocessing`, this also works inside a daemonic process.
    """

    def __init__(self, function: Callable[[], object]) -> None:
        for stream in (sys.stdout, sys.stderr):  # or both processes would write what it holds
            with contextlib.suppress(AttributeError, ValueError):
                stream.flush()
        # Python warns of a fork beside any thread, and `has_foreign_threads` looks closer.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self.pid = os.fork()
        if not self.pid:
            try:
                signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
                for number in ENDING_SIGNALS:
                    signal.signal(number, signal.SIG_DFL)
                function()
            finally:
                os._exit(0)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> None:
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self.pid, 0)


def is_child_of(parent: int) -> bool:
    """False once that process has gone. Windows goes on naming it, so there it is asked after."""
    if sys.platform == "win32":
        import ctypes

        may_wait, timed_out, kernel = 0x100000, 0x102, ctypes.windll.kernel32
        handle = kernel.OpenProcess(may_wait, False, parent)
        is_running = bool(handle) and kernel.WaitForSingleObject(handle, 0) == timed_out
        kernel.CloseHandle(handle)
        return is_running
    return os.getppid() == parent


def has_foreign_threads() -> bool:
    """Whether compiled code has threads here, for which a forked copy could wait for ever.

    Ask just after a fork: by then a library that is built for one, such as OpenBLAS, has ended its
    threads.
    """
    known = {str(thread.native_id) for thread in threading.enumerate()}
    try:
        others = [task for task in Path("/proc/self/task").iterdir() if task.name not in known]
        return any(_ALLOCATOR_THREAD not in (task / "comm").read_text() for task in others)
    except OSError:
        return True


def start_connected(
    command: Sequence[str], environment: Mapping[str, str], end: socket.socket
) -> subprocess.Popen[bytes]:
    """Start a Python program, to which `inherited_socket` then gives `end`."""
    options = own_group()
    if sys.platform != "win32":
        options["pass_fds"] = [end.fileno()]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **options)
    assert process.stdin is not None
    with process.stdin as pipe:
        if sys.platform == "win32":
            pipe.write(end.share(process.pid))
        else:
            pipe.write(b"%d" % end.fileno())
    return process


def inherited_socket() -> socket.socket:
    if sys.platform == "win32":
        return socket.fromshare(sys.stdin.buffer.read())
    return socket.socket(fileno=int(sys.stdin.buffer.read()))
