"""`woatune tune`."""

import contextlib
import gc
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..workflow.settings import DataSettings, ModelSettings, SearchSettings
from . import options
from .clock import command_clock, is_own_process
from .flag_groups import with_flag_groups
from .options import OutputFlags, ReadingFlags
from .output import say
from .tune_result import describe_result, remarks

if TYPE_CHECKING:
    from ..workflow.folder import OutputFolder
    from ..workflow.job import Job


@with_flag_groups
def tune(
    data: options.Data,
    columns: DataSettings,
    model: ModelSettings,
    search: SearchSettings,
    output: OutputFlags,
    reading: ReadingFlags,
) -> None:
    """Tune a model on a table, save it, and log every trial to MLflow."""
    clock = command_clock("tune", search.time_budget)
    tracker = output.tracker(reads_runs=bool(search.warm_start))
    with _without_collection():
        job, folder = _plan(data, columns, model, search, output, reading)
        from ..workflow.run import TuneRun
    if tracker:
        tracker.run_name = f"{Path(data).stem}-{job.model_name}"
    if output.resume and not folder.checkpoint.exists():
        say(f"There is nothing to resume in {folder.path}, so the search starts afresh.")
    n_rows, task = len(job.dataset.y), job.dataset.task
    say(f"Tuning {job.model_name} on {n_rows:,} rows: {task}, {job.scoring.name}.")
    try:
        with (
            folder.claimed(resume=output.resume, overwrite=output.overwrite),
            contextlib.redirect_stdout(sys.stderr),  # an estimator's prints are not the result
        ):
            summary = TuneRun(job, clock, folder, tracker).run()
    except KeyboardInterrupt as stop:
        stop.add_note(f"The finished trials are in {folder.path}. Add --resume to continue.")
        raise
    news = remarks(summary, already_said=job.notes)
    if output.as_json:
        for line in news:
            say(line)
        say(json.dumps(summary | {"out": str(folder.path.resolve())}), result=True)
    else:
        ui_command = tracker.ui_command if tracker else None
        say(describe_result(summary, news, folder, ui_command), result=True)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Imports make millions of objects that last. Looking for garbage among them takes seconds."""
    if not is_own_process("tune"):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _plan(
    data: str,
    columns: DataSettings,
    model: ModelSettings,
    search: SearchSettings,
    output: OutputFlags,
    reading: ReadingFlags,
) -> "tuple[Job, OutputFolder]":
    """Check the cheap things first, then read the table. Nothing is written."""
    from ..inputs.warm_start import read_earlier
    from ..workflow.dataset import make_dataset, resumable_dataset
    from ..workflow.folder import OutputFolder
    from ..workflow.job import Job
    from ..workflow.models import ModelChoice
    from ..workflow.sources import load_table

    choice = ModelChoice(model, search.default_model)
    if columns.task and choice.task not in (None, columns.task):
        raise ValueError(
            f"{model.model or model.estimator} does {choice.task}, not {columns.task}. "
            "Choose another model."
        )
    if output.out is not None:
        OutputFolder(output.out).check_usable(resume=output.resume, overwrite=output.overwrite)
    sources = search.warm_start or []
    earlier = () if output.resume else read_earlier(sources, output.tracking_uri)

    how, what = reading.settings(), replace(columns, task=columns.task or choice.task)
    table = load_table(data, how, columns.named_columns)
    try:
        dataset = make_dataset(table, how, what)
        name = f"{Path(data).stem}-{choice.name(dataset.task)}"
        folder = (
            OutputFolder(output.out)
            if output.out
            else OutputFolder.named_after(name, latest=output.resume or output.overwrite)
        )
        is_resumed = output.resume and folder.checkpoint.exists()
        resumed = folder.read_checkpoint(is_timed=search.is_timed) if is_resumed else None
        if resumed:  # its checkpoint has a copy of what it learnt from
            dataset = resumable_dataset(dataset, table, how, what, resumed)
        elif output.resume:
            earlier = read_earlier(sources, output.tracking_uri)
        job = Job.plan(dataset, choice, search, table.notes, earlier=earlier, resumed=resumed)
    finally:  # before an error too, which a note may explain
        for note in table.notes:
            say(note)
    return job, folder
