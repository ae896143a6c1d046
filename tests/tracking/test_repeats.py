import numpy as np
import optuna
import pytest

from woatune import Float, Optimizer, WhaleSampler
from woatune.integrations.mlflow import MLflowTracker, earlier_runs


def by_optimizer(tracker, rng):
    optimizer = Optimizer({"x": Float(0, 1)}, 12, confirm=5, seed=0, tracker=tracker)
    while not optimizer.done:
        optimizer.tell(trial := optimizer.ask(), trial.params["x"] + rng.normal())
    return optimizer.recommended, optimizer.estimate


def by_study(tracker, rng):
    study = optuna.create_study(sampler=(sampler := WhaleSampler(n_trials=12, confirm=5, seed=0)))
    with tracker.follow(study):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1) + rng.normal(), 12)
    return sampler.recommend(study), sampler.estimate(study)


@pytest.mark.parametrize("search", [by_optimizer, by_study])
def test_the_parent_has_the_estimate_and_a_repeat_names_its_original(search, store):
    winner, estimate = search(MLflowTracker("kept", store.uri), np.random.default_rng(0))
    (parent,) = store.parents()
    assert (parent.data.params["confirm"], parent.data.tags["best_trial"]) == (
        "5",
        str(winner.number),
    )
    assert {name: parent.data.metrics[f"estimate_{name}"] for name in vars(estimate)} == vars(
        estimate
    )
    children = store.children(parent)
    assert not any("woatune.repeat" in child.data.tags for child in children[:7])
    for child in children[7:]:
        original = children[int(child.data.tags["woatune.original"])]
        assert child.data.tags["woatune.original_run_id"] == original.info.run_id
        assert child.data.params == original.data.params
    (source,) = earlier_runs("kept", tracking_uri=store.uri)
    assert len(source.losses) == 7
