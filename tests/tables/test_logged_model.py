"""The model in MLflow's format must answer as `woatune predict` or the search does."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import httpx
import mlflow
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from mlflow.exceptions import MlflowException
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from typer.testing import CliRunner

from woatune.integrations.cli import app
from woatune.integrations.mlflow.models import save_model
from woatune.integrations.tables import ReadOptions, read_table
from woatune.integrations.workflow.dataset import make_dataset
from woatune.integrations.workflow.prediction import TunedModel
from woatune.integrations.workflow.served import ServedModel
from woatune.integrations.workflow.settings import DataSettings

RNG, N = np.random.default_rng(0), 60
MOOD = RNG.choice(["fine", "dull"], N)
MESSY = pd.DataFrame(
    {
        " Age ": np.where(np.arange(N) % 9 == 4, -1, RNG.integers(18, 80, N)),
        "job": RNG.choice([" Clerk", " Farmer", " ?"], N),
        "joined": pd.date_range("2020-01-13", periods=N, freq="9D").strftime("%d/%m/%Y"),
        "fee": [f"${x:,.2f}" for x in RNG.uniform(5, 5000, N)],
        "review": [f"a {mood} visit, number {i}" for i, mood in enumerate(MOOD)],
        "stays": np.where(MOOD == "fine", " yes", " no"),
    }
)


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def predictions(*arguments):
    return pd.read_csv(io.StringIO(command("predict", *arguments)))


@pytest.fixture(scope="module")
def tuned(tmp_path_factory, empty_mlflow_store):
    """The folder of one tracked run, with its table and its logged model in `model`."""
    folder = tmp_path_factory.mktemp("tuned")
    uri = f"sqlite:///{shutil.copy(empty_mlflow_store, folder / 'mlflow.db')}"
    MESSY.to_csv(folder / "messy.csv", index=False)
    flags = "--model linear --trials 2 --cv 2 --missing -1 --text review --json"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run = json.loads(
            command("tune", "messy.csv", *flags.split(), "--out", "out", "--tracking-uri", uri)
        )
    assert run["holdout_score"] > 0.9  # only the text tells
    client = mlflow.MlflowClient(uri)
    model_id = client.get_run(run["run_id"]).data.tags["model_uri"].split("/")[-1]
    location = client.get_logged_model(model_id).artifact_location
    shutil.copytree(mlflow.artifacts.download_artifacts(location), folder / "model")
    return folder


@pytest.fixture(scope="module")
def expected(tuned):
    return predictions(tuned / "out", tuned / "messy.csv", "--probabilities")


@pytest.fixture(scope="module")
def loaded(tuned):
    return mlflow.pyfunc.load_model(str(tuned / "model"))


def test_it_takes_what_pandas_reads(tuned, loaded, expected):
    frame = pd.read_csv(tuned / "messy.csv")
    assert loaded.predict(frame).tolist() == expected.prediction.tolist()
    assert set(expected.prediction) == {"yes", "no"}
    for rows in (frame, frame.convert_dtypes(), frame.to_dict("records"), frame.to_dict("list")):
        pd.testing.assert_frame_equal(loaded.predict(rows, {"probabilities": True}), expected)
    assert loaded.predict(frame.iloc[7]).tolist() == [expected.prediction[7]]


def test_its_example_works(loaded, expected):
    found = loaded.predict(loaded.input_example, {"probabilities": True})
    pd.testing.assert_frame_equal(found, expected.head(len(found)))


def test_cleaned_columns_work_in_both_flavours(tuned, loaded, expected):
    days = pd.to_datetime(MESSY.joined, dayfirst=True)
    clean = pd.DataFrame(
        {
            "Age": MESSY[" Age "].replace(-1, np.nan),
            "job": MESSY.job.str.strip().astype(object).replace("?", np.nan),
            "joined (days)": (days - pd.Timestamp(0)).dt.days,
            "joined (month)": days.dt.month,
            "joined (day_of_week)": days.dt.day_of_week,
            "joined (hour)": 0,
            "fee": MESSY.fee.str.replace("[$,]", "", regex=True).astype(float),
            "review": MESSY.review,
        }
    )
    pd.testing.assert_frame_equal(loaded.predict(clean, {"probabilities": True}), expected)
    pipeline = mlflow.sklearn.load_model(str(tuned / "model"))
    assert pipeline.predict_proba(clean)[:, 1] == pytest.approx(expected.probability_yes)


def test_bad_rows_are_explained(loaded):
    for rows, message in (
        (MESSY.drop(columns="job"), "no column 'job'"),
        (MESSY.assign(fee="5 €"), r"unit '\$'"),
        (MESSY.head(0), "no rows"),
    ):
        with pytest.raises(MlflowException, match=message):
            loaded.predict(rows)


@pytest.mark.slow
def test_it_is_served_over_http(tuned, expected, start, free_port, wait_until):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    serve = f"models serve --env-manager local --host 127.0.0.1 --port {free_port} -m".split()
    start("-m", "mlflow", *serve, tuned / "model", env=os.environ | {"PATH": path})
    frame = pd.read_csv(tuned / "messy.csv")
    records, split = (json.loads(frame.to_json(orient=each)) for each in ("records", "split"))
    with httpx.Client(
        base_url=f"http://127.0.0.1:{free_port}", trust_env=False, timeout=60
    ) as http:
        wait_until(lambda: http.get("/ping").is_success, 120)

        def answer(**request):
            return http.post("/invocations", **request).json()

        for request in (
            {"json": {"dataframe_records": records}},
            {"json": {"dataframe_split": split}},
            {"json": {"inputs": frame.to_dict("list")}},
            {"json": {"instances": records}},
            {"content": frame.to_csv(index=False), "headers": {"Content-Type": "text/csv"}},
        ):
            assert answer(**request) == {"predictions": expected.prediction.tolist()}
        found = answer(json={"dataframe_records": records[:1], "params": {"probabilities": True}})
        assert found["predictions"] == [pytest.approx(expected.iloc[0].to_dict())]
        example = json.loads((tuned / "model/serving_input_example.json").read_text())
        assert answer(json=example)["predictions"] == expected.prediction[:5].tolist()
        assert "no column 'Age'" in answer(json={"dataframe_records": [{"a": 1}]})["message"]


WITHOUT_WOATUNE = """
import builtins, json, sys

