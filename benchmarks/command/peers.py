"""A peer's whole process: `python peers.py WHO SECONDS SEED TASK TARGET`, in a contest's folder.

It imports nothing of woatune, so that its time is its own.
"""

import importlib
import sys

import pandas as pd


def main(who: str, seconds: str, seed: str, task: str, target: str) -> None:
    train = pd.read_csv("train.csv")
    X = pd.concat([train.drop(columns=target), pd.read_csv("test.csv")], ignore_index=True)
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    is_regression = task == "regression"
    if who == "flaml":
        model = importlib.import_module("flaml").AutoML(
            task=task,
            time_budget=float(seconds),
            seed=int(seed),
            n_jobs=1,
            verbose=0,
            metric="rmse" if is_regression else "log_loss",
        )
    elif who == "autogluon":
        return _autogluon(train, float(seconds), is_regression, target)
    else:
        for column in X.select_dtypes("category"):
            if X[column].nunique() > 255:  # more than it takes as categories
                encoder = importlib.import_module("sklearn.preprocessing").TargetEncoder(
                    target_type="continuous" if is_regression else "binary"
                )
                known = encoder.fit_transform(X[[column]][: len(train)], train[target])
                X[column] = [*known[:, 0], *encoder.transform(X[[column]][len(train) :])[:, 0]]
        name = "HistGradientBoosting" + ("Regressor" if is_regression else "Classifier")
        model = getattr(importlib.import_module("sklearn.ensemble"), name)(random_state=0)
    model.fit(X[: len(train)], train[target].to_numpy())
    predict = model.predict if is_regression else model.predict_proba
    pd.DataFrame(predict(X[len(train) :])).to_csv("guess.csv", index=False)
    return None


def _autogluon(train: pd.DataFrame, seconds: float, is_regression: bool, target: str) -> None:
    """Its bagged tree models, which are its quick ones."""
    kind, loss = ("regression", "rmse") if is_regression else (None, "log_loss")
    tabular = importlib.import_module("autogluon.tabular")
    model = tabular.TabularPredictor(target, kind, loss, verbosity=0).fit(
        train,
        time_limit=seconds,
        num_bag_folds=8,
        num_stack_levels=0,
        num_cpus=1,
        hyperparameters={"GBM": [{"extra_trees": True}, {}], "CAT": {}, "XGB": {}, "XT": {}},
        ag_args_ensemble={"fold_fitting_strategy": "sequential_local"},
    )
    test = pd.read_csv("test.csv")
    guess = model.predict(test) if is_regression else model.predict_proba(test).sort_index(axis=1)
    pd.DataFrame(guess).to_csv("guess.csv", index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
