"""A run of `woatune tune`, from the search to the files, under either kind of budget."""

from __future__ import annotations

import math
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from woatune import Optimizer
from woatune.tracking import HeldOpen, Outcome

from ..report import HoldoutPredictions, ShownSearch, write_report, write_trials
from ..runner.budget import Budget, Clock, StepTimer
from ..runner.checkpoint import Document
from ..runner.joblib_executor import dask_backend
from ..runner.loop import SearchLoop
from ..runner.progress import progress_bar
from ..runner.work import Executor
from .by_trials import WholeFolds
from .folder import OutputFolder
from .job import EARLY_PLAN, Job
from .method import ChosenModel, Method
from .summary import summarise
from .timed.method import GrowingSamples

if TYPE_CHECKING:
    from ..mlflow import MLflowTracker

# Shares of a time budget. What the tracker cannot do in its own, it does after the command's end.
_TRACKER_START, _TRACKER_END = 0.25, 0.1
_SAVES_A_RUN = 5
_BETWEEN_SAVES = 20  # times what a save takes
_SAVES_LEFT = 5  # with time for fewer, the final one comes soon enough
_OUTGROWN = 4  # times the size that was last saved, beyond which its time foretells little
_EMPTY_REPORT = 100  # trials, which take as long to show as all else
_INTERVAL_SECONDS = 0.4
_MOST_FAILURES = 20  # without any success


