"""A checkpoint resumes with the same settings, and with no others."""

import json
import runpy
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import loguniform, rv_discrete
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, chi2, f_classif
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer, OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from woatune.integrations.sklearn import WhaleSearchCV
from woatune.integrations.sklearn.fingerprints import deep_fingerprint

X, y = load_iris(return_X_y=True)


def fit(step, space=None, **options):
    model = Pipeline([("first", step), ("svc", SVC())])
    options = {"n_iter": 1, "cv": 2, "refit": False, "checkpoint": "search.json"} | options
    return WhaleSearchCV(model, space or {"svc__C": [1, 2, 3]}, **options).fit(X, y)


def times(factor):
    return FunctionTransformer(lambda X: X * factor)


def long_array(middle):
    categories = np.arange(5000.0)
    categories[2500] += middle
    return OneHotEncoder(categories=[categories] * 4, handle_unknown="ignore")


CHANGES = {
    "columns": lambda i: make_column_transformer((StandardScaler(), [[0, 1], [2, 3]][i])),
    "order of steps": lambda i: make_pipeline(*[StandardScaler(), Normalizer()][:: 1 - 2 * i]),
    "middle of an array": lambda i: long_array(i / 2),
    "lambda": lambda i: FunctionTransformer([lambda X: X + 1, lambda X: X + 2][i]),
    "closure": lambda i: times(i + 1),
    "partial": lambda i: FunctionTransformer(partial(np.round, decimals=i)),
    "library function": lambda i: SelectKBest([chi2, f_classif][i], k=2),
    "random state": lambda i: PCA(2, random_state=np.random.RandomState(i)),
    "frozen step": lambda i: FrozenEstimator(StandardScaler().fit(X + i)),
    "output": lambda i: StandardScaler().set_output(transform=["default", "pandas"][i]),
}


@pytest.mark.parametrize("build", CHANGES.values(), ids=CHANGES)
def test_any_change_of_the_estimator_is_refused(build):
    first = fit(build(0)).cv_results_["params"]
    assert fit(build(0), n_iter=2).cv_results_["params"][:1] == first
    with pytest.raises(ValueError, match="the estimator changed"):
        fit(build(1))


def test_a_changed_table_or_scorer_is_refused():
    def table(last):
        return {"svc__C": rv_discrete(values=([1, 2, last], [0.2, 0.3, 0.5]))}

    fit(None, table(3), scoring=lambda *_: 1.0)
    with pytest.raises(ValueError, match="the scoring and the space changed"):
        fit(None, table(4), scoring=lambda *_: 2.0)


def test_settings_without_effect_may_change():
    def step(**options):
        return make_column_transformer((StandardScaler(), [0]), **options)

    assert deep_fingerprint(step()) == deep_fingerprint(step(n_jobs=2, verbose=True))


def test_a_fingerprint_is_the_same_in_another_process():
    source = """
import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from woatune.integrations.sklearn.fingerprints import deep_fingerprint
found = deep_fingerprint([
    CountVectorizer(stop_words={"a", "b", "c", "d"}, preprocessor=lambda s: s in {"x", "y", "z"}),
    np.log1p, np.random.default_rng(0), object(),
])
"""
    exec(source, here := {})
    there = subprocess.check_output([sys.executable, "-c", source + "print(found)"], text=True)
    assert there.strip() == here["found"]


def test_version_1_resumes_with_its_tables(fixtures):
    def resume(model):
        space = {
            "svc__C": rv_discrete(values=([0.5, 2.5, 10.5], [0.2, 0.5, 0.3])),
            "svc__gamma": loguniform(1e-3, 1),
        }
        search = WhaleSearchCV(model, space, n_iter=5, cv=2, checkpoint="search.json")
        return search.fit(X, y).cv_results_["params"]

    shutil.copy(fixtures / "search-v1.json", "search.json")
    with pytest.raises(ValueError, match="the estimator changed"):
        resume(make_pipeline(StandardScaler(with_mean=False), SVC()))
    params = resume(make_pipeline(StandardScaler(), SVC()))
    assert [each["svc__C"] for each in params[:4]] == [2.5, 2.5, 2.5, 10.5]
    assert json.loads(Path("search.json").read_text())["version"] == 3
    assert resume(make_pipeline(StandardScaler(), SVC())) == params


def test_version_2_resumes_with_its_baseline(fixtures):
    shutil.copy(fixtures / "search-v2.json", "search.json")
    space, start = {"svc__gamma": loguniform(1e-3, 1)}, {"svc__gamma": "scale"}
    search = fit(StandardScaler(), space, n_iter=3, starting_points=[start])
    saved = json.loads((fixtures / "search-v2.json").read_text())
    assert search.cv_results_["params"][:2] == [start, saved["optimizer"]["trials"][0]["params"]]
    assert search.cv_results_["mean_fit_time"][0] == saved["baselines"][0]["details"]["fit_time"]


@pytest.mark.parametrize("change", [None, ("**2", "**3"), ("= 2, 1", "= 2, 5"), ("/ 10", "* 10")])
@pytest.mark.parametrize("python", ["cpython 3.11", "another"])
def test_version_3_resumes_under_any_python_unless_the_code_changed(fixtures, python, change):
    saved = json.loads((fixtures / "search-v3/checkpoint.json").read_text())
    Path("checkpoint.json").write_text(json.dumps(saved | {"python": python}))
    source = (fixtures / "search-v3/program.py").read_text()
    (program := Path("program.py").resolve()).write_text(source.replace(*change or ("", "")))
    search = runpy.run_path(str(program))["search"]
    if change:
        with pytest.raises(ValueError, match="the estimator changed"):
            search(4)
    else:
        params = search(4).cv_results_["params"]
        assert params[:-1] == [trial["params"] for trial in saved["optimizer"]["trials"]]


def test_a_default_that_a_library_gains_changes_nothing():
    class Step(BaseEstimator):
        def __init__(self, size=1):
            self.size = size

    before = deep_fingerprint(Step(2))

    class Step(BaseEstimator):
        def __init__(self, size=1, names=("a",), rate=0.5):
            self.size, self.names, self.rate = size, names, rate

    assert deep_fingerprint(Step(2)) == before != deep_fingerprint(Step(2, ("b",)))
