"""`woatune predict`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from woatune.files import write_atomically

from . import options
from .flag_groups import with_flag_groups
from .output import say


@with_flag_groups
def predict(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that tune wrote.")],
    data: options.Data,
    out: Annotated[
        Path | None, typer.Option(help="Write the CSV here, not to standard output.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Add a column a class.")
    ] = False,
    include: Annotated[
        list[str] | None, typer.Option(help="A column to copy, such as an id; repeatable.")
    ] = None,
    trust: Annotated[
        list[str] | None, typer.Option(help="A class from outside scikit-learn to load.")
    ] = None,
    extrapolate: Annotated[
        bool, typer.Option("--extrapolate", help="Let predictions leave the target's range.")
    ] = False,
    *,
    flags: options.ReadingFlags,
) -> None:
    """Apply a tuned model to a table, and write one prediction a row as CSV."""
    if out is not None and out.exists() and not overwrite:
        raise ValueError(f"{out} exists. Pass --overwrite to replace it, or another --out.")

    from ..tables import csv_text
    from ..workflow.folder import OutputFolder
    from ..workflow.sources import load_table

    sys.path.append("")  # as in tune, a trusted class may live in the working folder
    model = OutputFolder(folder).load(trust or ())
    reading = flags.settings()
    table = load_table(data, model.preparation.options(reading), model.preparation.names)
    copied = table.cells[[table.find(name) for name in include or ()]]
    result = model.predict(table, reading, probabilities=probabilities, extrapolate=extrapolate)
    for note in table.notes:
        say(note)

    columns = [column.tolist() for frame in (copied, result) for _, column in frame.items()]
    text = csv_text([*copied, *result], zip(*columns, strict=True))
    if out is None:
        sys.stdout.buffer.write(text.encode())
    else:
        write_atomically(out, text)
        say(f"Wrote {len(result):,} predictions to {out}.")