class TuneRun:
    def __init__(
        self, job: Job, clock: Clock, folder: OutputFolder, tracker: MLflowTracker | None
    ) -> None:
        self._job, self._clock, self._folder, self._tracker = job, clock, folder, tracker
        self._method: Method = (
            GrowingSamples(job, folder, clock) if job.settings.is_timed else WholeFolds(job, folder)
        )
        self._method.checkpoint.notes[EARLY_PLAN] = job.has_early_plan
        self._saving, self._reporting = StepTimer(0.2), StepTimer(0.3)

    def run(self) -> dict[str, Any]:
        """Returns the summary. After Ctrl-C, a model that needs no more fits is still saved."""
        clock, scheduler = self._clock, self._job.settings.scheduler
        if clock.left() <= self._saving.seconds() + self._reporting.seconds():
            raise self._too_short(clock.elapsed())
        self._let_tracker_wait_until(time.monotonic() + _TRACKER_START * clock.left())
        with ExitStack() as stack:
            if scheduler:
                stack.enter_context(dask_backend(scheduler))
            run = stack.enter_context(HeldOpen(self._tracker))
            saved = self._open_optimizer(run)
            self._let_tracker_wait_until(time.monotonic())
            preparing = clock.elapsed()
            try:
                with self._method.executor() as executor:
                    self._search(executor, saved)
                    chosen = self._method.finish(executor)
            except KeyboardInterrupt as stop:
                if (chosen := self._method.so_far()) is not None:
                    self._finish(run, chosen)
                    stop.add_note("The best model so far is saved.")
                raise
            if chosen is None:
                raise self._why_no_model(preparing)
            summary = self._finish(run, chosen)
        return summary | self._tracked_as()

    def _open_optimizer(self, run: HeldOpen) -> Document | None:
        job, settings = self._job, self._job.settings
        if saved := self._method.checkpoint.load(settings.n_trials, settings.confirm):
            document = saved["optimizer"]
            self._optimizer = Optimizer.from_dict(document, space=job.recipe.space, tracker=run)
            return saved
        self._optimizer = Optimizer(
            job.recipe.space,
            settings.n_trials,
            variant=settings.variant,
            direction="maximize",
            seed=settings.seed,
            tracker=run,
            starting_points=self._method.starting_points,
            warm_start=job.earlier,
            cost_budget=settings.time_budget if settings.confirm else None,
            confirm=settings.confirm,
        )
        return None

    def _search(self, executor: Executor, saved: Document | None) -> None:
        settings, clock, optimizer = self._job.settings, self._clock, self._optimizer
        budget = Budget(
            trials=settings.n_trials,
            end=lambda: clock.end - self._reserve(),
            timeout=settings.timeout,
            patience=settings.patience,
            failures=_MOST_FAILURES,
        )
        loop = SearchLoop(
            optimizer,
            self._method.evaluator(optimizer, budget, executor.n_workers, saved),
            executor,
            budget,
            batch_size=self._method.batch_size,
            weighs_seconds=settings.is_timed,
            checkpoint=self._method.checkpoint,
        )
        n_trials = len(optimizer.history) + len(optimizer.pending) + optimizer.remaining
        total = max(round(settings.time_budget or n_trials), 1)
        try:
            with progress_bar(total) as show, closing(loop.run()) as steps:
                for _ in steps:
                    self._save_if_due()
                    show(*self._progress())
        finally:
            write_trials(self._folder.trials, optimizer.history, optimizer.space)

    def _progress(self) -> tuple[int, str]:
        trials = self._optimizer.history
        values = [trial.value for trial in trials if trial.can_be_best]
        best = [f"best {max(values):.5g}"] if values else []
        if not self._job.settings.is_timed:
            return len(trials), "".join(best)
        return int(self._clock.elapsed()), ", ".join([f"seconds, {len(trials)} trials", *best])

    def _reserve(self) -> float:
        """The seconds that ending would take now."""
        if not self._job.settings.is_timed:
            return 0
        backlog = self._tracker.backlog_seconds() if self._tracker else 0
        return (
            self._saving.seconds(self._method.size)
            + self._reporting.seconds(self._report_size)
            + _INTERVAL_SECONDS * bool(len(self._job.folds.holdout_rows))
            + min(backlog, _TRACKER_END * self._clock.budget)
        )

    @property
    def _report_size(self) -> float:
        return _EMPTY_REPORT + len(self._optimizer.history)

    def _save_if_due(self) -> None:
        """Saves outlast a kill, and measure how long the last one will take."""
        if not (size := self._method.size):
            return
        seconds, since = self._saving.seconds(size), time.monotonic() - self._saving.done_at
        is_due = since > max(_BETWEEN_SAVES * seconds, self._clock.budget / _SAVES_A_RUN)
        is_due |= size > _OUTGROWN * self._saving.size
        is_worth_it = self._clock.left() > self._reserve() + _SAVES_LEFT * seconds
        if since == math.inf or (is_due and is_worth_it):
            with self._saving.timed(size):
                chosen = self._method.so_far()
                assert chosen is not None
                summary, _ = self._save(chosen, is_final=False)
            if self._reporting.done_at == -math.inf and is_worth_it and self._optimizer.history:
                self._report(chosen, summary)

    def _save(self, chosen: ChosenModel, *, is_final: bool) -> tuple[dict[str, Any], Any]:
        summary = summarise(self._job, self._optimizer, chosen, is_final=is_final)
        saved = self._folder.save(chosen.model, summary | self._tracked_as(), self._job.dataset)
        self._method.after_saving()
        return summary, saved

    def _report(self, chosen: ChosenModel, summary: dict[str, Any]) -> list[Path]:
        with self._reporting.timed(self._report_size):
            write_trials(self._folder.trials, self._optimizer.history, self._optimizer.space)
            shown = ShownSearch.of(self._optimizer, summary, holdout=self._holdout(chosen))
            return write_report(self._folder.path, shown)

    def _holdout(self, chosen: ChosenModel) -> HoldoutPredictions | None:
        job, scoring, rows = self._job, self._job.scoring, self._job.folds.holdout_rows
        if chosen.scored.holdout is None:
            return None
        return HoldoutPredictions(
            actual=scoring.y[rows],
            predicted=job.scorer.holdout_model(chosen.scored).predict(None),
            classes=() if scoring.classes is None else scoring.classes,
            probabilities=chosen.holdout_chances if scoring.classes is not None else None,
            positive=scoring.positive_class,
            weights=job.dataset.weights_of(rows),
        )

    def _finish(self, run: HeldOpen, chosen: ChosenModel) -> dict[str, Any]:
        job, folder = self._job, self._folder
        self._let_tracker_wait_until(self._clock.end - self._reserve())
        summary, example = self._save(chosen, is_final=True)
        files = [folder.summary, folder.trials, *self._report(chosen, summary)]
        self._let_tracker_wait_until(self._clock.end)
        named = ("model", "target", "task", "n_rows", "folds", "scoring", "time_budget")
        scores = {n: v for n, v in summary.items() if n.endswith("_score") or n == "threshold"}
        if interval := summary["gain_interval"]:
            scores |= dict(zip(("gain_low", "gain_high"), interval, strict=True))
        estimators = ", ".join(each.estimator.__name__ for each in job.recipe.presets.values())
        outcome = Outcome(
            best_trial=chosen.trial.number if chosen.trial.state == "complete" else None,
            params={name: summary[name] for name in named if name in summary}
            | {"estimator": estimators, "n_splits": chosen.n_folds},
            metrics={name: score for name, score in scores.items() if score is not None},
            tags={"data_fingerprint": job.data_fingerprint},
            files=files,
            model=chosen.model,
            example=example,
        )
        run.log_outcome(outcome)
        return summary

    def _tracked_as(self) -> dict[str, Any]:
        tracker = self._tracker
        return {
            "tracking_uri": tracker and tracker.tracking_uri,
            "run_id": tracker and tracker.run_id,
        }

    def _let_tracker_wait_until(self, moment: float) -> None:
        if self._tracker is not None and self._job.settings.is_timed:
            self._tracker.deadline = moment

    def _why_no_model(self, preparing: float) -> ValueError:
        trials = self._optimizer.history
        causes = [trial.details["error"] for trial in trials if "error" in trial.details]
        if self._job.settings.is_timed and (not causes or self._optimizer.pending):
            return self._too_short(preparing)
        cause = causes[0] if causes else self._job.scoring.latest_error
        return ValueError(
            f"All {len(trials)} trials failed; see {self._folder.trials}. The first: {cause}"
        )

    def _too_short(self, preparing: float) -> ValueError:
        """`preparing` is the seconds before the first fit."""
        fitting = self._clock.elapsed() - preparing
        needed = math.ceil(
            2 * preparing + 3 * fitting + 3
        )  # a rough guess that errs on the long side
        tried = f", and no fit was done {fitting:.1f} s later" if fitting >= 0.05 else ""
        return ValueError(
            f"--time-budget {self._clock.budget:g} is too short for any model: starting and "
            f"reading the table took {preparing:.1f} s{tried}. "
            f"It needs about {needed} seconds or more."
        )
