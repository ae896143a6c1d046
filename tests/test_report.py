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

from woatune import Categorical, Float, Int, Optimizer
from woatune.integrations.report.edges import find_edges
from woatune.integrations.workflow.folder import OutputFolder
from woatune.integrations.workflow.trial_files import write_report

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
    page, *images = write_report(OutputFolder(Path("out")), optimizer, summary | more)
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


def test_it_needs_no_matplotlib():
    check = "import sys, woatune.integrations.plots; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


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
