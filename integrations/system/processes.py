"""What helper processes share."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from woatune.operating_system import own_group


def child_environment() -> dict[str, str]:
    """This process's environment, with its import path, so that a child finds the same code."""
    path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    return dict(os.environ, PYTHONPATH=path)


_helpers: dict[object, subprocess.Popen[bytes]] = {}


def detached_helper(module: str, settings: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """The process that runs `module` with these environment variables, started if there is none.

    It outlives a Ctrl-C and this process, and holds none of its output open.
    """
    key = module, frozenset(settings.items())
    if key not in _helpers or _helpers[key].poll() is not None:
        _helpers[key] = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=child_environment() | dict(settings),
            bufsize=0,
            **own_group(),
        )
    return _helpers[key]
