"""`woatune tune`."""

import contextlib
import json
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from woatune.variants import resolve_variant

from ..workflow.settings import DataSettings, ModelSettings, SearchSettings
from . import options
from .output import say

_data, _model, _search, _output = map(options.panel, ("Data", "Model", "Search", "Output"))
_PRESETS = "svr, svc, mlp, random-forest, gradient-boosting, knn, linear, or auto to try them all"

Names = list[str] | None


def tune(
    data: options.Data,
    target: Annotated[str | None, _data("The column to predict. By default the last.")] = None,
    task: Annotated[
        Literal["regression", "classification"] | None, _data("By default inferred.")
    ] = None,
    drop: Annotated[Names, _data("A column to leave out; repeatable.")] = None,
    keep: Annotated[
        Names, _data("A column to use even if it looks like identifiers or free text.")
    ] = None,
    categorical: Annotated[Names, _data("A column whose numbers are labels.")] = None,
    text: Annotated[Names, _data("A column of free text, to use through TF-IDF.")] = None,
    keep_class: Annotated[
        Names, _data("A class of the target that is spelt like a gap, such as NA; repeatable.")
    ] = None,
    drop_rare_classes: Annotated[
        bool, _data("Leave out classes with fewer than three rows.", "--drop-rare-classes")
    ] = False,
    case: Annotated[
        Literal["keep", "merge"] | None, _data("Whether labels that differ only by case are one.")
    ] = None,
    cv: Annotated[int, _data("The number of folds.", min=2, max=1000)] = 5,
    group: Annotated[str | None, _data("Rows that agree in this column stay in one fold.")] = None,
    time_column: Annotated[str | None, _data("Always test on later rows, by this column.")] = None,
    holdout: Annotated[
        float, _data("The share of rows kept from the search.", min=0, max=0.5)
    ] = 0.2,
    model: Annotated[str | None, _model(f"{_PRESETS}. By default svr or svc.")] = None,
    estimator: Annotated[
        str | None, _model("Any class, such as sklearn.linear_model.Ridge.")
    ] = None,
    space: Annotated[Path | None, _model("The space to search, in TOML, YAML or JSON.")] = None,
    trials: Annotated[int, _search("The number of candidates.", min=1)] = 60,
    scoring: Annotated[
        str | None, _search("A scikit-learn score. By default r2 or accuracy.")
    ] = None,
    variant: Annotated[str, _search("The search algorithm.")] = "auto",
    seed: Annotated[int, _search("Seeds the folds, the search and the model.", min=0)] = 0,
    jobs: Annotated[int | None, _search("Parallel fits; -1 uses every core.")] = None,
    batch_size: Annotated[int | None, _search("Candidates evaluated together.", min=1)] = None,
    prune: Annotated[bool, _search("Drop a losing candidate after its first folds.")] = False,
    patience: Annotated[
        int | None, _search("Stop after this many trials without a gain.", min=1)
    ] = None,
    timeout: Annotated[
        float | None, _search("Start no trial after this many seconds.", min=0.001)
    ] = None,
    trial_timeout: Annotated[
        float | None, _search("Fail a trial after this many seconds.", min=0.001)
    ] = None,
    scheduler: Annotated[str | None, _search("Fit on the Dask cluster at this address.")] = None,
    out: Annotated[Path | None, _output("The output folder. By default a new one, here.")] = None,
    resume: Annotated[
        bool, _output("Continue the search in the output folder.", "--resume")
    ] = False,
    overwrite: Annotated[
        bool, _output("Replace the result in the output folder.", "--overwrite")
    ] = False,
    as_json: Annotated[bool, _output("Print the result as one JSON object.", "--json")] = False,
    no_tracking: options.NoTracking = False,
    tracking_uri: options.TrackingUri = None,
    experiment: options.Experiment = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    latest_year: options.LatestYear = None,
    sheet: options.Sheet = None,
    header_row: options.HeaderRow = None,
    missing: options.Missing = None,
) -> None:
    """Tune a model on a table, save it, and log every trial to MLflow."""
    resolve_variant(variant)
    options.check_jobs(jobs)
    for clash, message in (
        (resume and overwrite, "Pass --resume or --overwrite, not both."),
        (group and time_column, "Pass --group or --time-column, not both."),
        (
            no_tracking and (tracking_uri or experiment),
            "--no-tracking leaves no use for --tracking-uri or --experiment.",
        ),
    ):
        if clash:
            raise ValueError(message)

    from ..mlflow import MLflowTracker
    from ..sklearn.cluster import dask_backend
    from ..tables import ReadOptions
    from ..workflow.dataset import make_dataset, resumable_dataset
    from ..workflow.folder import OutputFolder
    from ..workflow.models import ModelChoice
    from ..workflow.sources import load_table
    from ..workflow.tuning import Tuning

    choice = ModelChoice(ModelSettings(preset=model, estimator=estimator, space=space))
    if task and choice.task not in (None, task):
        raise ValueError(
            f"{model or estimator} does {choice.task}, not {task}. Choose another model."
        )
    tracker = None if no_tracking else MLflowTracker(experiment, tracking_uri)
    if out is not None:
        OutputFolder(out).check_usable(resume=resume, overwrite=overwrite)
    reading = ReadOptions(
        encoding, delimiter, decimal, date_order, sheet, header_row, missing or (), latest_year
    )
    data_settings = DataSettings(
        target=target,
        task=task or choice.task,
        drop=drop or (),
        keep=keep or (),
        categorical=categorical or (),
        text=text or (),
        keep_classes=keep_class or (),
        drop_rare_classes=drop_rare_classes,
        case=case,
        group=group,
        time_column=time_column,
    )
    search_settings = SearchSettings(
        trials=trials,
        cv=cv,
        holdout=holdout,
        scoring=scoring,
        variant=variant,
        seed=seed,
        jobs=jobs or (-1 if scheduler else None),
        batch_size=batch_size,
        prune=prune,
        patience=patience,
        timeout=timeout,
        trial_timeout=trial_timeout,
    )

    table = load_table(data, reading, [name for name in (target, group, time_column) if name])
    try:
        dataset = make_dataset(table, reading, data_settings)
        name = f"{Path(data).stem}-{choice.name(dataset.task)}"
        folder = (
            OutputFolder(out) if out else OutputFolder.named_after(name, latest=resume or overwrite)
        )
        if resume:
            dataset = resumable_dataset(dataset, table, reading, data_settings, folder.checkpoint)
        tuning = Tuning(dataset, choice, search_settings, table.notes)
    finally:  # before an error too, which a note may explain
        for note in table.notes:
            say(note)
    del table

    if tracker:
        tracker.run_name = name
    if resume and not folder.checkpoint.exists():
        say(f"There is nothing to resume in {folder.path}, so the search starts afresh.")
    say(f"Tuning {tuning.model_name} on {len(dataset.y):,} rows: {dataset.task}, {tuning.scoring}.")
    try:
        with (
            dask_backend(scheduler) if scheduler else contextlib.nullcontext(),
            folder.claimed(resume=resume, overwrite=overwrite),
            contextlib.redirect_stdout(sys.stderr),  # an estimator's prints are not the result
        ):
            summary = tuning.run(folder, tracker) | {"out": str(folder.path.resolve())}
    except KeyboardInterrupt as stop:
        stop.add_note(f"The finished trials are in {folder.path}. Add --resume to continue.")
        raise
    ui_command = tracker.ui_command if tracker else None
    say(json.dumps(summary) if as_json else _report(summary, folder.path, ui_command), result=True)


