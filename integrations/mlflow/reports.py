"""A benchmark's report as one MLflow run."""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from woatune.tracking import SearchInfo

from .tracker import MLflowTracker

if TYPE_CHECKING:
    from woatune.benchmarks.report import Report


def log_report(
    tracker: MLflowTracker,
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
    run = tracker.start(
        SearchInfo(uuid.uuid4().hex, None, ("minimize",), suite, None, settings["seed"])
    )
    run.log(
        params={name: str(value) for name, value in settings.items() if name != "seed"},
        metrics=metrics,
    )
    run.log_files(*files)
    run.finish()
