"""What WhaleSearchCV adds to RandomizedSearchCV."""

import json
import time

import numpy as np
import pytest
from joblib import parallel_config
from scipy.stats import rv_discrete
from sklearn.base import BaseEstimator
from sklearn.callback import FitCallback
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVR

from woatune import Float
from woatune.integrations.sklearn import WhaleSearchCV

X, y = (part[:150] for part in load_diabetes(return_X_y=True))
SPACE = {"C": Float(1e-2, 1e4, log=True), "gamma": Float(1e-2, 1e3, log=True)}


def svr_search(**options):
    return WhaleSearchCV(SVR(), SPACE, **{"n_iter": 20, "random_state": 0} | options)


def outcome(search):
    return search.cv_results_["params"], str(search.cv_results_["mean_test_score"].tolist())


class Picky(BaseEstimator):
    def __init__(self, x=0.0):
        self.x = x

    def fit(self, X, y):
        if self.x < 0:
            raise ValueError("x must not be negative")
        return self

    def score(self, X, y):
        return -self.x


@pytest.mark.parametrize("options", [{}, {"prune": True, "batch_size": 3}])
def test_the_result_does_not_depend_on_n_jobs(options):
    assert outcome(svr_search(n_jobs=2, **options).fit(X, y)) == outcome(
        svr_search(**options).fit(X, y)
    )


@pytest.mark.filterwarnings("ignore:One or more")
def test_failures():
    failing_start = [{"x": -0.1}, {"x": -0.2}]
    search = WhaleSearchCV(
        Picky(), {"x": Float(-1, 1)}, batch_size=2, starting_points=failing_start, random_state=0
    )
    with pytest.warns(FitFailedWarning):
        assert search.fit(X, y).best_params_["x"] >= 0
    with pytest.raises(ValueError, match="x must not be negative"):
        WhaleSearchCV(Picky(), {"x": Float(-2, -1)}).fit(X, y)


def test_a_dropped_candidate_is_marked_and_never_the_best():
    results = (search := svr_search(prune=True, n_iter=30).fit(X, y)).cv_results_
    dropped = results["dropped"]
    assert dropped.any()
    assert not dropped[search.best_index_]
    assert np.isnan(results["split4_test_score"][dropped]).all()
    assert results["rank_test_score"][dropped].min() > results["rank_test_score"][~dropped].max()


def test_early_stops():
    assert len(svr_search(timeout=0.001).fit(X, y).cv_results_["params"]) == 1
    search = svr_search(patience=3, n_iter=70).fit(X, y)
    assert len(search.cv_results_["params"]) == search.best_index_ + 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_timeout_cuts_a_batch_short_and_a_resumed_search_finishes_it(n_jobs, monkeypatch):
    def search(**options):
        options |= {"n_iter": 8, "batch_size": 8, "cv": 3, "refit": False}
        return svr_search(**options).fit(X, y)

    expected, fits, fit, clock = outcome(search()), [], SVR.fit, time.time

    def counted(self, *data):
        fits.append(self.C)
        return fit(self, *data)

    monkeypatch.setattr(SVR, "fit", counted)
    monkeypatch.setattr(time, "time", lambda: clock() + 1000 * len(fits))
    with parallel_config(backend="threading"):
        cut = search(timeout=3500, checkpoint="search.json", n_jobs=n_jobs)
    assert len(cut.cv_results_["params"]) == 2  # the fourth fit began the second candidate
    assert len(fits) == 6
    assert outcome(search(checkpoint="search.json")) == expected
    assert len(fits) == 24


class Recorder:
    def __init__(self):
        self.trials = []

    def start(self, search):
        return self

    def record(self, trial):
        self.trials.append(trial)

    def log_outcome(self, outcome):
        self.outcome = outcome

    def finish(self, status="finished"):
        self.status = status


@pytest.mark.parametrize("n_iter", [1, 4])
def test_the_estimators_defaults_are_a_starting_point(n_iter):
    tracker, start = Recorder(), [SVR().get_params(), {"C": 5.0, "gamma": 1.0, "tol": 1e-3}]
    search = svr_search(n_iter=n_iter, starting_points=start, tracker=tracker).fit(X, y)
    params = search.cv_results_["params"]
    assert params[:2] == [{"C": 1.0, "gamma": "scale"}, {"C": 5.0, "gamma": 1.0}][:n_iter]
    assert search.cv_results_["mean_test_score"][0] == cross_val_score(SVR(), X, y).mean()
    assert [(t.number, t.params) for t in tracker.trials] == list(enumerate(params))
    assert len(params) == n_iter


