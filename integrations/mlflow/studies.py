"""An Optuna study as a tracked search."""

from __future__ import annotations

import contextlib
import hashlib
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from woatune.optuna_trials import to_directions, to_trial
from woatune.sampler import WhaleSampler
from woatune.sampler.learnt_space import LearntSpace
from woatune.sampler.private import stored_start
from woatune.space import Space
from woatune.tracking import SearchInfo, Status, log_winner, status_after

from .run import SearchRun, TrackingWarning


def search_ids(study_name: str, first_start: datetime) -> list[str]:
    """A study's id, which is the same in every process, and the first release's, in local time."""
    moments = first_start.astimezone(UTC).replace(tzinfo=None), first_start
    return [hashlib.sha256(f"{study_name} {each}".encode()).hexdigest()[:32] for each in moments]


class StudyFollower:
    """Records every finished trial of a study, whoever ran it. `open_run` is the tracker's."""

    def __init__(
        self, study: Study, open_run: Callable[..., SearchRun], space: Space | None = None
    ) -> None:
        self._study, self._open_run, self._space = study, open_run, space
        self.run: SearchRun | None = None
        self._constraint_names: list[str] = []
        self._lock = threading.RLock()

    def update(self, trials: Sequence[FrozenTrial] | None = None, *, killed: bool = False) -> None:
        """`killed` marks a trial that has just failed as interrupted."""
        with self._lock:
            trials = self._study.get_trials(deepcopy=False) if trials is None else trials
            if (run := self.run) is None or run.ended:
                if not (starts := [(t.number, at) for t in trials if (at := t.datetime_start)]):
                    return
                self._first = starts[0]
                run = self.run = self._start(self._first[1])
            new = [t for t in trials if t.number not in run.recorded and t.state.is_finished()]
            for trial in new:
                is_killed = killed and trial is new[-1] and trial.state == TrialState.FAIL
                self._record(run, trial, killed=is_killed)

    @contextlib.contextmanager
    def polling(self) -> Iterator[None]:
        """Optuna has no hook for trials that are told or added, so a thread looks for them."""
        self._look()
        if self.run is not None:
            self.run.check_store()
        stop = threading.Event()
        (thread := threading.Thread(target=self._poll, args=(stop,), daemon=True)).start()
        status: Status = "finished"
        try:
            yield
        except BaseException as error:
            status = status_after(type(error))
            raise
        finally:
            stop.set()
            thread.join()
            self._sum_up(status)
            if self.run is not None:
                self.run.finish(status)

    def _poll(self, stop: threading.Event) -> None:
        pause = 0.1
        while not stop.wait(pause):
            started = time.thread_time()
            with contextlib.suppress(Exception):  # a fault that lasts is told at the block's end
                self._look()
            pause = min(max(0.1, 200 * (time.thread_time() - started)), 2)  # 0.5% of a core

    def _look(self) -> None:
        """The first trial's start names the study, so wait if it is still enqueued."""
        trials = self._own_trials()
        if self.run or (trials and trials[0].state != TrialState.WAITING):
            self.update(trials)

    def _own_trials(self) -> list[FrozenTrial]:
        """Empty once the study is deleted, as SQLite gives its id to the next one."""
        with contextlib.suppress(KeyError):
            trials = self._study.get_trials(deepcopy=False)
            if self.run is None or stored_start(self._study, self._first[0]) == self._first[1]:
                return trials
        return []

    def _record(self, run: SearchRun, trial: FrozenTrial, *, killed: bool) -> None:
        run.record(to_trial(trial, self._constraint_names), killed=killed)

    def _start(self, first: datetime) -> SearchRun:
        study, sampler = self._study, self._study.sampler
        search_id, former_id = search_ids(study.study_name, first)
        known = search_id, self._space, to_directions(study)
        info = SearchInfo(*known, type(sampler).__name__, None, None)
        if isinstance(sampler, WhaleSampler):
            settings = sampler.variant.name, sampler.n_trials, sampler.seed
            info = SearchInfo(
                *known, *settings, sampler.cost_budget, sampler.sources, sampler.confirm
            )
        run = self._open_run(info, study.study_name, first.timestamp(), former_id)
        run.before_finish = self._sum_up
        return run

    def _sum_up(self, status: Status) -> None:
        """Optuna calls no callback for a trial whose exception ends `optimize`."""
        try:
            trials, learnt = self._own_trials(), LearntSpace()
        except Exception as error:  # it must not hide the error that ended the study
            message = f"MLflow may lack the study's last trials, as it cannot be read: {error}"
            warnings.warn(message, TrackingWarning, stacklevel=2)
            return
        self.update(trials, killed=status == "killed")
        learnt.update([trial for trial in trials if trial.state.is_finished()])
        if self.run is not None and learnt.space is not None:
            self.run.log_space(learnt.space)
            self._log_winner(self.run)

    def _log_winner(self, run: SearchRun) -> None:
        study, sampler = self._study, self._study.sampler
        if not (isinstance(sampler, WhaleSampler) and sampler.confirm):
            return
        if estimate := sampler.estimate(study):
            log_winner(run, sampler.recommend(study).number, estimate)