sys.path.append(sys.argv[2])
imported, plain_import = set(), builtins.__import__

def watched(name, globals=None, locals=None, fromlist=(), level=0):
    if not level and (globals or {}).get("__name__", "").startswith("woatune"):
        imported.add(name.split(".")[0])
    return plain_import(name, globals, locals, fromlist, level)

builtins.__import__ = watched
import mlflow.pyfunc

model = mlflow.pyfunc.load_model(sys.argv[1])
answers = model.predict(model.input_example).tolist()
print(json.dumps([answers, sys.modules["woatune"].__file__, sorted(imported)]))
"""


@pytest.mark.slow
def test_it_loads_with_only_its_requirements(tuned, expected, tmp_path):
    """The other interpreter sees every installed package but woatune."""
    packages = tmp_path / "packages"
    packages.mkdir()
    for entry in Path(mlflow.__file__).parents[1].iterdir():
        if "woatune" not in entry.name:
            (packages / entry.name).symlink_to(entry)
    arguments = sys.executable, "-IS", "-c", WITHOUT_WOATUNE, tuned / "model", packages
    answers, source, imported = json.loads(subprocess.check_output(arguments))
    assert answers == expected.prediction[:5].tolist()
    assert "woatune.zip" in source

    required = set(re.findall(r"(?m)^[\w-]+", (tuned / "model/requirements.txt").read_text()))
    providers = packages_distributions()
    for module in set(imported) - {"woatune", "threadpoolctl", *sys.stdlib_module_names}:
        assert required & {name.replace("_", "-") for name in providers[module]}, module


def test_loading_it_leaves_the_installed_woatune_in_place(tuned):
    """MLflow puts a model's code folder at the front of sys.path, whatever the flavour."""
    flavours = mlflow.models.Model.load(tuned / "model").flavors.values()
    folders = [str(tuned / "model" / each["code"]) for each in flavours if each["code"]]
    script = f"import sys; sys.path[:0] = {folders}; import woatune.trial; print(woatune.__file__)"
    found = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert folders
    assert found.strip() == sys.modules["woatune"].__file__


