"""One study's rules: the budgets, expiry, and results that are told twice.

Each change goes to the storage before it is answered, so a restarted server goes on where it was.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import optuna
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from woatune import Space, WhaleSampler
from woatune.earlier import EarlierSearch
from woatune.optuna_trials import to_directions, to_trial
from woatune.sampler.convert import suggest
from woatune.trial import pareto_front

from .messages import RefusedError, StudyReply, TrialReply
from .private import add_running_trial, trial_id
from .search import Search
from .settings import StudySettings, load_sources
from .trials import LEASE, StudyDeletedError, TrialCache, age_of, lease_of, state_of, to_reply

_HALF_MADE_SECONDS = 10  # a trial without all of its parameters by then was never given out


class ServedStudy:
    """Hold `lock` and call `catch_up` before any method but `snapshot` and `is_finished`.

    `on_result` is called with this study whenever one of its trials has ended.
    """

    def __init__(
        self,
        storage: BaseStorage,
        name: str,
        expire_after: float,
        on_result: Callable[[ServedStudy], None],
    ) -> None:
        self._storage, self._on_result, self._expire_after = storage, on_result, expire_after
        self.id = storage.get_study_id_from_name(name)
        self.study = optuna.load_study(study_name=name, storage=storage, sampler=WhaleSampler())
        self.lock = threading.Lock()
        self.settings: StudySettings | None = None
        self.space: Space | None = None
        self._trials = TrialCache(storage, self.id, name)
        self._ended, self._spent = Counter[str](), 0.0
        self._n_trials = self._cost_budget = math.inf
        self._search: Search | None = None

    def catch_up(self) -> None:
        """Take in what other processes wrote, and expire what is overdue."""
        if self.settings is None or not self._trials.detects_deletion:
            self._read_settings()
        running = self._trials.unfinished.values()
        self._refresh([t.number for t in running if not lease_of(t) and self._holds_a_place(t)])
        overdue = [trial for trial in running if self._is_overdue(trial)]
        for trial in overdue:
            with contextlib.suppress(UpdateFinishedTrialError):
                lease = lease_of(trial) | {"expired": True}
                self._storage.set_trial_user_attr(trial_id(trial), LEASE, lease)
                self._storage.set_trial_state_values(trial_id(trial), TrialState.FAIL)
        if overdue:
            self._refresh()

    def snapshot(self) -> list[FrozenTrial]:
        return list(self._trials.all)

    def is_finished(self, trials: list[FrozenTrial]) -> bool:
        """Whether these trials use up a budget, and no result that counts is outstanding."""
        ended = [t for t in trials if state_of(t) in ("complete", "pruned", "failed")]
        if len(ended) >= self._n_trials:
            return True
        return (
            self._cost_budget < math.inf
            and self._uses_up_the_cost(sum(map(_cost_of, ended)))
            and not any(map(self._holds_a_place, trials))
        )

    def ask(self, n: int, request_id: str | None) -> list[TrialReply]:
        """At least one trial, and at most `n`."""
        search = self._needs_search()
        running = [t for t in self._trials.unfinished.values() if self._holds_a_place(t)]
        given = [t for t in running if request_id and lease_of(t).get("request_id") == request_id]
        if given := list(filter(self._is_whole, given)):
            return [to_reply(trial) for trial in given[:n]]
        left = self._n_trials - (self._ended.total() - self._ended["expired"])
        if left <= 0:
            raise RefusedError(
                410, f"The study is finished: all {self._n_trials} trials have ended."
            )
        if self._uses_up_the_cost(self._spent):
            raise RefusedError(
                410, f"The study is finished: its cost_budget of {self._cost_budget:g} is spent."
            )
        if len(running) >= left:
            detail = "The rest of the budget is running. Ask again later: a trial may expire."
            raise RefusedError(409, detail, {"Retry-After": "1"})
        wanted = int(min(n, left - len(running)))
        return [to_reply(self._start_trial(search, request_id)) for _ in range(wanted)]

    def tell(
        self, number: int, value: float | list[float] | None, pruned: bool, cost: float | None
    ) -> TrialReply:
        values = value if isinstance(value, list) or value is None else [value]
        if values is not None and len(values) != (wanted := len(self.study.directions)):
            raise RefusedError(422, f"The study has {wanted} objectives; got {len(values)} values.")
        if values is None and (trial := self._trial(number)).last_step is not None:
            last = trial.intermediate_values[trial.last_step]
            values = [last] if math.isfinite(last) else None
        return self._end(number, TrialState.PRUNED if pruned else TrialState.COMPLETE, values, cost)

    def fail(self, number: int, reason: str, cost: float | None) -> TrialReply:
        return self._end(number, TrialState.FAIL, None, cost, reason)

    def report(self, number: int, step: int, value: float) -> bool:
        """Note an intermediate value. Returns whether the trial should be pruned."""
        search = self._needs_search()
        if len(self.study.directions) > 1:
            raise RefusedError(422, "A study with several objectives takes no reports.")
        trial = self._trial(number)
        if trial.state == TrialState.RUNNING and step not in trial.intermediate_values:
            with contextlib.suppress(UpdateFinishedTrialError):
                self._storage.set_trial_intermediate_value(trial_id(trial), step, value)
            self._refresh([number])
            trial = self._trial(number)
        if trial.state != TrialState.RUNNING:
            raise _not_running(trial)
        if (earlier := trial.intermediate_values[step]) != value:
            raise RefusedError(
                409, f"Trial {number} already has the value {earlier} at step {step}, and keeps it."
            )
        return search.engine.should_prune(number)

    def trials(self, offset: int, limit: int) -> list[TrialReply]:
        return [to_reply(trial) for trial in self._trials.all[offset : offset + limit]]

    def as_source(self) -> EarlierSearch:
        """What a new study can learn from this one."""
        constraint_names: list[str] = []
        trials = [to_trial(trial, constraint_names) for trial in self._trials.all]
        return EarlierSearch.from_trials(self.study.study_name, trials, to_directions(self.study))

    def describe(self) -> StudyReply:
        trials, directions = self._trials.all, list(to_directions(self.study))
        constraint_names: list[str] = []
        front = pareto_front((to_trial(t, constraint_names) for t in trials), directions)
        best = recommended = front[0] if front and len(directions) == 1 else None
        if best is not None and self.settings is not None:
            number = self._needs_search().recommend()
            recommended = best if number is None else to_trial(trials[number], constraint_names)
        settings = vars(self.settings) if self.settings else {}
        return StudyReply(
            name=self.study.study_name,
            direction=directions if len(directions) > 1 else directions[0],
            space=settings.get("space"),
            n_trials=settings.get("n_trials"),
            variant=settings.get("variant"),
            seed=settings.get("seed"),
            cost_budget=settings.get("cost_budget"),
            warm_start=settings.get("warm_start", []),
            n_complete=self._ended["complete"],
            n_running=sum(t.state == TrialState.RUNNING for t in self._trials.unfinished.values()),
            n_pruned=self._ended["pruned"],
            n_failed=self._ended["failed"],
            n_expired=self._ended["expired"],
            cost_spent=self._spent,
            finished=self.is_finished(trials),
            best_value=best.value if best else None,
            best_params=best.params if best else None,
            recommended_params=recommended.params if recommended else None,
            pareto_front=[to_reply(trials[t.number]) for t in front] if directions[1:] else None,
        )

    def _read_settings(self) -> None:
        """A study that a Python program began gets its settings later, if at all."""
        name, storage = self.study.study_name, self._storage
        try:
            identity = storage.get_study_id_from_name(name), storage.get_study_directions(self.id)
            settings = StudySettings.read(self.study)
        except KeyError:
            raise StudyDeletedError from None
        if identity != (self.id, self.study.directions) or self.settings not in (None, settings):
            raise StudyDeletedError
        if self.settings is None and settings is not None:
            self.study.sampler = WhaleSampler(
                settings.variant,
                settings.n_trials,
                settings.seed,
                cost_budget=settings.cost_budget,
                warm_start=load_sources(storage, self.id) or None,
            )
            self.settings, self.space = settings, Space.from_dict(settings.space)
            self._expire_after = settings.expire_after or self._expire_after
            self._n_trials = settings.n_trials or math.inf
            self._cost_budget = settings.cost_budget or math.inf

    def _refresh(self, also: Iterable[int] = (), written: FrozenTrial | None = None) -> None:
        changed = self._trials.refresh(also, written)
        ended = [trial for trial in changed if trial.state.is_finished()]
        self._ended.update(states := list(map(state_of, ended)))
        self._spent += sum(map(_cost_of, ended))
        if "expired" in states:
            self._search = None  # an engine cannot forget a trial
        if self._search is not None:
            self._search.record(changed)
        if ended:
            self._on_result(self)

    def _needs_search(self) -> Search:
        if self.settings is None:
            raise RefusedError(
                409, "This study has no space yet. POST one to /studies under its name."
            )
        if self._search is None:
            earlier, directions = load_sources(self._storage, self.id), to_directions(self.study)
            self._search = Search(self.settings, directions, earlier, self._trials.all)
        return self._search

    def _start_trial(self, search: Search, request_id: str | None) -> FrozenTrial:
        lease = {"until": time.time() + self._expire_after, "request_id": request_id}
        if any(t.state == TrialState.WAITING for t in self._trials.unfinished.values()):
            return self._start_enqueued(search.engine.space, lease)
        proposal = search.propose(len(self._trials.all), {LEASE: lease})
        trial = add_running_trial(self._storage, self.id, proposal)  # its number may be higher
        self._refresh(written=trial)
        return trial

    def _start_enqueued(self, space: Space, lease: Mapping[str, object]) -> FrozenTrial:
        """A trial that a Python program enqueued exists already, and is filled in step by step."""
        new = self.study.ask()
        new.set_user_attr(LEASE, lease)
        try:
            suggest(new, space)
        except ValueError as error:
            new.set_user_attr("error", str(error))
            self.study.tell(new, state=TrialState.FAIL)
            detail = f"The enqueued trial {new.number} does not fit the space: {error} Ask again."
            raise RefusedError(409, detail, {"Retry-After": "1"}) from None
        finally:
            self._refresh()
        return self._trials.all[new.number]

    def _end(
        self,
        number: int,
        state: TrialState,
        values: list[float] | None,
        cost: float | None,
        reason: str = "",
    ) -> TrialReply:
        trial = self._trial(number)
        if trial.state == TrialState.RUNNING:
            with contextlib.suppress(UpdateFinishedTrialError):  # another process was faster
                if cost is not None:
                    self._storage.set_trial_user_attr(trial_id(trial), "cost", cost)
                if reason:
                    self._storage.set_trial_user_attr(trial_id(trial), "error", reason)
                self._storage.set_trial_state_values(trial_id(trial), state, values)
            self._refresh()
            trial = self._trial(number)
        if state_of(trial) == "expired" or (trial.state, trial.values) != (state, values):
            raise _not_running(trial)
        if cost not in (None, trial.user_attrs.get("cost")):
            raise RefusedError(409, f"Trial {number} was told with another cost, and keeps it.")
        return to_reply(trial)

    def _trial(self, number: int) -> FrozenTrial:
        if number >= len(self._trials.all):
            raise RefusedError(404, f"There is no trial {number}. Use a number from ask.")
        return self._trials.all[number]

    def _uses_up_the_cost(self, spent: float) -> bool:
        return spent >= self._cost_budget or math.isclose(spent, self._cost_budget, rel_tol=1e-12)

    def _is_overdue(self, trial: FrozenTrial) -> bool:
        """Never for a Python worker's trial, whose own `tell` would then raise."""
        if trial.state != TrialState.RUNNING or not (lease := lease_of(trial)):
            return False
        return time.time() > lease["until"] or (
            age_of(trial) > _HALF_MADE_SECONDS and not self._is_whole(trial)
        )

    def _holds_a_place(self, trial: FrozenTrial) -> bool:
        if trial.state != TrialState.RUNNING:
            return False
        patience = (
            self._expire_after if trial.params else min(self._expire_after, _HALF_MADE_SECONDS)
        )
        return bool(lease_of(trial)) or age_of(trial) < patience

    def _is_whole(self, trial: FrozenTrial) -> bool:
        space = self.space
        return space is None or all(
            n in trial.params or not space.is_active(n, trial.params) for n in space
        )


def _cost_of(trial: FrozenTrial) -> float:
    return 0.0 if state_of(trial) == "expired" else to_trial(trial, []).cost or 0.0


def _not_running(trial: FrozenTrial) -> RefusedError:
    reply = to_reply(trial)
    if reply.state == "expired":
        detail = "expired. For longer trials, raise expire_after."
    elif reply.state == "waiting":
        detail = "has not been given out. Use a number from ask."
    else:
        result = "" if reply.value is None else f" with the value {reply.value}"
        detail = f"is already {reply.state}{result}, and stays so."
    return RefusedError(409, f"Trial {trial.number} {detail}")
