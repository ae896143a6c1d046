"""`woatune bench`."""

import importlib
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from woatune.variants import PUBLISHED

from ..inputs.flags import check_jobs, panel
from ..runner.progress import progress_bar
from . import options
from .output import say, with_plain_errors

MEASUREMENTS = {
    "gain-coverage": "command.gain",
    "breadth": "tuning.breadth",
    "knowledge": "tuning.knowledge",
    "minimize-speed": "speed.minimize",
    "parallel-cost": "speed.parallel",
    "per-second": "command.per_second",
    "program-overhead": "program.overhead",
    "program-race": "program.race",
    "pruning": "tuning.pruning",
    "pruning-safety": "tuning.curve_shapes",
    "recorded": "tuning.recorded",
    "sampler-cost": "speed.sampler",
    "search-speed": "speed.search",
    "service-load": "speed.service",
    "table-scaling": "speed.tables",
    "tracking-overhead": "speed.tracking",
    "tradeoffs": "tradeoffs",
    "warm-command": "command.warm_start",
    "worker-kills": "speed.worker_kills",
}
"""Subcommands, and the modules of `woatune.benchmarks` whose `main` has their options."""

EPILOG = f"In place of a suite, each with a --help of its own: {', '.join(MEASUREMENTS)}."

Suite = Literal["classic", "shifted", "cec2017", "engineering", "papers", "tuning"]

_functions, _papers, _tuning = map(panel, ("Function suites", "papers", "tuning"))


class BenchCommand(TyperCommand):
    """Hands over to a measurement, whose module is imported only when it is named."""

    def make_context(
        self, info_name: str | None, args: list[str], parent: Any = None, **extra: Any
    ) -> Any:
        if not args or args[0] not in MEASUREMENTS:
            return super().make_context(info_name, args, parent, **extra)
        module = importlib.import_module(f"woatune.benchmarks.{MEASUREMENTS[args[0]]}")
        app = typer.Typer(add_completion=False)
        app.command()(with_plain_errors(module.main))
        command = typer.main.get_command(app)
        return command.make_context(f"{info_name} {args[0]}", args[1:], parent, **extra)


def bench(
    suite: Annotated[Suite, typer.Argument(help="The suite to run.")],
    algorithms: Annotated[
        str | None,
        typer.Option(help="Names with commas between; the first is tested against the rest."),
    ] = None,
    problems: Annotated[str | None, typer.Option(help="Only these problems or tasks.")] = None,
    runs: Annotated[
        int | None, typer.Option(min=1, help="Runs a cell. By default 10, or each paper's number.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The first run's seed.")] = 0,
    jobs: Annotated[int, typer.Option(help="Parallel runs; -1 uses every core.")] = -1,
    out: Annotated[
        Path | None, typer.Option(help="The folder for results. Runs found there are not repeated.")
    ] = None,
    dimension: Annotated[int | None, _functions("By default 30, or 10 for cec2017.")] = None,
    evaluations: Annotated[int, _functions("The budget of every run.", min=1)] = 30_000,
    quick: Annotated[bool, _papers("Three runs of the small cells.", "--quick")] = False,
    large_runs: Annotated[int | None, _papers("Runs for the costliest cells.", min=1)] = None,
    trials: Annotated[int, _tuning("Trials a run.", min=1)] = 50,
    batch: Annotated[int, _tuning("Trials asked before any is told.", min=1)] = 1,
    yahpo: Annotated[Path | None, _tuning("A copy of yahpo_data, to add its tasks.")] = None,
    mlflow: Annotated[
        bool, typer.Option("--mlflow", help="Log the report to MLflow.", rich_help_panel="Tracking")
    ] = False,
    tracking_uri: options.TrackingUri = None,
    experiment: options.Experiment = None,
) -> None:
    """Compare algorithms on a suite, or check the variants against their papers."""
    from woatune.benchmarks.output import log_report, save, show
    from woatune.benchmarks.runner import run_jobs

    from ..mlflow import MLflowTracker

    names, chosen = _split(algorithms), _split(problems)
    plan: Any
    if suite == "papers":
        from woatune.benchmarks.papers import Validation

        plan = Validation(runs, large_runs, quick, names, chosen, seed)
    elif suite == "tuning":
        from woatune.benchmarks.tuning import TuningComparison, default_samplers, select_tasks

        tasks = select_tasks(chosen, with_yahpo=yahpo is not None)
        plan = TuningComparison(
            names or default_samplers(), tasks, trials, runs or 10, batch, yahpo, seed
        )
    else:
        from woatune.benchmarks.comparison import Comparison
        from woatune.benchmarks.problems import SUITES

        names = names or ["auto", *PUBLISHED, "de", "random"]
        dimension = (10 if suite == "cec2017" else 30) if dimension is None else dimension
        plan = Comparison(names, chosen or SUITES[suite], dimension, evaluations, runs or 10, seed)
    check_jobs(jobs)
    tracker = (
        MLflowTracker(experiment, tracking_uri, run_name=f"bench {suite}")
        if mlflow or tracking_uri
        else None
    )
    planned, folder = plan.jobs(), out or Path(f"woatune-bench-{suite}")

    try:
        with progress_bar(len(planned)) as show_progress:
            report = plan.report(run_jobs(planned, folder / "runs.jsonl", jobs, show_progress))
    except KeyboardInterrupt as stop:
        stop.add_note("Run the same command to continue.")
        raise
    files = save(report, folder)
    show(report)
    say(f"The tables and plots are in {folder}.")
    if tracker is not None:
        log_report(tracker, suite, vars(plan), report, files)
        say(f"See the run:  {tracker.ui_command}")


def _split(names: str | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in (names or "").split(",") if name.strip()))
