"""A report on the terminal, in files, and as a tracked run."""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from woatune.files import write_atomically
from woatune.spreadsheets import csv_text
from woatune.tracking import HeldOpen, Outcome, SearchInfo, Tracker

from .curves import plot_curves
from .report import Report


def show(report: Report) -> None:
    console = Console(markup=False, highlight=False)
    console.width = console.width if console.is_terminal else 200
    for table in report.tables:
        shown = Table(*table.columns, box=None)
        for column in shown.columns:
            column.overflow = "fold"
        for row in table.text_rows():
            shown.add_row(*row)
        console.print("", table.caption, shown, sep="\n")


def save(report: Report, folder: Path) -> list[Path]:
    texts = {f"{table.name}.csv": csv_text(table.columns, table.rows) for table in report.tables}
    texts["report.md"] = "\n\n".join(table.markdown() for table in reversed(report.tables)) + "\n"
    for name, text in texts.items():
        write_atomically(folder / name, text)
    if report.curves:
        plot_curves(folder / "convergence.png", report.curves)
    return [folder / name for name in [*texts, *["convergence.png"] * bool(report.curves)]]


def log_report(
    tracker: Tracker,
    suite: str,
    settings: Mapping[str, Any],
    report: Report,
    files: Sequence[Path],
) -> None:
    """The figures of the last table, which sums up the others, become metrics."""
    summary = report.tables[-1]
    metrics = {
        f"{row[0]}/{column}": cell
        for row in summary.rows
        for column, cell in zip(summary.columns, row, strict=True)
        if not isinstance(cell, str)
    }
    params = {name: str(value) for name, value in settings.items() if name != "seed"}
    with HeldOpen(tracker) as run:
        run.start(SearchInfo(uuid.uuid4().hex, None, ("minimize",), suite, None, settings["seed"]))
        run.log_outcome(Outcome(params=params, metrics=metrics, files=files))
