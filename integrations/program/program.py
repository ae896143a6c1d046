"""One run of the program: what it is given, and what is read from it."""

from __future__ import annotations

import hashlib
import json
import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from woatune import Trial
from woatune.operating_system import was_killed_from_outside

from . import gpus
from .command import Command
from .executor import Seat
from .log import OutputLog
from .scores import Metric, ScoreReader
from .steps import ScoreSource, StepFollower

LOG, PARAMS = "output.log", "woatune-params.json"  # programs write a params.json of their own

# A scheduler signals the program and woatune together. The trial is then not to count as failed.
_OWN_SIGNAL_SECONDS = 0.5
_CLOCK_SLACK_SECONDS = 5  # a process's start is reckoned from the boot, and so is a little off
# Python holds back what it prints to a pipe. Rich, which draws Lightning's bars, wraps a line at 80
# columns, even between a name and its number, and draws a bar for a pipe only once, at the end.
_READABLE_OUTPUT = {"PYTHONUNBUFFERED": "1", "COLUMNS": "400"}
_LIVE_OUTPUT = {"TTY_COMPATIBLE": "1"}


@dataclass(frozen=True)
class Exit:
    """How a program ended by itself. `logged_names` are those of its metrics in MLflow."""

    status: int
    scores: Mapping[str, float]
    logged_names: Sequence[str] = ()


@dataclass(frozen=True)
class Program:
    """`fixed` values go to every trial. Each trial has its own folder in `folder`."""

    command: Command
    metrics: Sequence[Metric]
    fixed: Mapping[str, Any]
    folder: Path
    seed: int
    prunes: bool

    def folder_of(self, trial: Trial) -> Path:
        return self.folder.resolve() / str(trial.number)

    def log_of(self, trial: Trial) -> Path:
        return self.folder / str(trial.number) / LOG

    def arguments(self, trial: Trial) -> list[str]:
        return self.command.fill({**self.fixed, **trial.params, **self._facts(trial)})

    def clear_folder(self, trial: Trial) -> None:
        """A checkpoint that another configuration has left there would mislead the program."""
        shutil.rmtree(self.folder_of(trial), ignore_errors=True)

    def run(self, seat: Seat, trial: Trial, source: ScoreSource, is_again: bool) -> Exit | None:
        """Reports each step to the seat. None if the program was stopped."""
        folder = self.folder_of(trial)
        if is_again:
            since = (trial.started or time.time()) - _CLOCK_SLACK_SECONDS
            seat.supervisor.wait_for_earlier(str(folder), since, seat.stop)
        folder.mkdir(parents=True, exist_ok=True)
        params = json.dumps({**self.fixed, **trial.params}, indent=2, default=str)
        (folder / PARAMS).write_text(params + "\n")
        reader, log = ScoreReader(self.metrics), OutputLog(folder / LOG)
        steps = StepFollower(source, trial.number, seat.report)

        def hear(chunk: bytes) -> None:
            log.write(chunk)
            steps.add_printed(reader.feed(chunk))

        logged = None
        try:
            environment = source.runs.environment(trial.number) | self._variables(trial, seat.gpu)
            status = seat.supervisor.run(self.arguments(trial), environment, hear, seat.stop)
            lacks_score = status == 0 and len(reader.latest) < len(self.metrics)
            logged = source.read_last(trial.number, lacks_score, seat.stop)
        finally:
            steps.finish(logged)
            log.close()
        if status is None:
            return None
        if was_killed_from_outside(status):
            time.sleep(_OWN_SIGNAL_SECONDS)
        scores = reader.latest | {name: each[-1] for name, each in (logged or {}).items() if each}
        return Exit(status, scores, list(logged or ()))

    def _facts(self, trial: Trial) -> dict[str, Any]:
        folder = self.folder_of(trial)
        digest = hashlib.sha256(f"{self.seed} {trial.number}".encode()).digest()
        return {
            "trial.number": trial.number,
            "trial.seed": int.from_bytes(digest[:4]) >> 1,  # fits the signed int of any language
            "trial.dir": str(folder),
            "trial.params": str(folder / PARAMS),
        }

    def _variables(self, trial: Trial, gpu: str | None) -> dict[str, str]:
        facts = self._facts(trial).items()
        variables = {"WOATUNE_" + name.upper().replace(".", "_"): str(fact) for name, fact in facts}
        variables |= _READABLE_OUTPUT | (_LIVE_OUTPUT if self.prunes else {})
        return variables | ({gpus.VARIABLE: gpu} if gpu else {})
