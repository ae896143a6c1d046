"""A command with placeholders, and the arguments that one trial gets from it."""

from __future__ import annotations

import difflib
import json
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

TRIAL_FACTS = ("trial.number", "trial.seed", "trial.dir", "trial.params")

_LIKE_A_PLACEHOLDER = re.compile(r"(?<!\$)\{([A-Za-z_][\w.-]*)\}")
_FLAG = re.compile(r"--?[^\W\d][^=\s]*")
_INTERPRETER = re.compile(r"python[\d.]*|(ba|z)?sh|Rscript|julia|node|perl|ruby")
_SCRIPT = re.compile(r"[^-].*\.(py|sh|R|jl|js|pl|rb)")
_MOST_DIGITS = 30  # beyond this, a number is clearer with an exponent


class Command:
    """`words` are the program and its arguments, and `names` the parameters that it must get."""

    def __init__(self, words: Sequence[str], names: Sequence[str]) -> None:
        if taken := [name for name in names if name in TRIAL_FACTS]:
            raise ValueError(f"{{{taken[0]}}} is woatune's own placeholder. Rename the parameter.")
        known = "|".join(map(re.escape, [*names, *TRIAL_FACTS]))
        # `${name}` belongs to a shell, or to Hydra.
        self._placeholder = re.compile(rf"(?<!\$)\{{({known})\}}")
        self._words = list(words)
        named = {name for word in words for name in self._placeholder.findall(word)}
        unknown = {name for word in words for name in _LIKE_A_PLACEHOLDER.findall(word)} - named
        unnamed = [] if "trial.params" in named else [name for name in names if name not in named]
        if len(unnamed) == len(names):
            self._words += [f"--{name}={{{name}}}" for name in names]
        elif unnamed:
            raise ValueError(_explain_unnamed(unnamed, sorted(unknown)))
        for name in sorted(unknown):
            if close := difflib.get_close_matches(name, [*names, *TRIAL_FACTS], n=1):
                message = f"{{{name}}} is passed on as typed. Did you mean {{{close[0]}}}?"
                warnings.warn(message, stacklevel=2)

    def fill(self, values: Mapping[str, Any]) -> list[str]:
        """The arguments for these parameters and facts. An inactive parameter is not among them."""
        arguments: list[str] = []
        follows_flag = False
        for word in self._words:
            used = [values.get(name) for name in self._placeholder.findall(word)]
            is_alone = bool(self._placeholder.fullmatch(word))
            if any(value is None for value in used):
                if is_alone and follows_flag:
                    arguments.pop()
            elif is_alone and isinstance(used[0], list | tuple):
                arguments += map(as_text, used[0])
            elif not any(value in ("", [], ()) for value in used):
                arguments.append(self._placeholder.sub(lambda at: as_text(values[at[1]]), word))
            follows_flag = not used and bool(_FLAG.fullmatch(word))
        return arguments


def as_text(value: Any) -> str:
    """A value as an argument. Nothing is lost: the text reads back as the same number."""
    if isinstance(value, float):
        # argparse takes -1e-05 for a flag, and YAML takes 1e-05 for a word.
        plain = np.format_float_positional(value, trim="0")
        return plain if len(plain) <= _MOST_DIGITS else repr(value)
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False, default=str)
    return str(value)


def check_program(words: Sequence[str]) -> None:
    """Raise if the program, or the script that an interpreter is to run, is not there."""
    program = words[0]
    if "{" not in program and shutil.which(program) is None:
        if Path(program).is_file():
            remedy = "Put its interpreter before it, or make it executable and give its path."
        elif " " in program:
            remedy = "Give the program and each argument as words of their own, without quotes."
        elif "=" in program:
            remedy = "To set a variable, put `env` before it."
        else:
            remedy = "Check its name, or give its path."
        raise ValueError(f"The program {program!r} cannot be run: it was not found. {remedy}")
    script = words[1] if len(words) > 1 and _INTERPRETER.fullmatch(Path(program).name) else ""
    if _SCRIPT.fullmatch(script) and "{" not in script and not Path(script).exists():
        raise ValueError(f"The script {script!r} was not found from {Path.cwd()}. Check its path.")


def _explain_unnamed(unnamed: Sequence[str], unknown: Sequence[str]) -> str:
    def listed(names: Sequence[str]) -> str:
        return ", ".join(f"{{{name}}}" for name in names)

    stray = f" It has {listed(unknown)}, which the space does not have." if unknown else ""
    return (
        f"The command names some parameters, but not {listed(unnamed)}.{stray} "
        "Name them all, or none to get --name=value for each."
    )
