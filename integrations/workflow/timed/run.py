"""A run of `woatune tune` for a number of seconds, from the search to the files."""

from __future__ import annotations

import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from joblib import effective_n_jobs

from woatune import Optimizer
from woatune.tracking import HeldOpen

from ...report import ShownSearch, write_report, write_trials
from ...runner.progress import progress_bar
from ..folder import OutputFolder
from ..job import Job, as_json, outcome, tracked_as
from .checkpoint import TimedCheckpoint
from .clock import Chore, Clock
from .fitter import Fitter
from .judge import Judge
from .portfolio import prediction_limits
from .search import Progress, TimedSearch
from .standings import Blend, Standings

if TYPE_CHECKING:
    from ...mlflow import MLflowTracker

# Shares of the budget. What the tracker cannot do in its own, it does after the command's end.
_TRACKER_START, _TRACKER_END = 0.25, 0.1
_BETWEEN_SAVES = 20  # times what a save takes
_CELLS_A_THREAD = 2e6  # below which a second fit uses a core better than a second thread


class TimedRun:
    def __init__(
        self, job: Job, clock: Clock, folder: OutputFolder, tracker: MLflowTracker | None
    ) -> None:
        self._job, self._clock, self._folder, self._tracker = job, clock, folder, tracker
        self._judge = Judge(job.dataset, job.folds, job.scoring, job.scorer)
        target, has_trend = job.dataset.y.iloc[job.folds.search_rows], self._judge.has_trend
        self._limits = prediction_limits(job.recipe, target, job.scoring, has_trend=has_trend)
        self._checkpoint = TimedCheckpoint(folder, job)
        self._saving, self._reporting, self._checkpointing = Chore(0.2), Chore(0.3), Chore(0)
        self._saved: dict[str, Any] = {}  # the model, as a tracker takes it

    def run(self) -> dict[str, Any]:
        """Returns the summary. Ctrl-C ends the search, and is raised once the model is saved."""
        clock = self._clock
        if clock.left() <= self._saving.seconds(0) + self._reporting.seconds(0):
            raise clock.too_short(clock.elapsed(), 0)
        self._let_tracker_wait_until(time.monotonic() + _TRACKER_START * clock.left())
        with HeldOpen(self._tracker) as run:
            self._optimizer, self._progress = self._start(run)
            self._let_tracker_wait_until(time.monotonic())
            preparing = clock.elapsed()
            try:
                self._search()
            except KeyboardInterrupt as stop:
                if self._finish(run) is not None:
                    stop.add_note("The best model so far is saved.")
                raise
            if (summary := self._finish(run)) is None:
                trials = self._optimizer.history
                if trials and not self._optimizer.pending:
                    raise self._job.all_failed(trials, self._folder)
                raise clock.too_short(preparing, clock.elapsed() - preparing)
        return summary | tracked_as(self._tracker)

    def _start(self, run: HeldOpen) -> tuple[Optimizer, Progress]:
        job = self._job
        if self._folder.checkpoint.exists():
            return self._checkpoint.load(self._judge, run)
        optimizer = Optimizer(
            job.recipe.space,
            job.settings.trials,
            variant=job.settings.variant,
            direction="maximize",
            seed=job.settings.seed,
            tracker=run,
            starting_points=job.recipe.starting_points[:1],
            warm_start=job.earlier,
        )
        return optimizer, Progress()

    def _search(self) -> None:
        job, clock, optimizer, progress = self._job, self._clock, self._optimizer, self._progress
        n_cores = effective_n_jobs(job.settings.jobs)
        n_workers = max(n_cores // max(int(job.dataset.X.size / _CELLS_A_THREAD), 1), 1)
        fitter = Fitter(
            job.dataset, job.recipe, job.folds, self._judge, self._limits, n_cores // n_workers
        )
        optimizer.n_trials = job.settings.trials
        optimizer.cost_budget = optimizer.spent + n_workers * max(clock.left(), 1e-3)
        search = TimedSearch(job, self._judge, optimizer, progress, clock, self._reserve, n_workers)
        self._checkpoint.save(optimizer, progress)
        with progress_bar(max(round(clock.budget), 1)) as show, closing(search.run(fitter)) as news:
            for _ in news:
                self._save_if_due()
                best = progress.standings and f", best {progress.standings.best.score:.5g}"
                show(int(clock.elapsed()), f"seconds, {len(optimizer.history)} trials{best or ''}")

    def _reserve(self) -> float:
        """The seconds that ending would take now."""
        standings = self._progress.standings
        backlog = self._tracker.backlog_seconds() if self._tracker else 0
        return (
            self._saving.seconds(standings.size if standings else 0)
            + self._reporting.seconds(self._report_size)
            + min(backlog, _TRACKER_END * self._clock.budget)
        )

    @property
    def _report_size(self) -> float:
        return 100 + len(self._optimizer.history)

    def _save_if_due(self) -> None:
        """Saves outlast a kill, and measure how long the last one will take."""
        standings, now = self._progress.standings, time.monotonic()
        if now - self._checkpointing.done_at > _BETWEEN_SAVES * self._checkpointing.seconds(0):
            with self._checkpointing.timed(1):
                self._checkpoint.save(self._optimizer, self._progress)
        if standings is None:
            return
        seconds, size = self._saving.seconds(standings.size), standings.size
        is_due = now - self._saving.done_at > max(_BETWEEN_SAVES * seconds, self._clock.budget / 5)
        is_worth_it = self._clock.left() > self._reserve() + 5 * seconds
        if not self._saved or (is_worth_it and (is_due or size > 4 * self._saving.size)):
            summary = self._save(standings)
            if self._reporting.done_at < 0 and is_worth_it and self._has_best:
                self._report(summary)

    def _save(self, standings: Standings) -> dict[str, Any]:
        summary, model = self._summary(standings), standings.blend.model(self._limits)
        with self._saving.timed(sum(member.fitted.size for member in standings.blend.weights)):
            self._checkpoint.save(self._optimizer, self._progress)
            saved = self._folder.save(model, summary, self._job.dataset)
            self._checkpoint.save_predictions(standings)
        self._saved = {"model": model, "example": saved}
        return summary

    def _report(self, summary: dict[str, Any]) -> list[Path]:
        with self._reporting.timed(self._report_size):
            write_trials(self._folder.trials, self._optimizer.history, self._job.recipe.space)
            return write_report(self._folder.path, ShownSearch.of(self._optimizer, summary))

    @property
    def _has_best(self) -> bool:
        return any(trial.can_be_best for trial in self._optimizer.history)

    def _finish(self, run: HeldOpen) -> dict[str, Any] | None:
        folder, standings = self._folder, self._progress.standings
        self._let_tracker_wait_until(self._clock.end - self._reserve())
        if standings is None:
            self._checkpoint.save(self._optimizer, self._progress)
            write_trials(folder.trials, self._optimizer.history, self._job.recipe.space)
            return None
        summary = self._save(standings)
        files = [folder.summary, folder.trials, *self._report(summary)]
        best = standings.best.trial if self._has_best else None
        self._let_tracker_wait_until(self._clock.end)
        run.log_outcome(outcome(summary, best_trial=best, files=files, **self._saved))
        return summary

    def _summary(self, standings: Standings) -> dict[str, Any]:
        job, optimizer, best = self._job, self._optimizer, standings.best
        params = {trial.number: trial.params for trial in (*optimizer.history, *optimizer.pending)}
        default_score, default_holdout_score = self._progress.default or (None, None)
        n_used = self._progress.timings.n_folds or 1
        members = [
            {
                "trial": member.trial,
                "weight": weight,
                "score": member.score,
                "params": as_json(params[member.trial]),
            }
            for member, weight in standings.blend.weights.items()
        ]
        return (
            job.summary(optimizer.history, params[best.trial])
            | {
                "folds": f"{n_used} {job.folds.method}",
                "time_budget": self._clock.budget,
                "blend": members,
                "best_score": best.score,
                "blend_score": standings.blend.score,
                "default_score": default_score,
                "holdout_score": standings.blend.holdout_score(),
                "single_holdout_score": Blend(self._judge, {best: 1.0}).holdout_score(),
                "default_holdout_score": default_holdout_score,
            }
            | tracked_as(self._tracker)
        )

    def _let_tracker_wait_until(self, moment: float) -> None:
        if self._tracker is not None:
            self._tracker.deadline = moment
