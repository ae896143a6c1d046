"""How the command speaks: results on standard output, all else on standard error."""

from __future__ import annotations

import functools
import os
import re
import signal
import sys
from collections.abc import Callable
from typing import Any

import typer

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Terminated(KeyboardInterrupt):
    """SIGTERM or a closed terminal, which end a command as cleanly as Ctrl-C does."""

    @classmethod
    def install(cls) -> None:
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
                signal.signal(number, cls._raise)

    @classmethod
    def _raise(cls, number: int, _: object) -> None:
        raise cls(number)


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
            say(f"Error: {error}")
            raise typer.Exit(1) from None

    return run
