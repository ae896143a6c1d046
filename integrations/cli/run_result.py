"""The result of `woatune run`, as text for a terminal."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..mlflow.uris import ui_command
from .tune_result import describe_best, describe_estimate

if TYPE_CHECKING:
    from ..program.result import ProgramFolder

Summary = Mapping[str, Any]

_MOST_SHOWN = 10  # of a Pareto front


def describe_result(summary: Summary, folder: ProgramFolder) -> str:
    lines = ["", *(_front(summary) if "pareto_front" in summary else _best(summary)), ""]
    lines += [f"Read the report:  {folder.report}"]
    if uri := summary["tracking_uri"]:
        lines += [f"See the runs:  {ui_command(uri)}"]
    if command := summary.get("best_command"):
        lines += ["The best command:", f"  {shlex.join(command)}"]
    return "\n".join(lines)


def _best(summary: Summary) -> list[str]:
    if summary["best_params"] is None:
        return [f"None of the {summary['n_trials']} trials so far is complete."]
    scores = _scores(summary, [summary["best_score"]])
    lines = [*describe_best(summary), "", f"Trial {summary['best_trial']} gave {scores}."]
    return lines + describe_estimate(summary, "run again")


def _front(summary: Summary) -> list[str]:
    front = summary["pareto_front"]
    lines = [f"The Pareto front has {len(front)} of {summary['n_trials']} trials:"]
    for trial in front[:_MOST_SHOWN]:
        lines += [f"  trial {trial['number']}: {_scores(summary, trial['values'])}"]
        lines += [f"    {shlex.join(trial['command'])}"]
    return lines + ["  The others are in summary.json."] * (len(front) > _MOST_SHOWN)


def _scores(summary: Summary, values: Iterable[float]) -> str:
    pairs = zip(summary["objectives"], values, strict=True)
    return ", ".join(f"{name} = {value:.5g}" for name, value in pairs)
