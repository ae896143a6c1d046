"""The real command, on loopback."""

import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
import yaml

EXAMPLES = Path(__file__).parents[2] / "examples"
STUDY = {"name": "s", "space": {"x": {"type": "float", "low": -1, "high": 1}}, "n_trials": 60}


@pytest.mark.parametrize(
    "storage", ["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)], indirect=True
)
def test_results_survive_kills_and_are_tracked_once(serve, store, wait_until):
    server, acknowledged = serve(), {}
    client = httpx.Client(base_url=f"{serve.url}/studies", trust_env=False, timeout=60)

    def post(path, body):
        return wait_until(lambda: client.post(path, json=body))

    def work():
        while (reply := post("/s/ask", {"request_id": uuid.uuid4().hex})).status_code != 410:
            time.sleep(0.1)
            if reply.is_success:
                number, value = reply.json()["number"], reply.json()["params"]["x"] ** 2
                post("/s/tell", {"number": number, "value": value}).raise_for_status()
                assert number not in acknowledged
                acknowledged[number] = value

    httpx.post(f"{serve.url}/studies", json=STUDY, trust_env=False).raise_for_status()
    with ThreadPoolExecutor(4) as pool:
        workers = [pool.submit(work) for _ in range(4)]
        for count in (15, 35):
            wait_until(lambda count=count: len(acknowledged) >= count)
            server.kill()
            server.wait()
            server = serve()
        for worker in workers:
            worker.result()

    stored = {
        t["number"]: t["value"] for t in client.get("/s/trials").json() if t["state"] == "complete"
    }
    assert stored == acknowledged
    assert len(stored) == 60
    wait_until(lambda: store.parents()[0].info.status == "FINISHED")
    (parent,) = store.parents()
    children = [child for child in store.children(parent) if child.info.status == "FINISHED"]
    assert [
        (int(c.data.tags["woatune.trial"]), c.data.metrics["value"]) for c in children
    ] == sorted(stored.items())


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["sqlite"], indirect=True)
def test_schemathesis_gets_no_server_error(serve):
    serve("--no-tracking")
    httpx.post(f"{serve.url}/studies", json=STUDY, trust_env=False).raise_for_status()
    Path("schemathesis.toml").write_text(
        '[[operations]]\nexclude-method = "DELETE"\nparameters = { "path.name" = "s" }\n'
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{serve.url}/openapi.json"]
    options = ["--checks", "not_a_server_error", "--max-examples", "25", "--seed", "0"]
    result = subprocess.run(
        [*command, *options, "--phases", "examples,coverage,fuzzing"],
        env=os.environ | {"NO_PROXY": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout
    assert "Tested: 16" in result.stdout


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("storage", ["journal"], indirect=True)
def test_the_shell_worker(serve, store):
    serve("--no-tracking", WOATUNE_TOKEN="secret")
    command = ["sh", EXAMPLES / "curl_worker.sh", serve.url]
    environment = os.environ | {"NO_PROXY": "127.0.0.1"}
    assert "401" in subprocess.run(command, env=environment, capture_output=True, text=True).stderr
    study = json.loads(
        subprocess.check_output(command, env=environment | {"WOATUNE_TOKEN": "secret"})
    )
    assert study["n_complete"] == 20
    assert study["best_params"]["x"] == pytest.approx(2, abs=0.3)
    assert not store.runs()


@pytest.mark.postgres
def test_a_study_stays_whole_while_its_workers_and_its_server_are_killed(woatune, postgres_url):
    sizes = "--trials 30 --workers 3 --worker-kills 3 --server-kills 1 --seconds 1 --expire-after 8"
    printed = woatune("bench", "worker-kills", "--storage", postgres_url, *sizes.split()).stdout
    assert "30 results, each once in MLflow" in printed
    assert "no process is left" in printed


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["sqlite"], indirect=True)
def test_the_schedulers_examples_share_a_study(server, tmp_path):
    """What Slurm and Kubernetes would start, without them."""
    (tmp_path / "examples").symlink_to(EXAMPLES)
    url, path = server.start(token="secret"), f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    settings = {"PATH": path, "WOATUNE_TOKEN": "secret", "TRIALS": "3", "SLURM_CPUS_PER_TASK": "1"}
    job = yaml.safe_load((EXAMPLES / "kubernetes_job.yaml").read_text())
    (container,) = job["spec"]["template"]["spec"]["containers"]
    local = {"--server": f"--server={url}", "--trials": "--trials=3", "--out": "--out=pod"}
    pod = container["command"] + [local.get(each.split("=")[0], each) for each in container["args"]]
    commands = pod, ["sh", EXAMPLES / "slurm_array.sh", url]
    workers = [subprocess.Popen(command, env=os.environ | settings) for command in commands]
    assert [worker.wait() for worker in workers] == [0, 0]
    study = server.http.get("/studies/spirals", headers={"Authorization": "Bearer secret"}).json()
    assert study["finished"]
    assert study["best_value"] < 2
