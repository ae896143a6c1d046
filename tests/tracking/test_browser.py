import json
import os
import shutil
import signal
import socket
import subprocess

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.browser

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 1300})
        page.route(lambda url: not url.startswith("http://127.0.0.1"), lambda route: route.abort())
        page.route("**/assistant/**", lambda route: route.abort())  # it may call local LLM servers
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        yield page
        browser.close()


def test_the_ui_shows_the_run_its_trials_and_the_convergence(
    woatune, start, free_port, wait_until, page, tmp_path
):
    result = json.loads(woatune("tune", "diabetes", "--trials", 12, "--json").stdout)
    command = "-m", "woatune.integrations.cli", "ui", "--tracking-uri", result["tracking_uri"]
    start(*command, "--port", free_port, cwd=tmp_path.parent, stdout=subprocess.DEVNULL)
    url = f"http://127.0.0.1:{free_port}"
    wait_until(lambda: httpx.get(f"{url}/health", trust_env=False).is_success)

    page.goto(f"{url}/#/experiments/1/runs")
    page.get_by_role("link", name="diabetes-svr").first.click()
    for number in (11, 10):
        expect(page.get_by_role("link", name=f"trial {number}", exact=True)).to_be_visible()

    page.get_by_role("tab", name="Model metrics").click()
    chart = page.locator("[data-testid=experiment-view-compare-runs-card]", has_text="best_value")
    expect(chart.locator("path.js-line").first).to_be_attached()
    steps = chart.locator(".js-plotly-plot").evaluate("plot => plot.data.find(t => t.x.length).x")
    assert steps == list(range(12))


def test_closing_the_terminal_ends_the_server(tracking_uri, start, free_port, wait_until):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", free_port)) == 0

    command = "-m", "woatune.integrations.cli", "ui", "--tracking-uri", tracking_uri
    process = start(
        *command,
        *("--port", free_port),
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # undo any nohup
    )
    wait_until(is_listening)
    process.send_signal(signal.SIGHUP)
    assert process.wait(timeout=120) == 129
    wait_until(lambda: not is_listening())


STUCK_SERVER = """
import os, pathlib, signal, sys, time

if "server" in sys.orig_argv:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
    time.sleep(90)
    os._exit(0)
"""


def test_a_server_that_will_not_stop_is_killed(
    tracking_uri, start, free_port, wait_until, tmp_path, monkeypatch
):
    (tmp_path / "sitecustomize.py").write_text(STUCK_SERVER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    command = "-m", "woatune.integrations.cli", "ui", "--tracking-uri", tracking_uri
    process = start(*command, "--port", free_port)
    pid = tmp_path / "pid"
    wait_until(lambda: pid.exists() and pid.read_text())
    process.terminate()
    assert process.wait(timeout=60) == 143
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.read_text()), 0)
