"""An Optuna study with WhaleSampler, tracked in MLflow."""

import optuna
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from woatune import WhaleSampler
from woatune.integrations.mlflow import MLflowTracker

X, y = load_wine(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    model = SVC(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-4, 1, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "poly"]),
    )
    if model.kernel == "poly":
        model.degree = trial.suggest_int("degree", 2, 4)
    return cross_val_score(make_pipeline(StandardScaler(), model), X, y).mean()


study = optuna.create_study(direction="maximize", sampler=WhaleSampler(n_trials=30, seed=0))
with MLflowTracker(experiment="examples") as tracker:
    study.optimize(objective, n_trials=30, callbacks=[tracker])

print(f"Best accuracy {study.best_value:.3f} with {study.best_params}")
print(f"See the runs: {tracker.ui_command}")
