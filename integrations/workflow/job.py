"""What a run of `woatune tune` works on, whether trials or seconds limit it."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from woatune.confirmation import check_confirm
from woatune.earlier import EarlierSearch

from ..estimators.encoding import label_columns
from ..runner.checkpoint import FORMAT_VERSION, Document
from ..sklearn.fingerprints import fingerprint
from ..sklearn.presets import ONE_TASK_ONLY, SLOW_FOR_SVM, TableShape
from ..tables.table import listed
from .dataset import Dataset
from .fold_scorer import FoldScorer, scorable
from .folds import Folds, make_folds, row_order
from .many_labels import many_label_columns, with_choice_of_encoding
from .models import ModelChoice, taking_weights
from .recipe import FAMILY, Recipe, encoded_width
from .scoring import Scoring
from .settings import SearchSettings
from .thresholds import ThresholdRule
from .timed_folds import folds_for_budget
from .timed_presets import for_time_budget
from .warm_start import in_terms_of

EARLY_PLAN = "has_early_plan"
"""In a checkpoint: its search began before folds were left out and labels encoded by the target."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """`width` counts the columns after one-hot encoding."""

    dataset: Dataset
    settings: SearchSettings
    model: ModelChoice
    width: int
    recipe: Recipe
    scorer: FoldScorer
    earlier: Sequence[EarlierSearch]
    has_early_plan: bool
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
        resumed: Document | None = None,
    ) -> Job:
        """Checks what is left to check, and fits and writes nothing. `resumed` is a checkpoint."""
        _check_repeats(settings, dataset)
        is_early = bool(resumed and resumed.get(EARLY_PLAN, resumed["version"] < FORMAT_VERSION))
        order, scoring = (
            row_order(dataset, settings.seed),
            Scoring(settings.scoring, dataset, notes),
        )
        if settings.is_timed:
            folds = folds_for_budget(dataset, settings, order)
        else:
            assert settings.n_folds is not None
            folds = make_folds(dataset, settings.n_folds, settings.holdout, settings.seed)
        rule = ThresholdRule(scoring, folds.search_rows, settings.threshold)
        n_rows = min(len(train) for train, _ in folds.splits)
        width = max(encoded_width(dataset.X), 1)
        n_classes = 0 if scoring.classes is None else len(scoring.classes)
        shape = TableShape(dataset.task, n_rows, width, bool(label_columns(dataset.X)), n_classes)

        presets = model.presets(shape, notes, _booster_of(resumed))
        if settings.is_timed:
            target = dataset.y.iloc[folds.search_rows]
            presets = for_time_budget(presets, shape, target, scoring.name)
        elif (name := model.name(dataset.task)) in ONE_TASK_ONLY and n_rows > SLOW_FOR_SVM:
            notes.append(
                f"{name} is slow on this many rows. Consider --model lightgbm, or --time-budget."
            )
        if dataset.weights is not None:
            presets = taking_weights(presets, notes)
        if many_labels := [] if is_early else many_label_columns(dataset, folds.search_rows):
            presets = with_choice_of_encoding(presets)
            notes.append(f"Many labels, which may be encoded by the target: {listed(many_labels)}.")
        recipe = Recipe(presets, dataset.task, settings.seed, order, many_labels)
        return cls(
            dataset=dataset,
            settings=settings,
            model=model,
            width=width,
            recipe=recipe,
            scorer=FoldScorer(
                scoring, folds if is_early else scorable(folds, scoring, notes), rule
            ),
            earlier=in_terms_of(recipe, earlier),
            has_early_plan=is_early,
            notes=notes,
        )

    @property
    def folds(self) -> Folds:
        return self.scorer.folds

    @property
    def scoring(self) -> Scoring:
        return self.scorer.scoring

    @property
    def model_name(self) -> str:
        return self.model.name(self.dataset.task)

    @property
    def start_method(self) -> str | None:
        """For workers. Our own presets need none of the threads that reading the table left."""
        return None if self.model.own_types else "fork"

    @property
    def data(self) -> tuple[object, ...]:
        dataset = self.dataset
        return dataset.X, dataset.y, *([] if dataset.weights is None else [dataset.weights])

    @cached_property
    def data_fingerprint(self) -> str:
        return fingerprint(*self.data)


def _check_repeats(settings: SearchSettings, dataset: Dataset) -> None:
    check_confirm(settings.confirm, settings.n_trials)
    if settings.confirm and dataset.times is not None:
        raise ValueError(
            "--confirm repeats finalists on newly shuffled folds, and time-ordered folds cannot be "
            "reshuffled. Leave out --confirm, or --time-column."
        )


def _booster_of(checkpoint: Document | None) -> str | None:
    """`auto` keeps the boosting that it began with. A damaged file is reported later."""
    with contextlib.suppress(LookupError, TypeError):
        first = (checkpoint or {})["optimizer"]["space"][FAMILY]["choices"][0]
        return "gradient-boosting" if first == "gradient-boosting" else None
    return None
