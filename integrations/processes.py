"""What helper processes share."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def child_environment() -> dict[str, str]:
    """This process's environment, with its import path, so that a child finds the same code."""
    path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    return dict(os.environ, PYTHONPATH=path)
