"""What `woatune tune` was asked to do. Each field is a flag, and each class a group of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from ..inputs.flags import Names, SearchFlags, panel, search_flag

DEFAULT_FOLDS = 5

_data, _model = map(panel, ("Data", "Model"))
_PRESETS = (
    "lightgbm, xgboost, gradient-boosting, random-forest, svr, svc, mlp, knn, linear, "
    "or auto to try several"
)


@dataclass(frozen=True)
class DataSettings:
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
    group: Annotated[str | None, _data("Rows that agree in this column stay in one fold.")] = None
    time_column: Annotated[str | None, _data("Always test on later rows, by this column.")] = None
    weight: Annotated[str | None, _data("The column that says how much each row counts.")] = None

    def __post_init__(self) -> None:
        if self.group and self.time_column:
            raise ValueError("Pass --group or --time-column, not both.")

    @property
    def named_columns(self) -> list[str]:
        return [name for name in (self.target, self.group, self.time_column, self.weight) if name]


@dataclass(frozen=True)
class ModelSettings:
    model: Annotated[
        str | None, _model(f"{_PRESETS}. By default svr or svc, and auto with --time-budget.")
    ] = None
    estimator: Annotated[str | None, _model("Any class, such as sklearn.linear_model.Ridge.")] = (
        None
    )
    space: Annotated[Path | None, _model("The space to search, in TOML, YAML or JSON.")] = None


@dataclass(frozen=True)
class SearchSettings(SearchFlags):
    """Its properties choose all the defaults that depend on the kind of budget."""

    scoring: Annotated[
        str | None,
        search_flag("A scikit-learn score, or MODULE:FUNCTION. By default r2 or accuracy."),
    ] = None
    threshold: Annotated[
        float | None, search_flag("Predict the positive class from this probability on.")
    ] = None
    extrapolate: Annotated[
        bool, search_flag("Let predictions leave the target's range.", "--extrapolate")
    ] = False
    cv: Annotated[
        int | None,
        _data(
            f"The number of folds. By default {DEFAULT_FOLDS}, or as many as the time allows.",
            min=2,
            max=1000,
        ),
    ] = None
    holdout: Annotated[float, _data("The share of rows kept from the search.", min=0, max=0.5)] = (
        0.2
    )
    no_blend: Annotated[
        bool, search_flag("With --time-budget, save the best candidate alone.", "--no-blend")
    ] = False
    batch_size: Annotated[int | None, search_flag("Candidates evaluated together.", min=1)] = None
    scheduler: Annotated[str | None, search_flag("Fit on the Dask cluster at this address.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and not 0 < self.threshold < 1:
            raise ValueError(f"--threshold must lie between 0 and 1; got {self.threshold:g}.")
        if self.time_budget and self.scheduler:
            raise ValueError(
                "--time-budget cannot stop fits on a cluster. With --scheduler, use --timeout."
            )
        if self.time_budget and self.batch_size:
            raise ValueError("--time-budget runs candidates without batches. Drop --batch-size.")

    @property
    def is_timed(self) -> bool:
        """Then candidates grow from samples, and the folds' models are saved without a refit."""
        return self.time_budget is not None

    @property
    def default_model(self) -> str | None:
        """None stands for the SVM that suits the task."""
        return "auto" if self.is_timed else None

    @property
    def n_folds(self) -> int | None:
        """None for as many as the time allows."""
        return self.cv or (None if self.is_timed else DEFAULT_FOLDS)

    @property
    def blends(self) -> bool:
        return self.is_timed and not (self.no_blend or self.confirm)

    @property
    def prunes(self) -> bool:
        return self.is_timed if self.prune is None else self.prune

    @property
    def n_jobs(self) -> int | None:
        return self.jobs or (-1 if self.scheduler else None)
