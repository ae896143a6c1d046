"""The examples, and the Python blocks of the manual."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "n_trials", "floor"),
    [("optuna_sampler", 30, 0.95), ("svr_ask_tell", 30, 0.45), ("mlp_search", 20, 0.95)],
)
def test_a_tracked_example(store, name, n_trials, floor):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    (parent,) = store.parents()
    assert len(store.children(parent)) == n_trials
    assert parent.data.metrics["best_value"] > floor


@pytest.mark.slow
def test_the_learning_curves_of_the_epoch_example_are_tracked(store):
    example = runpy.run_path(str(ROOT / "examples" / "mlp_epochs.py"))
    trials, (parent,) = example["study"].trials, store.parents()
    curves = [store.curve(child, "curve") for child in store.children(parent)]
    assert curves == [sorted(trial.intermediate_values.items()) for trial in trials]
    assert min(map(len, curves)) < max(map(len, curves)) == example["EPOCHS"]
    costs = [trial.user_attrs["cost"] for trial in trials]
    assert sum(costs[:-1]) < example["COST_BUDGET"] <= sum(costs)
    assert parent.data.metrics["best_value"] < 0.2


@pytest.mark.ray
def test_the_ray_example():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples" / "ray_tune.py"], text=True
    )
    assert float(re.search(r"Best accuracy (\S+) of 16 trials", printed)[1]) > 0.95


def test_the_optunahub_package_runs_a_study(monkeypatch):
    (readme,) = ROOT.glob("integrations/optunahub/package/samplers/*/README.md")
    monkeypatch.chdir(ROOT)
    exec(BLOCK.search(readme.read_text("utf-8"))[1], names := {})
    assert names["study"].best_params["x"] == pytest.approx(2, abs=0.05)
    assert isinstance(names["module"].WhalePruner(), optuna.pruners.BasePruner)


@pytest.mark.postgres
def test_the_workers_example(postgres_url):
    command = [sys.executable, ROOT / "examples" / "postgres_workers.py", postgres_url]
    assert "'n': 7" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page, tracking_uri):
    """Later blocks build on earlier ones."""
    exec("\n".join(BLOCK.findall(page.read_text("utf-8"))), {"__name__": __name__})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], file