# Generated tables

DAYS = pd.date_range("1961-03-05", periods=40, freq="333D")
GAPS = ["", "NA", "?", "-", "null", "None", "#N/A", "n/a", " ", "-99", "-99.0"]
CELLS = [
    ["1", "2", "30", " 4", "+5", "1e2", "2.5", "inf"],
    ["1,5", "-20,25", "3", "1,234", "7,0"],
    ["1,234", "12,345.5", "7", "(8)"],
    ["$1.50", "$2,000", "3", "4 USD"],
    ["5 kg", "6.5KG", "7", "8 kgs", "9 lb"],
    ["red", "Red", " RED ", "blue", "São Paulo", "a, b", 'say "hi"', "none", "007", "1.50"],
    ["a", "A", "b", "B", "TRUE", "false"],
    ["True", "FALSE", "true"],
    ["01", "02", "10", "2.50", "12345678901"],
    ["08:00", "9:30 PM", "23:59:59"],
    *(
        list(DAYS.strftime(form))
        for form in ("%Y-%m-%d", "%d/%m/%y", "%m/%d/%Y %H:%M", "%Y-%m", "%m.%Y", "%d %b %y")
    ),
]
NAMES = ["size", " padded ", "Two  Words", "größe", "", "size", "a.1", "7", "NA"]


