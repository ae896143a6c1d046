"""WhaleSampler in Ray Tune, on a Ray that stays on this machine. Needs the `ray` extra."""

import os
import site
import tempfile
from pathlib import Path

from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

from woatune import WhaleSampler

N_TRIALS = 16


def train(config: dict[str, float]) -> dict[str, float]:
    X, y = load_digits(return_X_y=True)
    return {"accuracy": cross_val_score(SVC(**config), X, y, cv=3).mean()}


def keep_ray_local(folder: str) -> None:
    """Ray reads these settings as it is imported. On a cluster of your own, leave them out."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Despite its name, this holds on Linux too: Ray uses loopback and looks for no other address.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    # Even without statistics, Ray asks the clouds' metadata servers where it is, unless the home
    # folder has a cluster file that says so.
    os.environ["PYTHONUSERBASE"] = site.getuserbase()
    os.environ["HOME"] = os.environ["USERPROFILE"] = folder
    Path(folder, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")


with tempfile.TemporaryDirectory() as folder:
    keep_ray_local(folder)
    import ray
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    tuner = tune.Tuner(
        train,
        param_space={"C": tune.loguniform(1e-2, 1e3), "gamma": tune.loguniform(1e-6, 1)},
        tune_config=tune.TuneConfig(
            search_alg=OptunaSearch(sampler=WhaleSampler(n_trials=N_TRIALS, seed=0)),
            metric="accuracy",
            mode="max",
            num_samples=N_TRIALS,
            max_concurrent_trials=2,  # fewer at once leaves more results to learn from
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(storage_path=folder, verbose=0),
    )
    # With no TPU declared, Ray does not ask Google's metadata server about one.
    with ray.init("local", num_cpus=2, num_gpus=0, resources={"TPU": 0}, include_dashboard=False):
        results = tuner.fit()

if results.errors:
    raise SystemExit(f"{results.num_errors} trials failed. The first: {results.errors[0]}")
best = results.get_best_result()
print(f"Best accuracy {best.metrics['accuracy']:.3f} of {len(results)} trials, with {best.config}")
