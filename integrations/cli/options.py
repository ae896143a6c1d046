"""Flags that several subcommands share."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import typer


def panel(title: str) -> Any:
    """Makes options that the help shows together."""
    return lambda help, *names, **more: typer.Option(
        *names, help=help, rich_help_panel=title, **more
    )


_reading, _tracking = panel("Reading the file"), panel("Tracking")

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A table, such as a CSV, Excel, Parquet or JSON file, or breast_cancer, diabetes, "
        "digits, iris or wine.",
    ),
]
Encoding = Annotated[str | None, _reading("Such as utf-8, cp1252 or gbk.")]
Delimiter = Annotated[str | None, _reading("One character, tab or space.")]
Decimal = Annotated[Literal["point", "comma"] | None, _reading("The decimal mark.")]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, _reading("The order of day, month and year.")
]
LatestYear = Annotated[
    int | None, _reading("The latest year that two digits can mean.", min=1000, max=9999)
]
Sheet = Annotated[str | None, _reading("The workbook's sheet.")]
HeaderRow = Annotated[int | None, _reading("The line with the names; 0 if there is none.", min=0)]
Missing = Annotated[list[str] | None, _reading("One more text that means no value; repeatable.")]

TrackingUri = Annotated[
    str | None, _tracking("The MLflow store. By default MLFLOW_TRACKING_URI, or mlflow.db here.")
]
NoTracking = Annotated[bool, _tracking("Log nothing to MLflow.", "--no-tracking")]
Experiment = Annotated[str | None, _tracking("The MLflow experiment. By default woatune.")]
Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]


def check_jobs(jobs: int | None) -> None:
    if jobs == 0:
        raise ValueError("--jobs cannot be 0. Pass a number of processes, or -1 for every core.")