@st.composite
def messy_tables(draw):
    """A table, other rows like it, and flags."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    pools, names = [], draw(st.permutations(NAMES))
    for cells in draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4)):
        some = [*rng.choice(cells, max(len(cells) - 1, 2), replace=False)]
        pools.append((some * 3 + draw(st.lists(st.sampled_from(GAPS), max_size=2)), cells + GAPS))

    def table(n_rows, which):
        columns = [rng.choice(pool[which], n_rows) for pool in pools]
        rows = np.transpose([*columns, rng.normal(size=n_rows).round(2)])
        return pd.DataFrame(rows, columns=[*names[: len(pools)], "y"]).to_csv(index=False)

    categorical = ["size"] if "size" in names[: len(pools)] and draw(st.booleans()) else []
    return table(30, 0), [table(1, 1), table(3, 1), table(8, 1)], categorical


def outcome(function):
    try:
        return list(function())
    except (ValueError, MlflowException):
        return "refused"


def test_it_agrees_with_predict_on_generated_tables():
    outcomes = []

    @settings(max_examples=int(os.environ.get("EXAMPLES", 20)), phases=[Phase.generate])
    @given(messy_tables())
    def check(drawn):
        first, others, categorical = drawn
        path, options = Path("table.csv"), ReadOptions(missing=["-99"])
        path.write_text(first, encoding="utf-8")
        try:
            table = read_table(path, options, ["y"])
            data = make_dataset(table, options, DataSettings(target="y", categorical=categorical))
        except ValueError:
            return
        labelled = [name for name in data.X if data.X[name].dtype == object]
        labels = OneHotEncoder(handle_unknown="ignore")
        steps = make_column_transformer((labels, labelled), remainder=AsNumbers())
        model = TunedModel(data.preparation, make_pipeline(steps, Ridge()).fit(data.X, data.y))
        for text in (first, *others):
            path.write_text(text, encoding="utf-8")
            table = read_table(
                path, data.preparation.options(ReadOptions()), data.preparation.names
            )
            by_command = outcome(lambda: model.predict(table, ReadOptions()).prediction)  # noqa: B023
            by_mlflow = outcome(lambda: ServedModel(model).predict(pd.read_csv(path)))
            assert by_mlflow == pytest.approx(by_command), (first, text)
            outcomes.append(by_command != "refused")

    check()
    assert np.mean(outcomes) > 0.7


class AsNumbers(SimpleImputer):
    def fit(self, X, y=None):
        self.keep_empty_features = self.add_indicator = True
        return super().fit(X.astype(float))

    def transform(self, X):
        return super().transform(X.astype(float))


@pytest.mark.parametrize(
    ("labels", "flags"),
    [(["1.1", "1.10", "2"], {"categorical": ["x"]}), (["1.234", "56"], {"decimal": "comma"})],
)
def test_what_pandas_has_spoilt_is_refused(dataset, labels, flags):
    found = dataset(pd.DataFrame({"x": labels * 10, "y": range(10 * len(labels))}), **flags)
    preparation = found.preparation
    with pytest.raises(ValueError, match="dtype=str"):
        preparation.apply(preparation.table_of(pd.read_csv("table")), ReadOptions())
    table = preparation.table_of(pd.read_csv("table", dtype=str))
    assert preparation.apply(table, ReadOptions()).equals(found.X)


# A search's model

X = pd.DataFrame({"a": RNG.normal(size=N), "n": RNG.integers(0, 9, N), "mood": MOOD})
ENCODED = make_column_transformer((OneHotEncoder(), ["mood"]), remainder=SimpleImputer())
TEXTUAL = make_pipeline(TfidfVectorizer(), LogisticRegression())
INPUTS = {
    "frame": (make_pipeline(ENCODED, LogisticRegression()), X),
    "nullable": (make_pipeline(ENCODED, LogisticRegression()), X.convert_dtypes()),
    "category": (HistGradientBoostingClassifier(max_iter=2), X.astype({"mood": "category"})),
    "numbered columns": (LogisticRegression(), pd.DataFrame(np.eye(N)).astype("float32")),
    "array": (LogisticRegression(), np.eye(N)),
    "lists": (LogisticRegression(), np.eye(N).tolist()),
    "sparse": (LogisticRegression(), sparse.csr_array(np.eye(N))),
    "series of texts": (TEXTUAL, MESSY.review),
    "list of texts": (TEXTUAL, list(MESSY.review)),
    "array of texts": (TEXTUAL, np.array(list(MESSY.review))),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_a_searchs_model_takes_what_fit_took(kind):
    model, rows = INPUTS[kind]
    save_model(model.fit(rows, MOOD), rows[:9], Path("model"))
    loaded = mlflow.pyfunc.load_model("model", suppress_warnings=True)
    assert loaded.predict(rows).tolist() == model.predict(rows).tolist()
    if kind == "frame":
        assert loaded.metadata.signature.inputs.input_names() == list(X)
        other = X.assign(a=4, n=[np.nan, 2.5] * (N // 2))
        assert loaded.predict(other).tolist() == model.predict(other).tolist()


# Folders of earlier releases


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["crops-v1", "crops-v2"])
def test_a_stored_folder_predicts_the_same(fixtures, name):
    found = predictions(fixtures / name, fixtures / "crops.csv")
    pd.testing.assert_frame_equal(found, pd.read_csv(fixtures / name / "predictions.csv"))


def test_a_search_resumes_with_the_reading_that_it_began_with(fixtures):
    """Version 1 kept this table's counter, and took its months and times for labels."""

    def trials(folder):
        return json.loads((folder / "checkpoint.json").read_text())["optimizer"]["trials"]

    Path("out").mkdir()
    shutil.copy(fixtures / "crops-v1/checkpoint.json", "out")
    flags = "--model linear --trials 4 --cv 2 --out out --resume --no-tracking --json"
    run = json.loads(command("tune", fixtures / "crops.csv", *flags.split()))
    before, after = trials(fixtures / "crops-v1"), trials(Path("out"))
    assert [t["values"] for t in after[:-1]] == [t["values"] for t in before]
    assert any("earlier release" in note for note in run["notes"])
    assert len(predictions("out", fixtures / "crops.csv")) == 24
