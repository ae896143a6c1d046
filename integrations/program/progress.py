"""What a search over a program shows while it runs: how far it is, the best, and what runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from woatune.trial import Trial, pareto_front

from ..runner.budget import Clock
from ..runner.progress import progress_bar
from .evaluation import ProgramEvaluator

_PAUSE_SECONDS = 0.5
_STALE_SECONDS = 10  # for which other workers' results may go unseen, as each look is a request
_MOST_LISTED = 4


@contextmanager
def shown_progress(evaluator: ProgramEvaluator, clock: Clock) -> Iterator[Callable[[], None]]:
    """Yields a function that brings the display up to date. It counts trials, or else seconds."""
    optimizer, n_trials = evaluator.optimizer, evaluator.optimizer.n_trials
    if n_trials and not optimizer.confirm:
        n_trials = int(min(n_trials, optimizer.space.size))
    seconds = math.ceil(clock.budget) if clock.budget < math.inf and not n_trials else None
    shown_at, read_at, running, told = -math.inf, -math.inf, set[int](), list[Trial]()

    def show() -> None:
        nonlocal shown_at, read_at, running, told
        now, has_changed = time.monotonic(), running != evaluator.running.keys()
        if now - shown_at < _PAUSE_SECONDS and evaluator.running:
            return
        if has_changed or not running or now - read_at > _STALE_SECONDS:
            read_at, running, told = now, set(evaluator.running), optimizer.history
        parts = [f"s; {len(told)} trials"] if seconds else []
        parts += _best(evaluator, pareto_front(told, optimizer.directions)) + _running(evaluator)
        update(int(clock.elapsed()) if seconds else len(told), "; ".join(parts))
        shown_at = now

    with progress_bar(n_trials or seconds) as update:
        yield show


def _best(evaluator: ProgramEvaluator, front: list[Trial]) -> list[str]:
    if len(metrics := evaluator.program.metrics) > 1:
        return [f"{len(front)} on the Pareto front"]
    return [f"best {metrics[0].name} {t.value:.4g} (trial {t.number})" for t in front[:1]]


def _running(evaluator: ProgramEvaluator) -> list[str]:
    running = [
        f"{number} (step {each.latest[0]}: {each.latest[1]:.4g})" if each.latest else str(number)
        for number, each in evaluator.running.items()
    ]
    more = [f"{len(running) - _MOST_LISTED} more"] if len(running) > _MOST_LISTED else []
    return ["running " + ", ".join(running[:_MOST_LISTED] + more)] if running else []
