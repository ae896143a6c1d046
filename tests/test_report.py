import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.metrics import confusion_matrix, precision_recall_curve

from woatune import Categorical, Float, Int, Optimizer, Trial
from woatune.integrations.report import (
    HoldoutPredictions,
    ShownSearch,
    render,
    write_report,
    write_trials,
)
from woatune.integrations.report.edges import find_edges
from woatune.integrations.report.trial_charts import convergence_by_trial, trade_offs

MARKUP = "<img src=x onerror=alert(1)>"
SCRIPT = "</title></svg><script>alert(2)</script>{{7*7}}"


def report(space, score, n_trials, **more):
    optimizer = Optimizer(space, n_trials, direction="maximize", seed=0, variant="woa")
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, score(trial), details={"error": MARKUP})
    summary = {
        "target": MARKUP,
        "model": "svr",
        "task": "regression",
        "scoring": "r2",
        "folds": "5 shuffled",
        "n_rows": 100,
        "n_holdout_rows": 20,
        "notes": [SCRIPT],
        "best_params": optimizer.best.params,
        "best_score": optimizer.best.value,
        "default_score": 0.125,
        "holdout_score": 0.75,
        "default_holdout_score": 0.25,
    }
    page, *images = write_report(Path("out"), ShownSearch.of(optimizer, summary | more))
    assert [len(Image.open(image).getcolors(2**16)) > 3 for image in images] == [True, True]
    return page.read_text(encoding="utf-8")


def text_of(page, section):
    part = page.split(f'<section id="{section}">')[1].split("</section>")[0]
    return " ".join(re.sub("<[^>]*>", " ", part).split())


def test_it_shows_what_was_learnt_and_keeps_text_as_text():
    space = {"idle": Float(0, 1), "depth": Int(2, 6), SCRIPT: Categorical([MARKUP, None])}
    page = report(space, lambda t: np.nan if t.number == 3 else t.params["depth"] / 10, 30)
    result = text_of(page, "result")
    assert "Default model 0.25 0.125 on the folds" in result
    assert "Tuned model, saved 0.75 +0.5 over the default 0.6 on the folds" in result
    assert "depth , 6, lies at the upper edge of its range, 2 to 6. Try 4 to 8" in result
    assert re.search(r"predicts it\. depth (9\d|100)%", text_of(page, "importances"))
    assert page.count("<svg") == 2 + len(space)
    assert page.count("<tr>") == 1 + 30
    assert "3 failed &lt;img" in text_of(page, "trials")
    assert not re.search("<img|<script|https?:", page)


def test_a_blend_stands_beside_the_best_single_model():
    blend = [{"trial": i, "weight": 0.5, "params": {"x": i}} for i in range(2)]
    more = {"blend": blend, "blend_score": 0.0625, "single_holdout_score": 0.5}
    result = text_of(report({"x": Float(0, 1)}, lambda t: 0.375, 3, **more), "result")
    assert "Best single model 0.5 +0.25 over the default 0.375 on the folds" in result
    assert "Blend, saved 0.75 +0.5 over the default 0.0625 on the folds" in result
    assert "did not beat the default model on the folds" in result


@pytest.mark.parametrize(
    "score", [lambda t: 0.0, lambda t: -(1e300 ** t.params["x"]), lambda t: 1 + t.number * 1e-16]
)
@pytest.mark.parametrize("n_trials", [1, 6])
def test_any_scores_can_be_drawn(score, n_trials):
    space = {"x": Float(0, 1), "fixed": Int(3, 3), "narrow": Float(1e-9, 2e-9, log=True)}
    absent = dict.fromkeys(["default_score", "holdout_score", "default_holdout_score"])
    page = report(space, score, n_trials, **absent)
    assert not re.search(r"\b(nan|inf)\b", page)
    assert ("too few complete trials" in page) == (n_trials == 1)


@pytest.mark.parametrize(
    ("name", "parameter", "best", "suggested"),
    [
        ("C", Float(0.01, 100, log=True), 90, (1, 10_000)),
        ("C", Float(0.01, 100, log=True), 0.01, (0.0001, 1)),
        ("C", Float(0.01, 100, log=True), 10, None),
        ("shift", Float(-1, 1), -1, (-2, 0)),
        ("rate", Float(0.1, 0.9), 0.1, (0.01, 0.5)),
        ("rate", Float(0, 0.9), 0, None),
        ("subsample", Float(0.5, 0.9), 0.9, (0.7, 1)),
        ("l1_ratio", Float(0.1, 1), 1, None),
        ("trees", Int(100, 500, step=100), 500, (300, 700)),
        ("leaves", Int(4, 64, log=True), 4, (1, 16)),
        ("leaves", Int(1, 64), 1, None),
        ("kind", Categorical([1, 2, 3]), 3, None),
    ],
)
def test_an_edge_suggests_a_range_beyond_it(name, parameter, best, suggested):
    edges = find_edges({name: best}, {name: parameter})
    assert [(edge.low, edge.high) for edge in edges] == ([suggested] if suggested else [])
    for edge in edges:
        entry = json.loads(edge.space_entry)
        assert best in {"float": Float, "int": Int}[entry.pop("type")](**entry)


