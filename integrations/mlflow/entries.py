"""Trials as MLflow's params, metrics and tags, and back."""

from __future__ import annotations

import ast
import contextlib
import hashlib
import json
import math
import posixpath
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from woatune.trial import Trial

SEARCH_TAG, TRIAL_TAG, STATE_TAG = "woatune.search_id", "woatune.trial", "woatune.state"
REPEAT_TAG, ORIGINAL_TAG = "woatune.repeat", "woatune.original"
ORIGINAL_RUN_TAG = "woatune.original_run_id"
PARENT_TAG = "mlflow.parentRunId"
# Of a run that a trial's script made: whose it is, the metric that counts, and our own params.
SCRIPT_TAG, METRIC_TAG, PARAMS_TAG = "woatune.script_of", "woatune.metric", "woatune.params"
OWN_PREFIX = "woatune."  # of a metric of ours whose name the script has taken
EXPERIMENT_TAG = "woatune.scripts_in."  # of a parent, followed by an experiment's id
MAX_VALUE = 5000
_MAX_KEY = 240
_MAX_AHEAD = 100  # with more trials beyond a gap, the missing one is taken to be lost

Point = tuple[str, float, int, int]
"""A metric's key, value, time and step."""


class Child(NamedTuple):
    name: str
    status: str
    start: int
    end: int
    metrics: list[Point]
    params: dict[str, str]
    tags: dict[str, str]


def valid_key(name: str) -> str:
    """`name` if MLflow takes it; otherwise a likeness, with a hash that keeps it distinct."""
    key = re.sub(r"[^A-Za-z0-9_\-. /]", "_", name)
    is_plain_path = posixpath.normpath(key) == key and not key.startswith((".", "/"))
    if key == name and is_plain_path and len(key) <= _MAX_KEY and key == key.strip():
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub(r'[./ ]', '_', key)[: _MAX_KEY - 9]}-{digest}"


def texts(values: Mapping[str, Any]) -> dict[str, str]:
    """As params or tags that MLflow accepts."""
    shown = {name: str(value).replace("\0", "\\0")[:MAX_VALUE] for name, value in values.items()}
    return {valid_key(k): text.encode(errors="replace").decode() for k, text in shown.items()}


def script_key(parent_id: str, number: int) -> str:
    return f"{parent_id}-{number}"


def script_experiments(parent: Any) -> list[str]:
    """The ids of the experiments in which this search's scripts have made runs."""
    keys = (key for key in parent.data.tags if key.startswith(EXPERIMENT_TAG))
    return [key.removeprefix(EXPERIMENT_TAG) for key in keys]


def experiments_of(parent: Any) -> list[str]:
    """The ids of the experiments that may hold its children."""
    return list({parent.info.experiment_id, *script_experiments(parent)})


def points(values: Mapping[str, Any], time: int, step: int = 0) -> list[Point]:
    """A list of numbers becomes a metric's steps."""
    return [
        (valid_key(name), float(number), time, step + offset)
        for name, value in values.items()
        for offset, number in enumerate(value if isinstance(value, list | tuple) else [value])
    ]


def value_names(count: int) -> list[str]:
    return ["value"] if count == 1 else [f"value_{i}" for i in range(count)]


def milliseconds(seconds: float | None) -> int:
    return round(1000 * (seconds or 0))


def to_child(trial: Trial, killed: bool, n_objectives: int, tags: Mapping[str, str]) -> Child:
    end = milliseconds(trial.finished)
    numbers = {k: v for k, v in trial.details.items() if _is_metric(v)}
    notes = {
        f"user.{k}" if k.startswith(("mlflow.", "woatune.")) else k: v
        for k, v in trial.details.items()
        if k not in numbers
    }
    notes |= {TRIAL_TAG: trial.number, STATE_TAG: trial.state}
    notes |= {"pruned": "true"} if trial.state == "pruned" else {}
    numbers |= {f"constraint_{i}": c for i, c in enumerate(trial.constraints) if c > -math.inf}
    pairs = zip(value_names(n_objectives), trial.values, strict=False)
    numbers |= {name: value for name, value in pairs if not math.isnan(value)}
    numbers |= {} if trial.cost is None else {"cost": trial.cost}
    metrics = points(numbers, end)
    if all(step % 1 == 0 and abs(step) < 2**63 for step, _ in trial.curve):
        metrics += [("curve", float(value), end, int(step)) for step, value in trial.curve]
    else:  # MLflow's steps are whole numbers
        steps, values = zip(*trial.curve, strict=True)
        metrics += points({"curve": values, "curve_step": steps}, end)
    status = "KILLED" if killed else "FAILED" if trial.state == "failed" else "FINISHED"
    span = milliseconds(trial.started), end
    name = f"trial {trial.number}"
    if trial.repeat:
        name += f" (repeat {trial.repeat} of trial {trial.original})"
        notes |= {REPEAT_TAG: trial.repeat, ORIGINAL_TAG: trial.original}
    return Child(name, status, *span, metrics, texts(trial.params), texts({**notes, **tags}))


def from_child(run: Any, n_objectives: int) -> Trial:
    tags = run.data.tags
    logged = json.loads(tags[PARAMS_TAG]) if PARAMS_TAG in tags else run.data.params
    params = {key: _typed(text) for key, text in logged.items()}
    # A database holds an infinity as the largest float.
    metrics = {k: v * math.inf if abs(v) > 1.79e308 else v for k, v in run.data.metrics.items()}
    metrics |= {k.removeprefix(OWN_PREFIX): v for k, v in metrics.items() if OWN_PREFIX in k}
    values = tuple(metrics.get(name, math.nan) for name in value_names(n_objectives))
    limits = tuple(v for k, v in metrics.items() if re.fullmatch(r"constraint_\d+", k))
    end = (run.info.end_time or 0) / 1000
    trial = Trial(int(tags[TRIAL_TAG]), params, tags[STATE_TAG], values, limits, finished=end)
    if REPEAT_TAG in tags:
        return replace(trial, repeat=int(tags[REPEAT_TAG]), original=int(tags[ORIGINAL_TAG]))
    return trial


def curves(trials: Mapping[int, Trial], directions: list[str], *, final: bool) -> Iterator[Point]:
    """The parent's history. `best_value` waits at a gap, so that it never turns back."""
    numbers = sorted(trials)
    for objective, name in enumerate(value_names(len(directions))):
        best, sign, is_waiting = None, -1 if directions[objective] == "maximize" else 1, False
        for place, number in enumerate(numbers):
            trial, has_gap = trials[number], number > 0 and number - 1 not in trials
            is_waiting |= has_gap and not final and len(numbers) - place <= _MAX_AHEAD
            value, end = trial.values[objective] if trial.values else math.nan, trial.finished or 0
            if not math.isnan(value):
                yield name, value, milliseconds(end), number
            if trial.can_be_best and (best is None or sign * value < sign * best[0]):
                best = value, end
            if best and not is_waiting:
                yield f"best_{name}", best[0], milliseconds(max(end, best[1])), number


def is_altered(values: Mapping[str, Any]) -> bool:
    return texts(values) != {name: str(value) for name, value in values.items()}


def _typed(text: str) -> Any:
    """The value that prints as `text`, so that a choice which was text still matches."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if str(value := ast.literal_eval(text)) == text:
            return value
    return text


def _is_metric(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return all(type(item) in (int, float) and not 1e308 < abs(item) < math.inf for item in items)
