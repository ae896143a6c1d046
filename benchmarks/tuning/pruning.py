"""What stopping poor trainings early is worth: regret for a budget of epochs."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import optuna
from optuna.pruners import HyperbandPruner, NopPruner
from optuna.samplers import TPESampler

from woatune import WhalePruner, WhaleSampler
from woatune.sampler.convert import suggest

from ..runner import Result
from .contest import Jobs, Out, Runs, Seed, Yahpo, mean_regrets, show_ratios
from .networks import EPOCHS, NETWORKS, load_network

_BUDGETS = (5, 10, 25)  # in full trainings
_CONTENDERS = {
    "with WhalePruner": (WhaleSampler, WhalePruner),
    "no pruner": (WhaleSampler, NopPruner),
    "TPE with Hyperband": (TPESampler, lambda: HyperbandPruner(1, EPOCHS)),
}


@dataclass(frozen=True)
class PruningRun:
    network: str
    contender: str
    seed: int
    yahpo: Path = field(repr=False)

    def run(self) -> Result:
        """Only a network that was trained to the end counts; without one, the regret is 1."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        network = load_network(self.yahpo, self.network)
        sampler, pruner = _CONTENDERS[self.contender]
        study = optuna.create_study(
            sampler=sampler(seed=self.seed),
            pruner=pruner(),
            study_name=f"run {self.seed}",  # Hyperband draws its brackets from the name
        )
        spent, finished = 0, []
        while spent < _BUDGETS[-1] * EPOCHS:
            trial = study.ask()
            for epoch, loss in enumerate(network.curve(suggest(trial, network.space)), 1):
                spent += 1
                trial.report(loss, epoch)
                if epoch < EPOCHS and trial.should_prune():
                    study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                    break
            else:
                study.tell(trial, loss)
                finished.append((spent, network.regret(loss)))
        within = ([regret for at, regret in finished if at <= n * EPOCHS] for n in _BUDGETS)
        return {"regrets": [min(each, default=1) for each in within]}


def main(yahpo: Yahpo, runs: Runs = 10, seed: Seed = 0, jobs: Jobs = -1, out: Out = None) -> None:
    """WhalePruner beside no pruner and beside TPE with Hyperband, on six neural networks."""
    load_network(yahpo, NETWORKS[0])
    names, seeds = list(_CONTENDERS), range(seed, seed + runs)
    regrets = mean_regrets(partial(PruningRun, yahpo=yahpo), NETWORKS, names, seeds, jobs, out)
    show_ratios(regrets, names[1:], NETWORKS, [f"{n} trainings" for n in _BUDGETS])
