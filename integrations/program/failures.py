"""Why a trial failed, in words, and when failures mean that the program cannot work at all."""

from __future__ import annotations

import contextlib
import difflib
import errno
import math
import shlex
import signal
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from woatune import Trial
from woatune.operating_system import was_killed_from_outside

from ..mlflow.scripts import ScriptRuns
from .log import last_lines, read_end
from .program import Exit, Program
from .scores import Metric, names_in

# How many failures of a kind end a search that has no result yet. A whole training without the
# metric is costly and seldom chance. One that diverges or is slow shows that the program works.
_WITHOUT_SCORE, _CRASHES, _POOR_TRAININGS = 3, 5, 10
_LINES_SHOWN, _NAMES_SHOWN = 15, 20


@dataclass(frozen=True)
class Failure:
    """`reason` is kept with the trial. `limit` such failures at the start end the search."""

    reason: str
    limit: int
    advice: str = ""


def bad_status(status: int, log: Path) -> Failure:
    reason = f"exit status {status}"
    with contextlib.suppress(ValueError):
        reason = f"killed by {signal.Signals(-status).name}"
    advice = "--retries runs such a trial again." if was_killed_from_outside(status) else ""
    return Failure(": ".join([reason, *last_lines(log, 1)]), _CRASHES, advice)


def not_started(error: Exception) -> Failure:
    is_no_program = isinstance(error, OSError) and error.errno in (errno.ENOEXEC, errno.ENOENT)
    advice = "A script's first line must name its interpreter, as #!/bin/sh does." * is_no_program
    return Failure(f"it could not start: {error}", _CRASHES, advice)


def out_of_time(seconds: float) -> Failure:
    return Failure(f"it took longer than --trial-timeout {seconds:g}", _POOR_TRAININGS)


def not_finite(scores: Mapping[str, float]) -> Failure:
    found = (f"{name} is {value}" for name, value in scores.items() if not math.isfinite(value))
    return Failure(", ".join(found), _POOR_TRAININGS)


def no_score(metric: Metric, log: Path, ending: Exit, runs: ScriptRuns) -> Failure:
    printed = names_in(read_end(log))
    advice = [
        f"It {verb} these names: {_listed(names, metric.name)}."
        for verb, names in (("printed", printed), ("logged", list(ending.logged_names)))
        if names
    ] or ["It printed no name with a number."]
    if metric.has_pattern:
        advice.append("--pattern found no number in any line.")
    elif not ending.logged_names:
        advice.append("For another layout, pass --pattern.")
    if runs.error:
        advice.append(f"MLflow at {runs.shown_uri} {runs.error}")
    elif not ending.logged_names:
        advice.append(f"If it logs to an MLflow other than {runs.shown_uri}, pass --tracking-uri.")
    return Failure(f"it gave no {metric.name!r}", _WITHOUT_SCORE, " ".join(advice))


def _listed(names: list[str], wanted: str) -> str:
    """The likest first."""

    def likeness(name: str) -> float:
        return difflib.SequenceMatcher(None, name.lower(), wanted.lower()).ratio()

    return ", ".join(sorted(names, key=likeness, reverse=True)[:_NAMES_SHOWN])


class FailureWatch:
    """Counts this process's trials alone: a program can be mended before a `--resume`, and can be
    broken on one worker of many.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._has_result = program, False
        self._failures: list[tuple[Trial, Failure]] = []

    @property
    def is_hopeless(self) -> bool:
        limits = sorted(failure.limit for _, failure in self._failures)
        return not self._has_result and any(n >= limit for n, limit in enumerate(limits, 1))

    @property
    def has_only_failures(self) -> bool:
        return bool(self._failures) and not self._has_result

    def note_result(self) -> None:
        self._has_result = True

    def note_failure(self, trial: Trial, failure: Failure) -> None:
        if not self._failures:
            parts = [f"Trial {trial.number} failed: {failure.reason.rstrip('.')}.", failure.advice]
            log = f"See {self._program.log_of(trial)}"
            warnings.warn(" ".join(filter(None, [*parts, log])), stacklevel=2)
        if not (self._has_result and self._failures):
            self._failures.append((trial, failure))

    def explanation(self) -> str:
        trial, failure = min(reversed(self._failures), key=lambda each: each[1].limit)
        count, log = len(self._failures), self._program.log_of(trial)
        lines = [
            f"{'The only trial' if count == 1 else f'All {count} trials'} failed. "
            f"Trial {trial.number}: {failure.reason}",
            f"Its command:\n  {shlex.join(self._program.arguments(trial))}",
        ]
        if output := last_lines(log, _LINES_SHOWN):
            lines += [f"Its last lines, from {log}:", *(f"  {line}" for line in output)]
        return "\n".join(filter(None, [*lines, failure.advice]))
