"""How the command speaks: results on standard output, all else on standard error."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any

import typer

from woatune.operating_system import ENDING_SIGNALS, after_fork_in_child

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Terminated(KeyboardInterrupt):
    """SIGTERM or a closed terminal, which end a command as cleanly as Ctrl-C does."""

    _was_raised = threading.Event()

    @classmethod
    def install(cls, patience: float = 3) -> None:
        """Compiled code cannot be interrupted. After `patience` seconds in it, exit at once."""
        for number in ENDING_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
                signal.signal(number, cls._raise)
        signals, sink = socket.socketpair()
        sink.setblocking(False)
        signal.set_wakeup_fd(sink.detach(), warn_on_full_buffer=False)
        after_fork_in_child(lambda: signal.set_wakeup_fd(-1))  # a child's signals are its own
        threading.Thread(target=cls._watch, args=(signals, patience), daemon=True).start()

    @classmethod
    def _raise(cls, number: int, _: object) -> None:
        cls._was_raised.set()
        raise cls(number)

    @classmethod
    def _watch(cls, signals: socket.socket, patience: float) -> None:
        while received := signals.recv(1):
            if signal.getsignal(received[0]) == cls._raise and not cls._was_raised.wait(patience):
                with contextlib.suppress(OSError):  # the terminal may be gone
                    say("Stopped.")
                os._exit(128 + received[0])


def say(text: str, *, result: bool = False) -> None:
    """Text from a user's file can neither steer the terminal nor fail to encode."""
    stream = sys.stdout if result else sys.stderr
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """One message and no traceback, unless WOATUNE_DEBUG is set."""

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        try:
            command(*args, **kwargs)
        except KeyboardInterrupt as stop:
            say(" ".join(["Stopped.", *getattr(stop, "__notes__", ())]))
            number = stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT
            raise typer.Exit(128 + number) from None
        except BrokenPipeError:  # as with `| head`; Typer ends quietly
            raise
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("WOATUNE_DEBUG"):
                raise
            say(f"Error: {_out_of_memory(error) if isinstance(error, MemoryError) else error}")
            raise typer.Exit(1) from None

    return run


def _out_of_memory(error: MemoryError) -> str:
    """Python's own error has no text, and a library's need not say what it is."""
    remedies = getattr(error, "__notes__", ["Use fewer rows or fewer --jobs."])
    cause = f" ({error})" if str(error) else ""
    return " ".join([f"The machine ran out of memory{cause}.", *remedies])
