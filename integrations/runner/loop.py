"""The loop: ask, hand out work, collect, tell, checkpoint."""

from __future__ import annotations

import time
from collections.abc import Generator
from dataclasses import dataclass

from woatune import Optimizer, Trial

from .budget import Budget, StepTimer
from .checkpoint import Checkpoint
from .work import Evaluation, Evaluator, Executor, Work

_TICK = 0.5  # the most seconds between two looks at the clock, the display and a shared study
# Every change is saved until that has cost so many seconds. From then on, the time between saves
# is a multiple of what one takes, so that saving costs a twentieth of a core at most.
_FREE_SAVING_SECONDS, _BETWEEN_SAVES = 0.5, 20


@dataclass(frozen=True)
class _Running:
    """A side evaluation has no trial."""

    trial: Trial | None
    begun: float
    proposal_seconds: float = 0.0


class SearchLoop:
    """Runs an optimiser's trials, as an evaluator cuts them into work, on an executor.

    Without `batch_size`, a free worker takes the next piece that is due, or else a new trial, so
    none waits. With it, that many trials are asked for at once, and told in their order once all
    are over. Then no result depends on the number of workers.

    With `weighs_seconds`, the optimiser's cost budget is the workers' time until the budget's end.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        evaluator: Evaluator,
        executor: Executor,
        budget: Budget,
        *,
        batch_size: int | None = None,
        weighs_seconds: bool = False,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._optimizer, self._evaluator, self._executor = optimizer, evaluator, executor
        self._budget, self._batch_size, self._weighs_seconds = budget, batch_size, weighs_seconds
        self._checkpoint, self._saving, self._is_saved = checkpoint, StepTimer(0), False
        self._saving_seconds = 0.0
        self._left_over = optimizer.pending  # by an earlier run
        self._running: dict[Evaluation, _Running] = {}
        self._owners: dict[Work, Evaluation] = {}
        self._awaits_others = False

    @property
    def running(self) -> list[Trial]:
        return [each.trial for each in self._running.values() if each.trial is not None]

    def run(self) -> Generator[None, None, None]:
        """Yields between steps, for the caller to show progress or to save a model."""
        try:
            self._save()  # a kill during the first trial resumes this run too
            while self._hand_out():
                if not self._batch_size and self._is_time_to_save():
                    self._save()
                yield
                for answer in self._executor.wait(time.monotonic() + _TICK, self._budget.end()):
                    evaluation = self._owners[answer.work]
                    if answer.is_last:
                        del self._owners[answer.work]
                    evaluation.receive(answer)
                over = [evaluation for evaluation in self._running if evaluation.is_over]
                if not self._batch_size:
                    self._conclude(over)
                elif len(over) == len(self._running):
                    self._conclude(over)
                    self._save()
            self._conclude(list(self._running))
        finally:
            self._save()
        yield

    def _hand_out(self) -> bool:
        """Fill the executor. Returns whether there is anything to wait for."""
        while self._executor.has_room and self._budget.seconds_left() > 0:
            if not (self._submit_due_work() or self._begin()):
                return bool(self._running or self._owners) or self._awaits_others
        return bool(self._owners) or self._budget.seconds_left() > 0

    def _submit_due_work(self) -> bool:
        for evaluation in self._running:
            if not evaluation.is_over and (work := evaluation.next_work()):
                self._owners[work] = evaluation
                self._executor.submit(work)
                return True
        return False

    def _begin(self) -> bool:
        """Begin the next evaluations, if any may start."""
        optimizer, evaluator, self._awaits_others = self._optimizer, self._evaluator, False
        if self._batch_size and self._running:
            return False
        if (side := evaluator.side_evaluation()) is not None:
            self._running[side] = _Running(None, time.monotonic())
            return True
        if not evaluator.takes_trials:
            return False
        told = [*evaluator.side_trials, *optimizer.history]
        if (room := self._budget.room(told, len(self.running))) <= 0:
            return False
        if self._budget.has_stalled(told, optimizer.directions):
            if not optimizer.confirm:
                return False
            optimizer.search_ended = True
        if self._weighs_seconds:
            self._follow_the_clock()

        asked_at = time.monotonic()
        trials = self._next_trials(int(min(self._batch_size or 1, room)))
        for trial in trials:
            now = time.monotonic()
            self._running[evaluator.begin(trial)] = _Running(trial, now, now - asked_at)
            self._is_saved &= bool(self._batch_size)  # a batch is asked for alike on a resume
        # In a shared study, other workers may hold the last trials, and may yet lose them.
        self._awaits_others = not (trials or optimizer.pending or optimizer.done)
        return bool(trials)

    def _follow_the_clock(self) -> None:
        """The clock counts more than the trials' costs do, so their budget is set anew.

        The optimiser expects each pending trial to cost as much as a usual one. That must not
        keep a free worker from the seconds that are left.
        """
        optimizer = self._optimizer
        expected = len(optimizer.pending) * optimizer.spent / max(len(optimizer.history), 1)
        untold = sum(time.monotonic() - each.begun for each in self._running.values())
        left = self._executor.n_workers * max(self._budget.seconds_left(), 1e-3)
        optimizer.cost_budget = optimizer.spent + max(untold, expected) + left

    def _next_trials(self, n: int) -> list[Trial]:
        if self._left_over:
            trials, self._left_over = self._left_over[:n], self._left_over[n:]
            return trials
        # Asked for more than remain, an optimiser would hand out its pending trials again.
        n = int(min(n, self._optimizer.remaining))
        return self._optimizer.ask(n) if n else []

    def _conclude(self, evaluations: list[Evaluation]) -> None:
        for evaluation in evaluations:
            running, result = self._running.pop(evaluation), evaluation.conclude()
            self._is_saved = False
            if running.trial is not None and result is not None:
                # The proposal counts too, or trials of milliseconds would pass for free.
                cost = result.cost + running.proposal_seconds * self._weighs_seconds
                self._optimizer.tell(
                    running.trial,
                    result.value,
                    pruned=result.pruned,
                    details=result.details,
                    cost=cost,
                )

    def _is_time_to_save(self) -> bool:
        is_due = time.monotonic() - self._saving.done_at > _BETWEEN_SAVES * self._saving.seconds()
        return is_due or self._saving_seconds < _FREE_SAVING_SECONDS

    def _save(self) -> None:
        if self._checkpoint is not None and not self._is_saved:
            with self._saving.timed():
                self._checkpoint.save(self._optimizer, self._evaluator.state())
            self._is_saved = True
            self._saving_seconds += self._saving.seconds()
