"""Nothing that a trial starts outlives it. The scripts write their processes' ids to `pids`."""

import signal
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore:Trial . failed")

# A child, one in a group of its own, a daemon, and one that also forgets its environment.
LEAVE = "import os; os.setsid(); os.execvp('sleep', ['sleep', '100'])"
OFFSPRING = f"""
echo $$ >> pids
sleep 100 & echo $! >> pids
env -i {sys.executable} -S -c "import os, time; os.setpgid(0, 0); time.sleep(100)" & echo $! >> pids
({sys.executable} -S -c "{LEAVE}" & echo $! >> pids)
sleep 0.2
""".replace("import ", "import\t")  # or it would be taken for a Python script
SAVES = "trap 'sleep 0.2; echo saved >> notes; exit 0' TERM"


def test_what_a_program_leaves_behind_is_ended(programs):
    assert programs.run(f"{OFFSPRING} echo loss=1", "--trials 1")["best_score"] == 1
    assert len(programs.notes("pids")) == 4 and not programs.survivors()


def test_a_logger_gets_to_pass_on_the_last_line(programs):
    assert programs.run("(sleep 0.05; echo loss=1) &", "--trials 1")["best_score"] == 1


def test_a_trial_that_is_out_of_time_may_save_and_is_a_failure(programs):
    error = programs.error(
        f"{SAVES}; echo loss=1; sleep 100 & wait", "--trials 1 --trial-timeout 1"
    )
    assert "longer than --trial-timeout 1" in error and programs.notes() == ["saved"]


def test_a_program_that_ignores_its_signal_is_killed(programs):
    script = "trap '' TERM; echo $$ >> pids; sleep 100"
    programs.error(script, "--trials 1 --trial-timeout 1 --grace 0.1")
    assert programs.notes("pids") and not programs.survivors()


@pytest.mark.slow
def test_a_time_budget_ends_a_program_that_ignores_its_signal(programs):
    script = "trap '' TERM; [ -e pids ] && slow=100; echo $$ >> pids; echo loss=1; sleep ${slow:-0}"
    began = time.monotonic()
    result = programs.run(script, "--time-budget 5 --grace 60")
    assert time.monotonic() - began < 30  # far less than the time to save
    assert (result["n_trials"], result["n_failed"]) == (1, 0) and not programs.survivors()


@pytest.mark.parametrize(("name", "n_runs"), [("KILL", 2), ("SEGV", 1)])
def test_only_a_kill_from_outside_is_retried_and_in_the_same_folder(programs, name, n_runs):
    script = f"""
    echo >> notes; cd "$WOATUNE_TRIAL_DIR"; ulimit -c 0
    if [ -e saved ]; then echo loss=1; else echo loss=2; touch saved; kill -{name} $$; fi
    """
    output = programs.output(script, "--trials 1 --retries 2", status=int(n_runs == 1))
    assert len(programs.notes()) == n_runs
    assert ("gave loss = 1" if n_runs == 2 else "killed by SIGSEGV") in output


def test_jobs_share_the_gpus_evenly(programs):
    script = """
    echo $CUDA_VISIBLE_DEVICES >> notes
    until [ $(wc -l < notes) -ge $2 ]; do sleep 0.02; done; echo loss=1
    """
    programs.run(script, "--trials 4 --gpus 2,5 --jobs 4", words=["{x}", "4"])
    assert sorted(programs.notes()) == ["2", "2", "5", "5"]


def test_a_gpu_is_free_before_its_next_trial(programs):
    script = """
    held=gpu$CUDA_VISIBLE_DEVICES; mkdir $held || exit 1
    (trap 'sleep 0.1; rmdir $held; exit' TERM; : > ready$$; sleep 100 & wait) >&- 2>&- &
    until [ -e ready$$ ]; do sleep 0.01; done; echo loss=1
    """
    assert programs.run(script, "--trials 5 --gpus 2,5")["n_failed"] == 0


@pytest.mark.parametrize(
    "how",
    [
        signal.SIGKILL,
        *(pytest.param(s, marks=pytest.mark.slow) for s in (signal.SIGTERM, signal.SIGINT)),
    ],
)
def test_an_ended_search_leaves_nothing_and_resumes_its_trial(programs, wait_until, how):
    script = f"""
    if [ $WOATUNE_TRIAL_NUMBER = 2 ] && ! [ -e $WOATUNE_TRIAL_DIR/saved ]; then
        trap 'sleep 0.3; touch $WOATUNE_TRIAL_DIR/saved; exit 0' TERM
        {OFFSPRING} touch waiting; wait
    fi
    echo $1 >> notes; echo loss=$1
    """
    search = programs.start(script, "--trials 4")
    wait_until(Path("waiting").exists)
    search.send_signal(how)
    assert search.wait(60) in (-how, 128 + how)
    assert how == signal.SIGKILL or not programs.survivors()
    result = programs.run(script, "--trials 4 --resume --trial-timeout 60")
    assert (result["n_trials"], result["n_failed"]) == (4, 0)
    assert len(set(programs.notes())) == len(programs.notes()) == 4
    wait_until(lambda: not programs.survivors(), 30)
