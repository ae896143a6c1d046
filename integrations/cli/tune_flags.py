"""The flags of `woatune tune`, in the groups that its help shows."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from woatune.variants import resolve_variant

from ..inputs.flags import check_jobs, panel
from ..workflow.settings import (
    DEFAULT_FOLDS,
    DEFAULT_TRIALS,
    DataSettings,
    ModelSettings,
    SearchSettings,
)
from . import options

if TYPE_CHECKING:
    from ..sklearn.presets import Task
    from ..tables import ReadOptions

_data, _model, _search, _output = map(panel, ("Data", "Model", "Search", "Output"))
_PRESETS = (
    "lightgbm, xgboost, gradient-boosting, random-forest, svr, svc, mlp, knn, linear, "
    "or auto to try several"
)
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}

Names = list[str] | None


def _seconds(text: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([smh]?)\s*", text.lower())
    if not match or not 0 < (seconds := float(match[1]) * _SECONDS[match[2]]) < 1e9:
        raise typer.BadParameter(
            f"give a time above zero, such as 30, 90s, 5m or 2h; got {text!r}."
        )
    return seconds


@dataclass(frozen=True)
class DataFlags:
    target: Annotated[str | None, _data("The column to predict. By default the last.")] = None
    task: Annotated[
        Literal["regression", "classification"] | None, _data("By default inferred.")
    ] = None
    drop: Annotated[Names, _data("A column to leave out; repeatable.")] = None
    keep: Annotated[
        Names, _data("A column to use even if it looks like identifiers or free text.")
    ] = None
    categorical: Annotated[Names, _data("A column whose numbers are labels.")] = None
    text: Annotated[Names, _data("A column of free text, to use through TF-IDF.")] = None
    keep_class: Annotated[
        Names, _data("A class of the target that is spelt like a gap, such as NA; repeatable.")
    ] = None
    drop_rare_classes: Annotated[
        bool, _data("Leave out classes with fewer than three rows.", "--drop-rare-classes")
    ] = False
    case: Annotated[
        Literal["keep", "merge"] | None, _data("Whether labels that differ only by case are one.")
    ] = None
    cv: Annotated[
        int | None,
        _data(
            f"The number of folds. By default {DEFAULT_FOLDS}, or as many as the time allows.",
            min=2,
            max=1000,
        ),
    ] = None
    group: Annotated[str | None, _data("Rows that agree in this column stay in one fold.")] = None
    time_column: Annotated[str | None, _data("Always test on later rows, by this column.")] = None
    holdout: Annotated[float, _data("The share of rows kept from the search.", min=0, max=0.5)] = (
        0.2
    )

    def __post_init__(self) -> None:
        if self.group and self.time_column:
            raise ValueError("Pass --group or --time-column, not both.")

    @property
    def named_columns(self) -> list[str]:
        return [name for name in (self.target, self.group, self.time_column) if name]

    def settings(self, task: "Task | None") -> DataSettings:
        """`task` is the only one that the model can do, if so."""
        return DataSettings(
            target=self.target,
            task=self.task or task,
            drop=self.drop or (),
            keep=self.keep or (),
            categorical=self.categorical or (),
            text=self.text or (),
            keep_classes=self.keep_class or (),
            drop_rare_classes=self.drop_rare_classes,
            case=self.case,
            group=self.group,
            time_column=self.time_column,
        )


@dataclass(frozen=True)
class ModelFlags:
    model: Annotated[
        str | None, _model(f"{_PRESETS}. By default svr or svc, and auto with --time-budget.")
    ] = None
    estimator: Annotated[str | None, _model("Any class, such as sklearn.linear_model.Ridge.")] = (
        None
    )
    space: Annotated[Path | None, _model("The space to search, in TOML, YAML or JSON.")] = None

    def settings(self, *, is_timed: bool) -> ModelSettings:
        is_open = not (self.model or self.estimator or self.space)
        preset = "auto" if is_timed and is_open else self.model
        return ModelSettings(preset=preset, estimator=self.estimator, space=self.space)


@dataclass(frozen=True)
class SearchFlags:
    time_budget: Annotated[
        float | None,
        _search(
            "End within this time, such as 30, 90s, 5m or 2h.", parser=_seconds, metavar="TIME"
        ),
    ] = None
    no_blend: Annotated[
        bool, _search("With --time-budget, save the best candidate alone.", "--no-blend")
    ] = False
    warm_start: Annotated[
        Names, _search("Learn from an output folder, a run id or an experiment; repeatable.")
    ] = None
    trials: Annotated[
        int | None,
        _search(
            f"The number of candidates: {DEFAULT_TRIALS}, or no limit with --time-budget.",
            min=1,
        ),
    ] = None
    scoring: Annotated[str | None, _search("A scikit-learn score. By default r2 or accuracy.")] = (
        None
    )
    variant: Annotated[str, _search("The search algorithm.")] = "auto"
    seed: Annotated[int, _search("Seeds the folds, the search and the model.", min=0)] = 0
    jobs: Annotated[int | None, _search("Parallel fits; -1 uses every core.")] = None
    batch_size: Annotated[int | None, _search("Candidates evaluated together.", min=1)] = None
    prune: Annotated[bool, _search("Drop a losing candidate after its first folds.")] = False
    patience: Annotated[
        int | None, _search("Stop after this many trials without a gain.", min=1)
    ] = None
    timeout: Annotated[
        float | None, _search("Start no trial after this many seconds.", min=0.001)
    ] = None
    trial_timeout: Annotated[
        float | None, _search("Fail a trial after this many seconds.", min=0.001)
    ] = None
    scheduler: Annotated[str | None, _search("Fit on the Dask cluster at this address.")] = None

    def __post_init__(self) -> None:
        resolve_variant(self.variant)
        check_jobs(self.jobs)
        if self.time_budget and self.scheduler:
            raise ValueError(
                "--time-budget cannot stop fits on a cluster. With --scheduler, use --timeout."
            )
        if self.time_budget and self.batch_size:
            raise ValueError("--time-budget runs candidates without batches. Drop --batch-size.")

    def settings(self, data: DataFlags) -> SearchSettings:
        return SearchSettings(
            trials=self.trials,
            cv=data.cv,
            holdout=data.holdout,
            scoring=self.scoring,
            variant=self.variant,
            seed=self.seed,
            jobs=self.jobs or (-1 if self.scheduler else None),
            batch_size=self.batch_size,
            prune=self.prune,
            patience=self.patience,
            timeout=self.timeout,
            trial_timeout=self.trial_timeout,
            time_budget=self.time_budget,
            blend=not self.no_blend,
        )


@dataclass(frozen=True)
class ReadingFlags:
    encoding: options.Encoding = None
    delimiter: options.Delimiter = None
    decimal: options.Decimal = None
    date_order: options.DateOrder = None
    latest_year: options.LatestYear = None
    sheet: options.Sheet = None
    header_row: options.HeaderRow = None
    missing: options.Missing = None

    def settings(self) -> "ReadOptions":
        from ..tables import ReadOptions

        flags: dict[str, Any] = vars(self) | {"missing": self.missing or ()}
        return ReadOptions(**flags)
