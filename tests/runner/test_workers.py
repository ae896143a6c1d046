"""Local workers, as forks and as new interpreters."""

import ctypes
import multiprocessing
import os
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import psutil
import pytest

from woatune.integrations.runner.work import OutOfTimeError, Work, WorkerDiedError
from woatune.integrations.runner.workers import START_METHOD, Workers


@pytest.fixture(params=["fork", "spawn"])
def method(request, monkeypatch):
    monkeypatch.setenv(START_METHOD, request.param)
    return request.param


def run_script(source):
    Path("script.py").write_text(textwrap.dedent(source))
    return subprocess.check_output([sys.executable, "script.py"], text=True, timeout=200).strip()


def test_a_worker_answers_fails_overruns_and_dies(method):
    pieces = [
        Work(lambda subject, more: subject + more, (2,)),
        Work(lambda _: {}["own"]),
        Work(lambda _: time.sleep(3600), seconds=0.05),
        Work(lambda _: os._exit(1)),
        Work(lambda subject: subject),
    ]
    with Workers(40, 1) as workers:
        answers = workers.run_all(pieces)
    assert [each.value for each in answers] == [42, None, None, None, 40]
    kinds = [type(each.error) for each in answers[1:4]]
    assert kinds == [KeyError, OutOfTimeError, WorkerDiedError]


def test_start_up_is_no_part_of_the_time(method):
    with Workers(None, 1, warm_up=lambda _: time.sleep(1.5)) as workers:
        (answer,) = workers.run_all([Work(lambda _: "done", seconds=1.4)])
    assert answer.value == "done" and answer.seconds < 1.4


def test_a_piece_finds_what_the_one_that_it_follows_left(method):
    with Workers([], 2) as workers:
        while (
            len({a.value for a in workers.run_all([Work(lambda _: os.getpid()) for _ in "ab"])}) < 2
        ):
            pass
        earlier = [Work(lambda kept, each: kept.append(each), (each,)) for each in "ab"]
        workers.run_all(earlier)
        (answer,) = workers.run_all([Work(lambda kept: kept, follows=earlier[1])])
    assert answer.value == ["b"]


def test_an_error_that_pickle_cannot_rebuild_still_arrives(method):
    def fail(_):
        class OddError(Exception):
            def __init__(self, first, second):
                super().__init__(f"{first} and {second}")

        raise OddError(1, 2)

    with Workers(None, 1) as workers:
        assert "OddError: 1 and 2" in str(workers.run_all([Work(fail)])[0].error)


def test_a_worker_that_cannot_start_says_why(method):
    with Workers(None, 1, warm_up=lambda _: 1 / 0) as workers:  # noqa: SIM117
        with pytest.raises(ValueError, match=r"could not start .ZeroDivisionError"):
            workers.run_all([Work(id)])


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_workers_inside_a_daemonic_process(method):
    def use_workers():
        with Workers(3, 1) as workers:
            os._exit(workers.run_all([Work(abs)])[0].value)

    (
        process := multiprocessing.get_context("fork").Process(target=use_workers, daemon=True)
    ).start()
    process.join()
    assert process.exitcode == 3


def test_a_busy_worker_ends_with_its_parent(method, start, wait_until):
    source = """
import os, pathlib, time
from woatune.integrations.runner.work import Work
from woatune.integrations.runner.workers import Workers
def hang(_):
    pathlib.Path("pid").write_text(str(os.getpid()))
    time.sleep(3600)
Workers(None, 1).run_all([Work(hang)])
"""
    parent = start("-c", source)
    worker = psutil.Process(wait_until(lambda: int(Path("pid").read_text())))
    parent.kill()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


@pytest.fixture
def foreign_thread(monkeypatch):
    """One that Python does not know of, as a compiled library starts it."""
    monkeypatch.delenv(START_METHOD, raising=False)
    libc, thread = ctypes.CDLL(None), ctypes.c_ulong()
    libc.pthread_create(ctypes.byref(thread), None, libc.sleep, ctypes.c_void_p(20))


def test_beside_a_foreign_thread_a_worker_is_no_fork(foreign_thread):
    with Workers(None, 1) as workers:
        assert not workers.run_all([Work(lambda _: "pytest" in sys.modules)])[0].value


def test_what_cannot_be_pickled_is_forked_all_the_same(foreign_thread):
    with Workers(threading.Lock(), 1) as workers:
        assert workers.run_all([Work(lambda lock: lock.acquire())])[0].value


def test_a_fork_that_hangs_in_its_warm_up_is_replaced(foreign_thread):
    def hang_in_a_fork(_):
        time.sleep(3600 * ("pytest" in sys.modules))

    with Workers(None, 1, warm_up=hang_in_a_fork) as workers:
        while not workers.has_room:
            workers.wait(time.monotonic() + 1, end=time.monotonic() + 5)
        assert workers.run_all([Work(lambda _: "done")])[0].value == "done"


@pytest.mark.slow
def test_a_time_budget_with_a_polars_frame():
    source = """
    import numpy as np, polars as pl
    from sklearn.linear_model import Ridge
    from woatune.integrations.sklearn import WhaleSearchCV

    X = pl.DataFrame(np.random.default_rng(0).normal(size=(2000, 4)), schema=list("abcd")).sort("a")
    search = WhaleSearchCV(Ridge(), {"alpha": [0.1, 1]}, time_budget=100)
    print(search.fit(X, (X["a"] + X["b"]).to_numpy()).best_score_)
    """
    assert float(run_script(source)) > 0.9


@pytest.mark.slow
def test_slow_imports_time_no_trial_out(monkeypatch):
    monkeypatch.setenv(START_METHOD, "spawn")
    Path("heavy.py").write_text(
        "import time\nfrom sklearn.linear_model import Ridge\n"
        "time.sleep(3)\nclass Model(Ridge): ..."
    )
    source = """
    import numpy as np
    from heavy import Model
    from woatune.integrations.sklearn import WhaleSearchCV

    X = np.random.default_rng(0).normal(size=(100, 3))
    search = WhaleSearchCV(Model(), {"alpha": [0.1, 1]}, cv=2, time_budget=100, trial_timeout=2.5)
    print([trial.state for trial in search.fit(X, X.sum(axis=1)).optimizer_.history])
    """
    assert run_script(source) == "['complete', 'complete']"