def test_it_needs_no_heavy_library():
    heavy = "{'matplotlib', 'pandas', 'sklearn'} & set(sys.modules)"
    check = f"import sys, woatune.integrations.report; sys.exit({heavy} or 0)"
    subprocess.run([sys.executable, "-c", check], check=True)


def search_of(values, directions=("minimize",), **more):
    trials = [
        Trial(i, {"x": i / 10}, "complete", tuple(np.atleast_1d(each).tolist()))
        for i, each in enumerate(values)
    ]
    return ShownSearch(trials=trials, space={"x": Float(0, 1)}, directions=directions, **more)


def test_a_program_is_minimised_and_its_command_can_be_pasted():
    estimate = {"mean": 0.3, "low": 0.25, "high": 0.35, "n": 4}
    summary = {"best_command": ["train", "--name", "a b", MARKUP], "estimate": estimate}
    search = search_of([0.5, 0.4, 1e9, 0.2, 0.3, 0.45], names=["val_loss"], summary=summary)
    page = render(search)
    result = text_of(page, "result")
    assert "Best val_loss seen 0.2 in trial 3" in result
    assert "estimate of 0.3 , with a 95% interval of 0.25 to 0.35 (n = 4)" in result
    assert "train --name &#39;a b&#39; &#39;&lt;img" in result
    assert "lower is better" in page
    assert not re.search("default model|holdout|folds", page.split("</style>")[1])
    (chart,) = convergence_by_trial(search)
    assert chart.lines[-1][1][-1][1] == chart.y(0.2)
    assert [y for _, y in chart.off_scale] == [chart.frame[1]]  # the diverged trial, at the top


def test_repeats_point_to_their_original():
    optimizer = Optimizer({"x": Float(0, 1)}, 12, seed=0, confirm=4, variant="woa")
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, trial.params["x"] + np.sin(trial.number) / 100)
    write_trials(Path("trials.csv"), optimizer.history, optimizer.space)
    table = pd.read_csv("trials.csv")
    repeats = table[table["repeat"] > 0]
    assert repeats["number"].tolist() == [8, 9, 10, 11]
    assert repeats["param_x"].tolist() == table["param_x"][repeats["original"]].tolist()
    page = render(ShownSearch.of(optimizer))
    assert f"11 repeats {optimizer.history[11].original}" in text_of(page, "trials")


def test_several_objectives_show_their_front():
    values = [(1, 1), (2, 3), (3, 2), (4, 5), (4, 4)]
    search = search_of(values, ("minimize", "maximize"), names=["time", MARKUP])
    page, *images = write_report(Path("out"), search)
    assert {image.name for image in images} == {"convergence.png", "parameters.png", "pareto.png"}
    assert text_of(page.read_text("utf-8"), "result").endswith("x 0 1 1 0 1 2 3 0.1 3 4 5 0.3")
    marked = [about for role, _, about in trade_offs(search)[0].dots if role == "best"]
    assert marked == ["trial 0: 1, 1", "trial 1: 2, 3", "trial 3: 4, 5"]
    write_trials(Path("trials.csv"), search.trials, search.space, ["time", "gain"])
    assert pd.read_csv("trials.csv")["score_gain"].tolist() == [1, 3, 2, 5, 4]


@pytest.mark.parametrize("directions", [["minimize"], ["minimize", "maximize"]])
@pytest.mark.parametrize("n_trials", [0, 3])
def test_a_search_without_a_result_has_a_report(directions, n_trials):
    trials = [
        Trial(0, {"x": 0.5}, "pending"),
        Trial(1, {}, "failed", details={"error": "out of paper"}),
        Trial(2, {"x": 7}, "complete", (1.0,) * len(directions), constraints=(1.0,)),
    ]
    search = ShownSearch(trials=trials[:n_trials], space={"x": Float(0, 1)}, directions=directions)
    (file,) = write_report(Path("out"), search)
    page = file.read_text("utf-8")
    assert "No trial has a usable score" in page
    assert ("failed out of paper" in page) == ("infeasible" in page) == bool(n_trials)