def _report(summary: dict[str, Any], folder: Path, ui_command: str | None) -> str:
    def figure(key: str) -> str:
        return "-" if summary[key] is None else f"{summary[key]:.4g}"

    lost = [
        f"{summary[f'n_{state}']} {state}"
        for state in ("failed", "pruned")
        if summary[f"n_{state}"]
    ]
    lines = ["", ", ".join([f"Best of {summary['n_trials']} trials", *lost]) + ":"]
    for name, value in summary["best_params"].items():
        lines.append(f"  {name} = {f'{value:.4g}' if isinstance(value, float) else value}")
    rows = [
        (
            summary["scoring"],
            f"{summary['folds']} folds",
            f"holdout of {summary['n_holdout_rows']} rows",
        ),
        ("tuned", figure("best_score"), figure("holdout_score")),
        ("default", figure("default_score"), figure("default_holdout_score")),
    ]
    width = max(len(row[0]) for row in rows)
    lines += [
        "",
        *(f"  {label:{width}}  {folds:>22}  {held:>24}" for label, folds, held in rows),
        "",
    ]
    for where, tuned, default in (
        ("folds", summary["best_score"], summary["default_score"]),
        ("holdout", summary["holdout_score"], summary["default_holdout_score"]),
    ):
        if tuned is not None and default is not None and tuned <= default:
            lines.append(f"Tuning did not beat the default model on the {where}.")
    lines += [
        f"The model, fitted on all rows, is in {folder}, with the trials and plots.",
        f"Predict with:  woatune predict {shlex.quote(str(folder))} NEW_DATA",
    ]
    if ui_command:
        lines.append(f"See the runs:  {ui_command}")
    return "\n".join(lines)
