"""The result of `woatune tune`, as text for a terminal."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..workflow.folder import OutputFolder

Summary = Mapping[str, Any]


def remarks(summary: Summary, already_said: Sequence[str]) -> list[str]:
    """What the gain is worth, what was done on the user's behalf, and what is amiss."""
    notes = [note for note in summary["notes"] if note not in already_said]
    warnings = [f"Warning: {warning}" for warning in summary["warnings"]]
    return [*describe_estimate(summary), *_gain(summary), *notes, *warnings]


def describe_result(
    summary: Summary, remarks: Sequence[str], folder: OutputFolder, ui_command: str | None
) -> str:
    is_timed = "blend" in summary
    rows = "without the holdout" if is_timed and summary["n_holdout_rows"] else "on all rows"
    rows = "on a sample" if "n_fitted_rows" in summary else rows
    lines = ["", *describe_best(summary), *_blend(summary), "", *_scores(summary), "", *remarks]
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
        + (f", on a sample of {each['sample']:,} rows" if each["sample"] else "")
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


def describe_estimate(summary: Summary, where: str = "on new folds") -> list[str]:
    if "estimate" not in summary:
        return []
    if not (found := summary["estimate"]):
        return ["Too few repeats ended to estimate the winner's score. Raise --confirm."]
    ends = found["low"], found["high"]
    interval = "" if None in ends else "; 95% interval {:.4g} to {:.4g}".format(*ends)
    return [f"The winner {where}: {found['mean']:.4g} ({found['n']} repeats{interval})."]


def _gain(summary: Summary) -> list[str]:
    tuned, default = summary.get("blend_score", summary["best_score"]), summary["default_score"]
    is_behind = default is not None and tuned <= default
    lines = ["Tuning did not beat the default model on the folds."] * is_behind
    if summary["holdout_score"] is None or summary["default_holdout_score"] is None:
        return lines
    if not summary["gain_interval"]:
        return [
            *lines,
            "There is no clear gain over the default: the holdout is too small to tell.",
        ]
    low, high = summary["gain_interval"]
    gain = summary["holdout_score"] - summary["default_holdout_score"]
    verdict = "There is no clear gain over the default model"
    if low > 0 or high < 0:
        verdict = f"Tuning {'beat' if low > 0 else 'did not beat'} the default model"
    interval = f"95% interval {low:+.3g} to {high:+.3g}"
    return [*lines, f"{verdict} on the holdout: {gain:+.3g} ({interval})."]
