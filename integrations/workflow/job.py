"""What a run of `woatune tune` works on, whether trials or seconds limit it."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from woatune import Trial
from woatune.earlier import EarlierSearch
from woatune.tracking import Outcome

from ..estimators.encoding import label_columns
from ..sklearn.fingerprints import fingerprint
from ..sklearn.presets import ONE_TASK_ONLY, SLOW_FOR_SVM, Problem
from .dataset import Dataset
from .folder import OutputFolder
from .folds import Folds, make_folds, row_order
from .models import ModelChoice
from .recipe import FAMILY, Recipe, encoded_width
from .scoring import choose_scorer
from .settings import DEFAULT_FOLDS, SearchSettings
from .timed.portfolio import for_time_budget
from .timed.splits import folds_for_budget
from .warm_start import in_terms_of

TIMED_FORMAT = "woatune timed search"


@dataclass(frozen=True, kw_only=True)
class Job:
    """`width` counts the columns after one-hot encoding."""

    dataset: Dataset
    settings: SearchSettings
    model: ModelChoice
    folds: Folds
    width: int
    recipe: Recipe
    scoring: str
    scorer: Any
    earlier: Sequence[EarlierSearch]
    notes: list[str]

    @classmethod
    def plan(
        cls,
        dataset: Dataset,
        model: ModelChoice,
        settings: SearchSettings,
        notes: list[str],
        *,
        earlier: Sequence[EarlierSearch] = (),
        resumed: Path | None = None,
    ) -> Job:
        """Checks what is left to check, and fits and writes nothing. `resumed` is a checkpoint."""
        is_timed, order = settings.time_budget is not None, row_order(dataset, settings.seed)
        if is_timed:
            folds = folds_for_budget(dataset, settings, order)
        else:
            folds = make_folds(
                dataset, settings.cv or DEFAULT_FOLDS, settings.holdout, settings.seed
            )
        n_rows, width = (
            min(len(train) for train, _ in folds.splits),
            max(encoded_width(dataset.X), 1),
        )
        problem = Problem(dataset.task, n_rows, width, bool(label_columns(dataset.X)))
        presets = model.presets(problem, notes, _booster_of(resumed, is_timed) if resumed else None)
        if is_timed:
            target = dataset.y.iloc[folds.search_rows]
            presets = for_time_budget(presets, problem, target, settings.scoring or "")
        elif (name := model.name(dataset.task)) in ONE_TASK_ONLY and n_rows > SLOW_FOR_SVM:
            notes.append(
                f"{name} is slow on this many rows. Consider --model lightgbm, or --time-budget."
            )
        recipe = Recipe(presets, dataset.task, settings.seed, order)
        scoring, scorer = choose_scorer(settings.scoring, dataset, recipe, notes, is_timed=is_timed)
        return cls(
            dataset=dataset,
            settings=settings,
            model=model,
            folds=folds,
            width=width,
            recipe=recipe,
            scoring=scoring,
            scorer=scorer,
            earlier=in_terms_of(recipe, earlier),
            notes=notes,
        )

    @property
    def model_name(self) -> str:
        return self.model.name(self.dataset.task)

    @cached_property
    def data_fingerprint(self) -> str:
        return fingerprint(self.dataset.X, self.dataset.y)

    def summary(self, trials: Sequence[Trial], best_params: Mapping[str, Any]) -> dict[str, Any]:
        """All but the scores."""
        dataset, states = self.dataset, [trial.state for trial in trials]
        return {
            "n_rows": len(dataset.y),
            "n_holdout_rows": len(self.folds.holdout_rows),
            "target": dataset.y.name,
            "task": dataset.task,
            "model": self.model_name,
            "scoring": self.scoring,
            "folds": f"{len(self.folds.splits)} {self.folds.method}",
            "seed": self.settings.seed,
            "n_trials": len(states),
            "n_failed": states.count("failed"),
            "n_pruned": states.count("pruned"),
            "best_params": as_json(best_params),
            "data_fingerprint": self.data_fingerprint,
            "notes": list(self.notes),
        }

    def all_failed(self, trials: Sequence[Trial], folder: OutputFolder) -> ValueError:
        cause = trials[0].details.get("error", f"{self.scoring} could not be computed on a fold")
        return ValueError(
            f"All {len(trials)} trials failed; see {folder.trials}. The first: {cause}"
        )


def as_json(params: Mapping[str, Any]) -> Any:
    return json.loads(json.dumps(params, default=str), parse_constant=str)


def tracked_as(tracker: Any) -> dict[str, Any]:
    return {"tracking_uri": tracker and tracker.tracking_uri, "run_id": tracker and tracker.run_id}


def outcome(summary: Mapping[str, Any], **more: Any) -> Outcome:
    """What the parent run gets of a summary."""
    named = ("model", "target", "task", "n_rows", "folds", "time_budget")
    scores = {name: score for name, score in summary.items() if name.endswith("_score")}
    return Outcome(
        params={name: summary[name] for name in named if name in summary},
        metrics={name: score for name, score in scores.items() if score is not None},
        **more,
    )


def _booster_of(checkpoint: Path, is_timed: bool) -> str | None:
    """`auto` keeps the boosting that it began with. A damaged file is reported later."""
    with contextlib.suppress(OSError, json.JSONDecodeError, UnicodeError, LookupError, TypeError):
        document = json.loads(checkpoint.read_bytes())
        if (document["format"] == TIMED_FORMAT) != is_timed:
            raise ValueError(
                f"The search in {checkpoint.parent} began {'without' if is_timed else 'with'} "
                "--time-budget, and can only go on that way. To build on it otherwise, pass it as "
                "--warm-start, with another --out."
            )
        if document["optimizer"]["space"][FAMILY]["choices"][0] == "gradient-boosting":
            return "gradient-boosting"
    return None
