"""What earlier studies and a guess are worth: regret beside a cold start."""

from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from woatune import WhaleSampler
from woatune.sampler.convert import suggest

from ..runner import Result
from .contest import Jobs, Out, Runs, Seed, Yahpo, mean_regrets, show_ratios
from .networks import NETWORKS, Network, load_network

_MARKS, _EARLIER_TRIALS = (5, 15, 50, 60), 50
_KINDS = ("cold", "other data", "same data", "misleading", "near guess", "far guess")


def _tune(network: Network, sampler: WhaleSampler, n_trials: int, sign: int = 1) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: sign * network.loss(suggest(trial, network.space)), n_trials)
    return study


@cache
def _earlier(yahpo: Path, name: str, seed: int, sign: int) -> optuna.Study:
    return _tune(load_network(yahpo, name), WhaleSampler(seed=seed), _EARLIER_TRIALS, sign)


@dataclass(frozen=True)
class InformedRun:
    network: str
    kind: str
    seed: int
    yahpo: Path = field(repr=False)

    def run(self) -> Result:
        network = load_network(self.yahpo, self.network)
        sampler = WhaleSampler(seed=self.seed, **self._knowledge(network))
        losses: Any = [trial.value for trial in _tune(network, sampler, _MARKS[-1]).trials]
        return {"regrets": [network.regret(min(losses[:n])) for n in _MARKS]}

    def _knowledge(self, network: Network) -> dict[str, Any]:
        if self.kind == "misleading":  # a study that sought the worst network
            return {"warm_start": _earlier(self.yahpo, self.network, 2000 + self.seed, -1)}
        if self.kind.endswith("data"):
            names = [n for n in NETWORKS if n != self.network or self.kind == "same data"]
            return {"warm_start": [_earlier(self.yahpo, n, 1000 + self.seed, 1) for n in names]}
        if self.kind == "cold":
            return {}
        # Off by a tenth of each range, from the optimum or from the other half of that range.
        far = np.where(network.optimum < 0.5, 0.9, 0.1)
        centre = network.optimum if self.kind == "near guess" else far
        off = 0.1 * np.random.default_rng(self.seed).normal(size=len(centre))
        return {"guess": network.space.decode((centre + off).clip(0, 1))}


def main(yahpo: Yahpo, runs: Runs = 10, seed: Seed = 0, jobs: Jobs = -1, out: Out = None) -> None:
    """Warm starts and guesses, good and bad, beside a cold start on six neural networks."""
    load_network(yahpo, NETWORKS[0])
    seeds = range(seed, seed + runs)
    regrets = mean_regrets(partial(InformedRun, yahpo=yahpo), NETWORKS, _KINDS, seeds, jobs, out)
    show_ratios(regrets, ["cold"], NETWORKS, [f"{n} trials" for n in _MARKS])
