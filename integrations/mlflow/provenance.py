"""Who ran a search, from which code, and with which libraries."""

from __future__ import annotations

import contextlib
import getpass
import os
import platform
import re
import subprocess
import sys
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

import woatune

_LIBRARIES = ("mlflow", "numpy", "optuna", "pandas", "scikit-learn", "scipy")
_GIT_QUESTIONS = {
    "commit": ("rev-parse", "--verify", "HEAD"),
    "branch": ("symbolic-ref", "--short", "HEAD"),
    "repoURL": ("remote", "get-url", "origin"),
}


@cache
def library_versions() -> dict[str, str]:
    found = {name: each.version for name in _LIBRARIES for each in distributions(name=name)}
    found |= {"woatune": woatune.__version__, "python": platform.python_version()}
    return {f"version.{name}": version for name, version in found.items()}


def source_tags() -> dict[str, str]:
    """Under the names that `mlflow.start_run` gives them."""
    user, program = "unknown", (sys.argv and sys.argv[0]) or "<console>"
    with contextlib.suppress(KeyError, OSError, ImportError):  # a container's user may have no name
        user = os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    tags = {"mlflow.user": user, "mlflow.source.name": program, "mlflow.source.type": "LOCAL"}
    # An installed command or a notebook's kernel is not the user's code; the working folder is.
    script = Path(program).absolute()
    is_own = script.suffix == ".py" and not {"site-packages", "__main__.py"} & {*script.parts}
    for name, question in _GIT_QUESTIONS.items():
        if answer := _ask_git(script.parent if is_own else Path(), question):
            tags[f"mlflow.source.git.{name}"] = re.sub(r"(?<=://)[^/]*@", "", answer)  # no token
        elif name == "commit":
            break
    return tags


def _ask_git(folder: Path, question: tuple[str, ...]) -> str:
    try:
        done = subprocess.run(["git", *question], cwd=folder, capture_output=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if done.returncode else done.stdout.decode(errors="replace").strip()
