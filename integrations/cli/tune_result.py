"""The result of `woatune tune`, as text for a terminal."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..workflow.folder import OutputFolder

Summary = Mapping[str, Any]


def describe_result(summary: Summary, folder: OutputFolder, ui_command: str | None) -> str:
    is_timed = "blend" in summary
    rows = "without the holdout" if is_timed and summary["n_holdout_rows"] else "on all rows"
    lines = ["", *describe_best(summary), *_blend(summary), ""]
    lines += [*_scores(summary), "", *_warnings(summary)]
    lines += [
        f"The model, fitted {rows}, is in {folder.path}, with the trials and plots.",
        f"Read the report:  {folder.report}",
        f"Predict with:  woatune predict {shlex.quote(str(folder.path))} NEW_DATA",
    ]
    return "\n".join(lines + [f"See the runs:  {ui_command}"] * bool(ui_command))


def describe_best(summary: Summary) -> list[str]:
    counts = {state: summary[f"n_{state}"] for state in ("failed", "pruned")}
    lost = [f"{count} {state}" for state, count in counts.items() if count]
    return [", ".join([f"Best of {summary['n_trials']} trials", *lost]) + ":"] + [
        f"  {name} = {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in summary["best_params"].items()
    ]


def _blend(summary: Summary) -> list[str]:
    if len(members := summary.get("blend", ())) < 2:
        return []
    return ["The saved blend:"] + [
        f"  {each['weight']:4.0%}  trial {each['trial']}, "
        + str(each["params"].get("model", summary["model"]))
        for each in members
    ]


def _scores(summary: Summary) -> list[str]:
    def figure(key: str) -> str:
        return "-" if summary[key] is None else f"{summary[key]:.4g}"

    keys = {"tuned": ("best_score", "holdout_score")}
    if len(summary.get("blend", ())) > 1:
        keys = {
            "blend": ("blend_score", "holdout_score"),
            "best single": ("best_score", "single_holdout_score"),
        }
    keys["default"] = "default_score", "default_holdout_score"
    folds = f"{summary['folds']} fold{'' if summary['folds'].startswith('1 ') else 's'}"
    rows = [(summary["scoring"], folds, f"holdout of {summary['n_holdout_rows']} rows")]
    rows += [(label, figure(first), figure(second)) for label, (first, second) in keys.items()]
    width = max(len(row[0]) for row in rows)
    return [f"  {label:{width}}  {first:>22}  {second:>24}" for label, first, second in rows]


def _warnings(summary: Summary) -> list[str]:
    pairs = {
        "folds": (summary.get("blend_score", summary["best_score"]), summary["default_score"]),
        "holdout": (summary["holdout_score"], summary["default_holdout_score"]),
    }
    return [
        f"Tuning did not beat the default model on the {where}."
        for where, (tuned, default) in pairs.items()
        if tuned is not None and default is not None and tuned <= default
    ]
