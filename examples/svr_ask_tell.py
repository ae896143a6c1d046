"""An SVR tuned through the ask/tell loop, tracked in MLflow."""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold, cross_val_score
from sklearn.svm import SVR

from woatune import Float, Optimizer
from woatune.integrations.mlflow import MLflowTracker

X, y = load_diabetes(return_X_y=True)
folds = KFold(5, shuffle=True, random_state=0)
space = {
    "C": Float(0.1, 1e4, log=True),
    "gamma": Float(0.01, 100, log=True),
    "epsilon": Float(0.1, 50, log=True),
}

tracker = MLflowTracker(experiment="examples", run_name="svr")
optimizer = Optimizer(space, n_trials=30, direction="maximize", seed=0, tracker=tracker)
while not optimizer.done:
    trial = optimizer.ask()
    optimizer.tell(trial, cross_val_score(SVR(**trial.params), X, y, cv=folds).mean())

print(f"Best R2 {optimizer.best.value:.3f} with {optimizer.best.params}")
print(f"See the runs: {tracker.ui_command}")
