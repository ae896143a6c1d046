"""The ask/tell loop, on a study that a server holds."""

from __future__ import annotations

import contextlib
import math
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, Self, overload

from woatune import Estimate, SearchFinishedError, Space, Trial
from woatune.checks import check_cost, check_cost_budget, finite_number, whole_number
from woatune.confirmation import check_confirm
from woatune.engine import Engine
from woatune.results import Numbers, with_result
from woatune.space import Parameter
from woatune.tracking import SearchInfo, Status, status_after
from woatune.trial import pareto_front, read_directions
from woatune.variants import Auto

from ..limits import MAX_ASKED, MAX_STEP
from . import wire
from .connection import Connection, RefusalError
from .held import LEASE_SECONDS, HeldTrial, HeldTrials
from .joining import join
from .results import FetchedResults
from .tracking import ParentRun, StudyTracking

if TYPE_CHECKING:
    from ...mlflow import MLflowTracker

# Between asks. They grow, so that hundreds of waiting workers leave the server time for results.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 3.0


class RemoteOptimizer:
    """An `Optimizer` whose study lives in `woatune serve`. Threads may share it.

    It creates the study, or joins it: a setting that is left out is the study's. It renews the
    leases of its trials, and repeats a request until the server answers.

    Args:
        url: The server's address, such as "http://127.0.0.1:8000".
        study: The study's name.
        space: Parameters by name. Without it, the study must exist.
        n_trials, direction, variant, seed, cost_budget, confirm: As for `Optimizer`.
        warm_start: The names of the server's studies to learn from.
        tracker: Logs to the study's parent run, unless the server does.
        token: By default the environment's WOATUNE_TOKEN.
        wait: Seconds to wait for a server that does not answer; by default 30 at the first
            contact, and 900 later.
    """

    def __init__(
        self,
        url: str,
        study: str,
        space: Mapping[str, Parameter] | None = None,
        n_trials: int | None = None,
        *,
        direction: str | Sequence[str] | None = None,
        variant: str | None = None,
        seed: int | None = None,
        cost_budget: float | None = None,
        confirm: float | None = None,
        warm_start: str | Sequence[str] | None = None,
        tracker: MLflowTracker | None = None,
        token: str | None = None,
        wait: float | None = None,
    ) -> None:
        self._connection = connection = Connection(url, study, token, wait)
        own = space if space is None or isinstance(space, Space) else Space(space)
        settings = {
            "space": own and wire.dump_space(own),
            "n_trials": None if n_trials is None else whole_number("n_trials", n_trials, 1),
            "direction": None if direction is None else read_directions(direction),
            "variant": variant,
            "seed": None if seed is None else whole_number("seed", seed, 0),
            "cost_budget": check_cost_budget(cost_budget),
            "confirm": None if confirm is None else check_confirm(confirm),
            "warm_start": warm_start,
        }
        found = join(connection, study, settings)
        self._sent_space = Space.from_dict(found["space"])
        self.name, self.space = study, own or self._sent_space
        self.directions = read_directions(found["direction"])
        self.seed: int = found["seed"]
        self.sources: tuple[str, ...] = tuple(found["warm_start"])
        self.confirm: float = found["confirm"]
        plan = found["variant"], found["n_trials"], self.seed, found["cost_budget"], self.sources
        search = SearchInfo("", self.space, self.directions, *plan, self.confirm)
        self._tracking = StudyTracking(connection, tracker, study, search)
        self._held, self._lock = HeldTrials(connection), threading.RLock()
        self._results = FetchedResults(connection, self._params)

    @property
    def n_trials(self) -> int | None:
        """The budget of all workers. Raise it to go on with a study that is done."""
        n_trials: int | None = self._progress()["n_trials"]
        return n_trials

    @n_trials.setter
    def n_trials(self, n_trials: int | None) -> None:
        n_trials = None if n_trials is None else whole_number("n_trials", n_trials, 1)
        self._connection.call("PATCH", body={"n_trials": n_trials})

    @property
    def cost_budget(self) -> float | None:
        """The total cost that all workers may spend."""
        cost_budget: float | None = self._progress()["cost_budget"]
        return cost_budget

    @cost_budget.setter
    def cost_budget(self, cost_budget: float | None) -> None:
        self._connection.call("PATCH", body={"cost_budget": check_cost_budget(cost_budget)})

    def give_up_at(self, deadline: float) -> None:
        """Wait for an absent server no longer than until this time of `time.monotonic`."""
        self._connection.deadline = deadline

    @property
    def paused(self) -> bool:
        """While it is true, no worker gets a new trial."""
        return bool(self._progress()["paused"])

    @paused.setter
    def paused(self, paused: bool) -> None:
        self._connection.call("PATCH", body={"paused": paused})

    @property
    def spent(self) -> float:
        """The sum of the costs told."""
        return float(self._progress()["cost_spent"])

    @property
    def remaining(self) -> float:
        """How many trials are yet to be given out; may be infinite. It grows if one expires."""
        remaining: int | None = self._progress()["remaining"]
        return math.inf if remaining is None else remaining

    @property
    def done(self) -> bool:
        """Whether the budget or the space is used up, and every worker's results are told."""
        return bool(self._progress()["finished"])

    @property
    def history(self) -> list[Trial]:
        """All workers' results, by number. The numbers of expired trials are missing."""
        return self._results.fetch()

    @property
    def pending(self) -> list[Trial]:
        """The trials that this worker has asked for, and not yet told or released."""
        return [held.trial for held in self._held.all()]

    @property
    def best(self) -> Trial:
        """The best complete, feasible trial; the earliest among equals."""
        if len(self.directions) > 1:
            raise ValueError("With several objectives no trial is the best. Read pareto_front.")
        if not (front := self.pareto_front):
            raise ValueError(
                f"There is no best trial: {self.name!r} has no complete, feasible one."
            )
        return front[0]

    @property
    def recommended(self) -> Trial:
        """The trial that is best once the noise is taken out; the winner, if there were repeats."""
        number, best = self._connection.call("GET")["recommended_number"], self.best
        return self._results.by_number.get(number) or best

    @property
    def estimate(self) -> Estimate | None:
        """The mean value of the recommended configuration; None until it has been repeated."""
        return wire.load_estimate(self._connection.call("GET")["estimate"])

    @property
    def pareto_front(self) -> list[Trial]:
        """The feasible trials that no other beats in one objective and matches in the rest."""
        return pareto_front(self.history, self.directions)

    def importances(self) -> dict[str, float]:
        """Each parameter's share in the variation of the score, largest first; they sum to 1."""
        return self._engine().explain().importances()

    def effects(self) -> dict[str, tuple[list[Any], list[float]]]:
        """Some values of each parameter, and their predicted scores with the others at best."""
        return self._engine().explain().effects()

    def parent_run(self) -> ParentRun | None:
        """The study's run in MLflow. None before its first trial, or if nobody tracks it."""
        with self._lock:
            return self._tracking.parent_run()

    @overload
    def ask(self) -> Trial: ...

    @overload
    def ask(self, n: int) -> list[Trial]: ...

    def ask(self, n: int | None = None) -> Trial | list[Trial]:
        """A list of up to `n` trials, which is empty if none can be had now; or the next trial.

        For that it waits while the study is paused, or while other workers hold the last trials,
        as they may be lost. It raises `SearchFinishedError` if there will be none.
        """
        if n is not None:
            return self._ask(min(n, MAX_ASKED)) if (n := whole_number("n", n, 0)) else []
        pause = _FIRST_PAUSE_SECONDS
        while not (trials := self._ask(1)):
            progress, n_held = self._progress(), len(self.pending)
            awaits_only_us = 0 < progress["n_running"] <= n_held and not progress["paused"]
            if progress["finished"] or awaits_only_us:
                raise SearchFinishedError(
                    f"All trials that the budget of {self.name!r} allows were handed out, and "
                    f"{n_held} await this worker's results. Raise `n_trials` or `cost_budget`."
                )
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        return trials[0]

    def __iter__(self) -> Iterator[Trial]:
        """Trials until there are no more, however many workers take them."""
        with contextlib.suppress(SearchFinishedError):
            while True:
                yield self.ask()

    def report(self, trial: Trial | int, value: float, step: int) -> None:
        """Note the score of a running trial after `step` epochs. It waits out no outage."""
        held = self._outstanding(trial)
        if len(self.directions) > 1:
            raise ValueError("report and should_prune need a search with one objective.")
        step = whole_number("step", finite_number("step", step, 0, MAX_STEP))
        self._held.report(held, value, step)

    def should_prune(self, trial: Trial | int) -> bool:
        """Whether the trial is unlikely to become the best, or is lost."""
        return self._outstanding(trial).should_prune or self.is_lost(trial)

    def is_lost(self, trial: Trial | int) -> bool:
        """Whether the server has taken the trial back, so that its result would not count."""
        return self._outstanding(trial).lost_because is not None

    def tell(
        self,
        trial: Trial | int,
        value: Numbers | None = None,
        *,
        constraints: Numbers = (),
        pruned: bool = False,
        details: Mapping[str, Any] | None = None,
        cost: float | None = None,
    ) -> Trial:
        """As `Optimizer.tell`, but that an infinite value is a failure too.

        The result of a lost trial is dropped with a warning, and the trial returned as failed.
        """
        held = self._outstanding(trial)
        if pruned and value is None and held.trial.curve:
            value = held.trial.curve[-1][1]
        told = with_result(held.trial, len(self.directions), value, constraints, pruned, details)
        if told.state == "complete" and not all(map(math.isfinite, told.values)):
            told = replace(told, state="failed")  # JSON has no infinity
        seconds = max((told.finished or 0) - (told.started or 0), 0)
        told = replace(told, cost=seconds if cost is None else check_cost("cost", cost))
        self._held.send_steps(held, self._post)
        reply = self._held.post_about(held, self._post, *wire.dump_result(told))
        self._held.remove(told.number)
        if reply is None:
            message = f"The result of trial {told.number} was dropped: {held.lost_because}"
            warnings.warn(message, stacklevel=2)
            return replace(told, state="failed", details=told.details | {"error": message})
        with self._lock:
            self._tracking.record(told)
        return told

    def release(self, trial: Trial | int) -> None:
        """Hand a trial back, for another worker to run."""
        self._held.release(self._outstanding(trial))

    def close(self, status: Status = "finished") -> None:
        """Hand back the trials that are still held, and end this worker's tracking."""
        is_reachable = True
        for held in self._held.all():
            is_reachable = is_reachable and self._held.release(held)
            self._held.remove(held.trial.number)
        with self._lock, contextlib.suppress(RefusalError):  # the study may have been deleted
            try:
                if status == "finished" and self._tracking.is_ours:
                    estimate = self.estimate
                    winner = (self.recommended.number, estimate) if estimate else None
                    self._tracking.sum_up(self.history, winner)
            finally:
                self._tracking.finish(status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(status_after(kind))

    def _post(self, route: str, body: Any) -> Any:
        return self._connection.call("POST", route, body)

    def _progress(self) -> Any:
        return self._connection.call("GET", "/progress")

    def _params(self, reply: Mapping[str, Any]) -> dict[str, Any]:
        return wire.load_params(reply["params"], self.space, self._sent_space)

    def _ask(self, n: int) -> list[Trial]:
        body = {"n": n, "request_id": uuid.uuid4().hex, "lease": LEASE_SECONDS}
        try:
            replies = self._post("/ask", body)
        except RefusalError as refusal:
            if refusal.status in (HTTPStatus.CONFLICT, HTTPStatus.GONE):
                return []
            raise
        trials = [wire.load_asked(reply, self._params(reply)) for reply in replies]
        for trial, reply in zip(trials, replies, strict=True):
            self._held.add(trial, reply["lease"])
        return [replace(trial, params=dict(trial.params)) for trial in trials]  # theirs to change

    def _outstanding(self, trial: Trial | int) -> HeldTrial:
        number = trial.number if isinstance(trial, Trial) else whole_number("trial", trial)
        if (held := self._held.by_number.get(number)) is None:
            raise ValueError(
                f"Trial {number} was already told, or was not asked for by this worker. "
                f"Outstanding: {[each.number for each in self.pending]}."
            )
        return held

    def _engine(self) -> Engine:
        """For what is read from the results alone, and would keep the server from its workers."""
        engine = Engine(self.space, self.directions, Auto(), self.seed, None)
        for trial in self.history:
            engine.history.record(trial)
        return engine
