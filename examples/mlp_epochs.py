"""An MLP tuned epoch by epoch, with pruning and a cost budget. MLflow gets each learning curve."""

import optuna
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from woatune import WhalePruner, WhaleSampler
from woatune.integrations.mlflow import MLflowTracker

# Cost is counted in thousands of weights times epochs, so that the search repeats on any machine.
# Without the attribute `cost`, a trial costs its seconds.
EPOCHS, COST_BUDGET = 20, 1000

X, y = load_digits(return_X_y=True)
X_train, X_valid, y_train, y_valid = train_test_split(X / 16, y, stratify=y, random_state=0)


def objective(trial: optuna.Trial) -> float:
    model = MLPClassifier(
        hidden_layer_sizes=trial.suggest_int("width", 16, 256, log=True),
        learning_rate_init=trial.suggest_float("learning_rate", 1e-4, 0.3, log=True),
        alpha=trial.suggest_float("alpha", 1e-6, 1, log=True),
        random_state=0,
    )
    for epoch in range(1, EPOCHS + 1):
        model.partial_fit(X_train, y_train, classes=range(10))
        loss = log_loss(y_valid, model.predict_proba(X_valid))
        trial.set_user_attr("cost", epoch * sum(layer.size for layer in model.coefs_) / 1000)
        trial.report(loss, epoch)
        if epoch < EPOCHS and trial.should_prune():
            raise optuna.TrialPruned
    return loss


def stop_when_spent(study: optuna.Study, _: optuna.trial.FrozenTrial) -> None:
    """The sampler plans for its budget, but stopping is the study's business."""
    if sum(trial.user_attrs["cost"] for trial in study.trials) >= COST_BUDGET:
        study.stop()


sampler = WhaleSampler(seed=0, cost_budget=COST_BUDGET)
study = optuna.create_study(study_name="mlp-epochs", sampler=sampler, pruner=WhalePruner())
tracker = MLflowTracker(experiment="examples")
with tracker.follow(study):
    study.optimize(objective, callbacks=[stop_when_spent])

best, pruned = sampler.recommend(study), study.get_trials(states=[optuna.trial.TrialState.PRUNED])
print(f"{len(study.trials)} trials, of which {len(pruned)} were stopped early")
print(f"Log loss {best.value:.3f} with {best.params}")
print(f"See the curves: {tracker.ui_command}")
