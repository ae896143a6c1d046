"""summary.json: the scores, what was done on the user's behalf, and what is amiss."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from woatune import Optimizer

from .fold_scorer import Scored
from .gain import gain_interval
from .job import Job
from .method import ChosenModel, as_json

_HARDLY_EVER = 0.05  # of a class's rows
_MOST_NAMED = 5
_RARE_CLASS_REMEDY = "If it matters, pass --scoring balanced_accuracy or f1_macro"


def summarise(
    job: Job, optimizer: Optimizer, chosen: ChosenModel, *, is_final: bool
) -> dict[str, Any]:
    """Only the final one has the gain's interval, which takes a moment."""
    dataset, states = job.dataset, [trial.state for trial in optimizer.history]
    scored, default = chosen.scored, chosen.default
    summary = {
        "n_rows": len(dataset.y),
        "n_holdout_rows": len(job.folds.holdout_rows),
        "target": dataset.y.name,
        "task": dataset.task,
        "model": job.model_name,
        "scoring": job.scoring.name,
        "folds": f"{chosen.n_folds} {job.folds.method}",
        "seed": job.settings.seed,
        "n_trials": len(states),
        "n_failed": states.count("failed"),
        "n_pruned": states.count("pruned"),
        "best_params": as_json(chosen.trial.params),
        "best_score": chosen.best_score,
        "default_score": default.score if default and math.isfinite(default.score) else None,
        "holdout_score": scored.holdout_score,
        "default_holdout_score": default.holdout_score if default else None,
        "gain_interval": _gain_interval(job, scored, default) if is_final and default else None,
        **_decision(job, scored),
        **chosen.more,
        "data_fingerprint": job.data_fingerprint,
    }
    if chosen.fitted_rows is not None:
        summary["n_fitted_rows"] = chosen.fitted_rows
    if job.settings.confirm:
        found, names = optimizer.estimate, ("mean", "low", "high", "n")
        summary["estimate"] = found and {name: _finite(getattr(found, name)) for name in names}
    return summary | {
        "notes": [*job.notes, *_notes(job, summary)],
        "warnings": list(_warnings(job, chosen)),
    }


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _gain_interval(job: Job, tuned: Scored, default: Scored) -> list[float] | None:
    if tuned.holdout_score is None or default.holdout_score is None or default.holdout is None:
        return None
    dataset, rows = job.dataset, job.folds.holdout_rows
    X = dataset.X.iloc[rows]
    interval = gain_interval(
        job.scoring.scorer,
        (job.scorer.holdout_model(tuned), X),
        (job.scorer.holdout_model(default), X),
        dataset.y.iloc[rows],
        weights=dataset.weights_of(rows),
        groups=None if dataset.groups is None else dataset.groups.iloc[rows],
        times=None if dataset.times is None else dataset.times.iloc[rows],
        gain=tuned.holdout_score - default.holdout_score,
        seed=job.settings.seed,
    )
    return None if interval is None else list(interval)


def _decision(job: Job, scored: Scored) -> dict[str, Any]:
    rule, scoring, emphasis = job.scorer.rule, job.scoring, scored.emphasis
    if not rule.applies:
        return {}
    if scoring.positive is not None:
        return {"threshold": rule.threshold(emphasis), "positive_class": scoring.positive_class}
    weights = (emphasis / emphasis.min()).tolist()
    return {"class_weights": dict(zip(map(str, scoring.classes), weights, strict=True))}


def _notes(job: Job, summary: Mapping[str, Any]) -> Iterator[str]:
    why = f"chosen on the folds for {job.scoring.name}"
    if (threshold := summary.get("threshold", 0.5)) != 0.5:
        yield (
            f"The model predicts {summary['positive_class']!r} from a probability of "
            f"{threshold:.4g} on, a threshold "
            + (
                f"{why}. Set another with --threshold."
                if job.scorer.rule.is_chosen
                else "as given."
            )
        )
    if max((weights := summary.get("class_weights", {})).values(), default=1) > 1:
        heaviest = sorted(weights, key=weights.get, reverse=True)[:_MOST_NAMED]
        named = ", ".join(f"{name!r} {weights[name]:.3g}" for name in heaviest)
        yield f"The model predicts by probabilities times class weights, {why}: {named}."
    if limits := summary.get("prediction_limits"):
        low, high = (f"{each:.4g}" if each is not None else "any" for each in limits)
        yield (
            f"Predictions are capped near the target's range in training, at {low} to {high}. "
            "Pass --extrapolate, to tune or to predict, to turn capping off."
        )
    if n_rows := summary.get("n_fitted_rows"):
        yield (
            f"The model saw only a sample: {n_rows:,} of the {len(job.folds.search_rows):,} rows. "
            "More time, or more memory if fits died, would let it see all."
        )


def _warnings(job: Job, chosen: ChosenModel) -> Iterator[str]:
    scoring, scored = job.scoring, chosen.scored
    is_binary = scoring.positive is not None
    remedy = f"{_RARE_CLASS_REMEDY}{', or a --threshold' * is_binary}."
    if job.scorer.rule.applies:
        remedy = (
            "It needs more rows or more telling columns"
            + ", or another --threshold" * is_binary
            + "."
        )
    missed = []
    if scoring.classes is not None:
        actual, n_classes = scoring.codes[scored.rows], len(scoring.classes)
        n_predicted = np.bincount(scored.codes, minlength=n_classes)
        is_missed = n_predicted < _HARDLY_EVER * np.bincount(actual, minlength=n_classes)
        if missed := scoring.classes[is_missed].tolist():
            often = "hardly ever" if n_predicted[is_missed].any() else "never"
            named = ", ".join(map(repr, missed[:_MOST_NAMED])) + ", ..." * (
                len(missed) > _MOST_NAMED
            )
            yield f"On the folds, the model {often} predicts the class {named}. {remedy}"
    if where := _where_a_constant_is_as_good(job, chosen):
        advice = remedy if missed else "Check the target and the columns, or try another --model."
        yield f"On the {where}, the model's {scoring.name} is no better than a constant's. {advice}"


def _where_a_constant_is_as_good(job: Job, chosen: ChosenModel) -> str | None:
    """The constant is what each fold's training rows suggest: their shares, mean or median."""
    scoring, folds, scored = job.scoring, job.folds, chosen.scored

    def constant(train: Any, test: Any) -> Any:
        weights = job.dataset.weights_of(train)
        if scoring.classes is not None:
            counts = np.bincount(scoring.codes[train], weights, len(scoring.classes))
            return np.tile(counts / counts.sum(), (len(test), 1))
        y = scoring.y[train]
        centre = np.median(y) if "absolute" in scoring.name else np.average(y, weights=weights)
        return np.full(len(test), centre)

    on_folds = np.concatenate([constant(*split) for split in folds.splits[: chosen.n_folds]])
    rival = job.scorer.score(on_folds, constant(folds.search_rows, folds.holdout_rows))
    if scored.score <= rival.score:
        return "folds"
    ours, theirs = scored.holdout_score, rival.holdout_score
    return "holdout" if ours is not None and theirs is not None and ours <= theirs else None
