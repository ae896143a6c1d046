"""`woatune run --prune --time-budget` beside Optuna's TPE with Hyperband, on the example."""

import csv
import math
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Annotated

import optuna
import typer

from woatune.integrations.inputs.space_file import read_space
from woatune.operating_system import own_group
from woatune.sampler.convert import suggest

from . import RUN

EPOCHS, METRIC = 27, "val_loss"

Results = list[tuple[float, float]]
"""The second at which each complete trial ended, and its loss."""


def run_woatune(script: Path, seconds: float, seed: int) -> Results:
    """Its seconds include its start, and its budget its report."""
    with tempfile.TemporaryDirectory() as folder:
        flags = f"--minimize {METRIC} --prune --time-budget {seconds} --seed {seed} --no-tracking"
        places = "--space", str(script.with_suffix(".yaml")), "--out", folder
        program = sys.executable, str(script)
        subprocess.run([*RUN, *flags.split(), *places, "--", *program], capture_output=True)
        trials = Path(folder, "trials.csv")
        rows = csv.DictReader(trials.read_text().splitlines()) if trials.exists() else ()
        return [(float(row["elapsed"]), float(row["score"])) for row in rows if row["score"]]


def run_optuna(script: Path, seconds: float, seed: int) -> Results:
    """Its seconds do not include its imports."""
    space, _ = read_space(script.with_suffix(".yaml"))
    began, results = time.monotonic(), Results()

    def objective(trial: optuna.Trial) -> float:
        flags = [f"--{name}={value}" for name, value in suggest(trial, space).items()]
        command, loss, epoch = [sys.executable, "-u", str(script), *flags], math.nan, 0
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **own_group()) as program:
            (timer := threading.Timer(began + seconds - time.monotonic(), program.kill)).start()
            try:
                for epoch, line in enumerate(program.stdout or (), start=1):
                    loss = float(re.findall(rf"{METRIC}: (\S+)", line)[0])
                    trial.report(loss, epoch)
                    if epoch < EPOCHS and (math.isnan(loss) or trial.should_prune()):
                        raise optuna.TrialPruned
            finally:
                timer.cancel()
                program.kill()
        if epoch < EPOCHS or math.isnan(loss):
            raise optuna.TrialPruned
        results.append((time.monotonic() - began, loss))
        return loss

    optuna.create_study(
        study_name=f"seed {seed}",  # Hyperband draws its brackets from the name
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.HyperbandPruner(min_resource=1, max_resource=EPOCHS),
    ).optimize(objective, timeout=seconds)
    return results


def best_by(results: Results, second: float) -> float:
    return min((loss for at, loss in results if at <= second), default=math.inf)


def seconds_to_reach(runs: list[Results], loss: float) -> float:
    """When the median over the runs is first as good as `loss`."""
    moments = sorted(at for results in runs for at, _ in results)
    reached = (at for at in moments if statistics.median(best_by(r, at) for r in runs) <= loss)
    return next(reached, math.inf)


def main(
    script: Annotated[
        Path, typer.Option(exists=True, help="The example, with its space beside it.")
    ] = Path("examples/train_network.py"),
    seconds: Annotated[float, typer.Option(min=1, help="Each search's time.")] = 30,
    runs: Annotated[int, typer.Option(min=1, help="The number of seeds.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
) -> None:
    """The time to the final loss of Optuna's TPE with Hyperband, with one trial at a time."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ours, theirs = list[Results](), list[Results]()
    for each in range(seed, seed + runs):
        sides = [(ours, run_woatune), (theirs, run_optuna)]
        for results, search in sides[:: 1 if each % 2 else -1]:  # a drifting load favours neither
            results.append(search(script, seconds, each))
        goal = best_by(theirs[-1], math.inf)
        print(
            f"seed {each}: Optuna {goal:.5f}; woatune {best_by(ours[-1], math.inf):.5f}, "
            f"and as good as Optuna after {seconds_to_reach(ours[-1:], goal):.1f} s",
            flush=True,
        )
    goal, own = (statistics.median(best_by(r, math.inf) for r in side) for side in (theirs, ours))
    print(f"median final loss: Optuna {goal:.5f}, woatune {own:.5f}")
    share = seconds_to_reach(ours, goal) / seconds
    print(f"woatune's median reaches Optuna's in {share:.2f} of its time")
