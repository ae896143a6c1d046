"""What the loop plugs together: evaluations, which have work to do, and executors, which do it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from woatune import Trial


@dataclass(eq=False)
class Work:
    """A call of `function(subject, *args)`, where the subject is what the executor keeps.

    It is stopped `seconds` after it has begun, or at `deadline` on the monotonic clock. With
    `follows`, it runs in the process that has just answered that piece, and finds what that left.
    """

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    seconds: float = math.inf
    deadline: float = math.inf
    follows: Work | None = None


@dataclass(frozen=True)
class Answer:
    """What a piece of work returned or raised, and how long it ran, without any start-up.

    The `error` of work that was stopped is an `OutOfTimeError`. An answer that is not the last
    reports on work that goes on.
    """

    work: Work
    value: Any = None
    error: Exception | None = None
    seconds: float = 0.0
    is_last: bool = True


class OutOfTimeError(Exception):
    """The work was stopped. A `TimeoutError`, by contrast, can be the work's own."""


class WorkerDiedError(Exception):
    """The process that ran the work ended without an answer."""


def in_one_line(error: BaseException | None) -> str:
    """The cause of a failure, as a trial's details keep it."""
    return " ".join(f"{type(error).__name__}: {error}".split())


class Executor(ABC):
    """Runs pieces of work, `n_workers` at once. Leaving its `with` block stops them all."""

    n_workers: int

    @property
    @abstractmethod
    def has_room(self) -> bool:
        """Whether it can take a piece now. A worker that is still starting gives no room."""

    @abstractmethod
    def submit(self, work: Work) -> None: ...

    @abstractmethod
    def wait(self, wake_at: float, end: float) -> list[Answer]:
        """Return once there are answers or there is new room, and at `wake_at` at the latest.

        Work that still runs at `end` is stopped. Both are moments on the monotonic clock.
        """

    @abstractmethod
    def close(self) -> None: ...

    def run_all(self, pieces: Sequence[Work]) -> list[Answer]:
        """For work outside a search. The answers are in the order of the pieces."""
        waiting, answers = list(pieces), dict[Work, Answer]()
        while not all(work in answers for work in pieces):
            while waiting and self.has_room:
                self.submit(waiting.pop(0))
            answers |= {each.work: each for each in self.wait(math.inf, math.inf) if each.is_last}
        return [answers[work] for work in pieces]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(frozen=True)
class Result:
    """What the optimiser is told of a trial."""

    value: float | Sequence[float] | None
    cost: float
    pruned: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)


class Evaluation(ABC):
    """One trial's pieces of work. It gets each answer, and decides to go on or to stop."""

    @abstractmethod
    def next_work(self) -> Work | None:
        """A piece that can start now. None while it waits for something."""

    @abstractmethod
    def receive(self, answer: Answer) -> None:
        """Every piece gets a last answer, even one that outlives the evaluation."""

    @property
    @abstractmethod
    def is_over(self) -> bool: ...

    @abstractmethod
    def conclude(self) -> Result | None:
        """Called once: when it is over, or else when the search's time is.

        None leaves the trial pending, for a resumed search.
        """


class Evaluator(ABC):
    """Makes a search's evaluations, and keeps what they share."""

    side_trials: Sequence[Trial] = ()
    """Results that the optimiser does not hold. The budget counts them, as if they came first."""

    @abstractmethod
    def begin(self, trial: Trial) -> Evaluation: ...

    @property
    def takes_trials(self) -> bool:
        """Whether it can begin one now."""
        return True

    def side_evaluation(self) -> Evaluation | None:
        """One that is due before the next trial and has none of its own, such as a baseline's."""
        return None

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps beside the optimiser, in JSON's types."""
        return {}
