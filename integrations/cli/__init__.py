"""The `woatune` command. A subcommand imports its heavy libraries only once it runs."""

from __future__ import annotations

import os
import warnings
from typing import Annotated

import typer

import woatune

from . import bench, predict, run, serve, sync, tune, ui
from .output import Terminated, show_warning, with_plain_errors

app = typer.Typer(
    name="woatune",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they could show a local variable that holds a password
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=run.RunCommand)(with_plain_errors(run.run))
for command in (tune.tune, predict.predict, ui.ui, sync.sync, serve.serve):
    app.command()(with_plain_errors(command))
app.command(cls=bench.BenchCommand, epilog=bench.EPILOG)(with_plain_errors(bench.bench))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(woatune.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Tune models with the Whale Optimization Algorithm."""


def main() -> None:
    if "DO_NOT_TRACK" not in os.environ:
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    warnings.showwarning = show_warning
    Terminated.install()
    app()