@pytest.mark.parametrize("values", [[1.7e308, -1.7e308], [0, 5e-324], [1e-310] * 2])
def test_scores_at_the_ends_of_the_floats_can_be_drawn(values):
    assert not re.search(r"\b(nan|inf)\b", render(search_of(values)))


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [([-0.1, 0.9], "no clear gain"), ([0.1, 0.9], "A clear gain"), ([-0.9, -0.1], "A clear loss")],
)
def test_the_gain_is_judged_by_its_interval(interval, verdict):
    more = {"gain_interval": interval, "threshold": 0.125, "positive_class": MARKUP}
    page = report({"x": Float(0, 1)}, lambda t: 0.375, 1, **more)
    result = text_of(page, "result")
    assert verdict in result
    assert f"{interval[0]:+} to {interval[1]:+}" in result
    assert ('class="good"' in page) == (verdict != "no clear gain")
    assert "onerror=alert(1)&gt;” from a threshold of 0.125" in result


def test_the_holdout_is_counted_and_drawn_as_scikit_learn_would():
    rng = np.random.default_rng(0)
    is_rare, weights = rng.random(200) < 0.2, rng.integers(1, 4, 200)
    chance = np.round(0.3 * is_rare + 0.7 * rng.random(200), 1)
    classes = np.array([SCRIPT, "usual"])
    actual, predicted = classes[1 - is_rare], classes[1 - (chance > 0.6)]
    holdout = HoldoutPredictions(
        actual=actual,
        predicted=predicted,
        classes=classes,
        probabilities=np.column_stack([chance, 1 - chance]),
        weights=weights,
    )
    counts = confusion_matrix(actual, predicted, sample_weight=weights).tolist()
    assert holdout.confusion_matrix().counts == counts
    (chart,) = holdout.charts()
    precisions, recalls, _ = precision_recall_curve(is_rare, chance, sample_weight=weights)
    curve = [(chart.x(r), chart.y(p)) for r, p in zip(recalls, precisions, strict=True)]
    assert chart.lines[-1][1][1:] == curve[-2::-1]
    page = render(search_of([1], holdout=holdout))
    assert f"usual {counts[1][0]} {counts[1][1]}" in text_of(page, "holdout")
    assert "<script" not in page


def test_the_holdout_of_many_classes_loses_no_row():
    actual = np.arange(300) % 30  # the model never saw the last class
    holdout = HoldoutPredictions(
        actual=actual,
        predicted=np.zeros(300),
        classes=range(29),
        probabilities=np.ones((300, 29)) / 29,
    )
    matrix = holdout.confusion_matrix()
    assert matrix.labels[-1] == "19 others"
    assert [row[0] for row in matrix.counts] == [10] * 11 + [190]
    assert render(search_of([1], holdout=holdout)).count("precision by recall") == 6


def test_the_holdout_of_a_regression_shows_predicted_against_actual():
    holdout = HoldoutPredictions(actual=pd.Series([1, 2, 3]), predicted=[1.5, 2, np.nan])
    assert "1, predicted as 1.5 2, predicted as 2" in text_of(
        render(search_of([1], holdout=holdout)), "holdout"
    )


@pytest.mark.browser
def test_it_opens_offline_in_a_browser(woatune, store):
    from playwright.sync_api import sync_playwright

    rng = np.random.default_rng(0)
    size = rng.normal(size=80)
    labels = np.where(size + rng.normal(0, 0.5, 80) > 0, "<b>yes</b>", SCRIPT)
    pd.DataFrame({SCRIPT: size, MARKUP: labels}).to_csv("marked.csv", index=False)
    woatune("tune", "marked.csv", "--trials", 20, "--cv", 2, "--scoring", "f1", "--out", "out")
    (parent,) = store.parents()
    logged = store.artifact(parent, "report.html").resolve()
    assert logged.read_bytes() == Path("out/report.html").read_bytes()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        # Without the page's own policy, so that it cannot hide a slip in the escaping.
        page, events = browser.new_page(offline=True, bypass_csp=True), []
        for event in ("dialog", "pageerror", "console", "request"):
            page.on(event, lambda found: events.append(getattr(found, "url", found)))
        page.goto(logged.as_uri())
        assert events == [logged.as_uri()]
        assert MARKUP in page.inner_text("h1")
        assert SCRIPT in page.inner_text("#notes")
        assert page.locator("img, script, #notes b").count() == 0
        assert page.locator("#trials tr").count() == 1 + 20
        for width in (1280, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert all(svg.bounding_box()["height"] > 150 for svg in page.locator("svg").all())
        browser.close()
