"""Flags that several subcommands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..inputs.flags import panel

if TYPE_CHECKING:
    from ..mlflow import MLflowTracker
    from ..tables import ReadOptions

_reading, _tracking, _output = map(panel, ("Reading the file", "Tracking", "Output"))

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A table, such as a CSV, Excel, Parquet or JSON file, or breast_cancer, diabetes, "
        "digits, iris or wine.",
    ),
]
TrackingUri = Annotated[
    str | None, _tracking("The MLflow store. By default MLFLOW_TRACKING_URI, or mlflow.db here.")
]
NoTracking = Annotated[bool, _tracking("Log nothing to MLflow.", "--no-tracking")]
Experiment = Annotated[str | None, _tracking("The MLflow experiment. By default woatune.")]
Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]


@dataclass(frozen=True)
class OutputFlags:
    out: Annotated[Path | None, _output("The output folder. By default a new one, here.")] = None
    resume: Annotated[bool, _output("Continue the search in the output folder.", "--resume")] = (
        False
    )
    overwrite: Annotated[
        bool, _output("Replace the result in the output folder.", "--overwrite")
    ] = False
    as_json: Annotated[bool, _output("Print the result as one JSON object.", "--json")] = False
    no_tracking: NoTracking = False
    tracking_uri: TrackingUri = None
    experiment: Experiment = None

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise ValueError("Pass --resume or --overwrite, not both.")

    def tracker(self, *, reads_runs: bool, prepare: bool = True) -> "MLflowTracker | None":
        """`reads_runs` says that a warm start has a use for the store."""
        if self.no_tracking:
            if self.experiment or (self.tracking_uri and not reads_runs):
                raise ValueError("--no-tracking leaves no use for --tracking-uri or --experiment.")
            return None
        from ..mlflow import MLflowTracker

        tracker = MLflowTracker(self.experiment, self.tracking_uri)
        if prepare:
            tracker.prepare()
        return tracker


@dataclass(frozen=True)
class ReadingFlags:
    encoding: Annotated[str | None, _reading("Such as utf-8, cp1252 or gbk.")] = None
    delimiter: Annotated[str | None, _reading("One character, tab or space.")] = None
    decimal: Annotated[Literal["point", "comma"] | None, _reading("The decimal mark.")] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _reading("The order of day, month and year.")
    ] = None
    latest_year: Annotated[
        int | None, _reading("The latest year that two digits can mean.", min=1000, max=9999)
    ] = None
    sheet: Annotated[str | None, _reading("The workbook's sheet.")] = None
    header_row: Annotated[
        int | None, _reading("The line with the names; 0 if there is none.", min=0)
    ] = None
    missing: Annotated[
        list[str] | None, _reading("One more text that means no value; repeatable.")
    ] = None

    def settings(self) -> "ReadOptions":
        from ..tables import ReadOptions

        flags: dict[str, Any] = vars(self) | {"missing": self.missing or ()}
        return ReadOptions(**flags)