def test_a_tracker_gets_the_best_that_refit_chose():
    def worst(results):
        return int(np.argmin(results["mean_test_score"]))

    search = svr_search(n_iter=4, refit=worst, tracker=(tracker := Recorder())).fit(X, y)
    assert tracker.trials[tracker.outcome.best_trial].params == search.best_params_
    assert (tracker.outcome.model, tracker.status) == (search.best_estimator_, "finished")


@pytest.mark.parametrize(
    ("model", "name", "table", "expected"),
    [
        (KNeighborsRegressor(), "n_neighbors", {}, [1, 10, 50]),
        (KNeighborsRegressor(), "n_neighbors", {"loc": 2}, [3, 12, 52]),
        (SVR(), "C", {"loc": 0.5}, [1.5, 10.5, 50.5]),
    ],
)
def test_a_table_gives_each_of_its_values_once(model, name, table, expected):
    values = rv_discrete(values=([1, 10, 20, 50], [0.0001, 0.5, 0, 0.4999]))
    space = {name: values(**table) if table else values}
    search = WhaleSearchCV(model, space, cv=2, error_score="raise").fit(X, y)
    assert repr(sorted(params[name] for params in search.cv_results_["params"])) == repr(expected)


@pytest.mark.filterwarnings("ignore")
def test_a_slow_trial_is_stopped_and_callbacks_hear_of_it(tmp_path):
    class Listener(FitCallback):
        """Writes to a file, as fits with a time limit run in other processes."""

        def __init__(self, path):
            self.path = path

        def setup(self, estimator, context):
            pass

        on_fit_task_begin = teardown = setup

        def on_fit_task_end(self, estimator, context):
            with self.path.open("a") as file:
                print(context.task_name, file=file)

    class Sleeper(BaseEstimator):
        def __init__(self, seconds=0):
            self.seconds = seconds

        def fit(self, X, y):
            time.sleep(self.seconds)
            return self

        def score(self, X, y):
            return self.seconds

    search = WhaleSearchCV(Sleeper(), {"seconds": [0, 3600]}, trial_timeout=2, cv=2)
    search.set_callbacks(Listener(log := tmp_path / "tasks")).fit(X, y)
    assert log.read_text().count("candidate-split-evaluation") == 3
    assert search.best_params_ == {"seconds": 0}
    assert sorted(trial.state for trial in search.optimizer_.history) == ["complete", "failed"]


def test_resuming_repeats_nothing_and_ends_alike(monkeypatch):
    fits, fit = [], SVR.fit

    def interrupted(self, *data):
        fits.append(self.C)
        if len(fits) == 58:
            raise KeyboardInterrupt
        return fit(self, *data)

    expected = svr_search().fit(X, y)
    monkeypatch.setattr(SVR, "fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        svr_search(checkpoint="search.json").fit(X, y)
    assert outcome(svr_search(checkpoint="search.json").fit(X, y)) == outcome(expected)
    assert len(fits) == 20 * 5 + 3 + 1  # the trial that was cut, and the refit


def test_a_checkpoint_refuses_other_settings(tmp_path):
    path = tmp_path / "search.json"
    svr_search(checkpoint=path, n_iter=2).fit(X, y)
    saved = json.loads(path.read_text())
    with pytest.raises(ValueError, match="the data changed"):
        svr_search(checkpoint=path).fit(X, y + 1)
    with pytest.raises(ValueError, match="the space changed"):
        WhaleSearchCV(SVR(), {"C": [1, 2]}, checkpoint=path).fit(X, y)
    assert json.loads(path.read_text()) == saved


def test_progress_goes_to_standard_error(capsys):
    search = svr_search(progress=True).fit(X, y)
    out, err = capsys.readouterr()
    assert not out
    assert f"20/20 best {search.best_score_:.5g}" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_iter": 0}, "n_iter"),
        ({"variant": "orca"}, "Choose from"),
        ({"starting_points": [{"C": -1}]}, "outside"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        svr_search(**options).fit(X, y)
