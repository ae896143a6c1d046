"""The one step of tracking: compare a journal with the store, and write what is missing.

MLflow cannot create a run only if it is absent. So processes on one machine take turns, workers
on several share out the trials, and all agree on which of two copies of a run stays.
"""

from __future__ import annotations

import contextlib
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from mlflow.entities import Run, ViewType

from woatune.trial import Trial, pareto_front

from . import entries
from .entries import ORIGINAL_RUN_TAG, PARENT_TAG, SCRIPT_TAG, SEARCH_TAG, TRIAL_TAG, milliseconds
from .outbox import Journal, remove_journal
from .private import insert_runs
from .scripts.adoption import adopt, end_abandoned, find_script_runs
from .store import Store, UploadError, machine_lock, verdict
from .uris import is_server

_CREATED_TAG, _WORKER_TAG = "woatune.created", "woatune.worker."
_HEARTBEAT_SECONDS = 60  # a worker that misses five is taken to be lost
_TURN_SECONDS = 2
_GRACE_SECONDS = 10  # for which a trial is left to the worker whose share it is


class Sync:
    """`step` is safe at any time, twice, or in several processes. `report` hears of progress."""

    def __init__(self, journal: Journal, uri: str, report: Callable[..., None]) -> None:
        self._journal, self._header, self._uri, self._report = journal, journal.header, uri, report
        self._worker = _WORKER_TAG + journal.folder.name[-12:]
        self._experiment = self._run_id = ""
        self._may_have_copies = False

    def step(self) -> float:
        """Returns the seconds until another is due. Removes a journal that is ended and sent."""
        self._report(busy=True)  # another process's turn may be long
        with machine_lock("search", self._header["search_id"]):
            self._report(busy=False)
            is_over = not self._journal.is_running()
            self._journal.read()
            parent = self._find_parent()
            if not is_over:
                self._show_running(parent)
            is_behind = self._write_trials(parent, is_over)
            self._write_parent(parent, self._journal.trials, final=False)
            if is_behind:
                return 0
            ending = self._leave(parent) if is_over else None
            failures = self._upload()
            if ending:
                end_abandoned(self._store, self._script_experiments, self._run_id, ending[1])
                self._store.set_terminated(self._run_id, *ending)
            if failures:
                raise UploadError(failures[0])
            if is_over:
                remove_journal(self._journal.folder)
            elif self._missing and is_server(self._uri) and len(_workers(parent)) <= 1:
                self._keep_up()
        return 1 if self._missing else _HEARTBEAT_SECONDS

    def _find_parent(self) -> Run:
        """Of several, the first that was created stays, and takes over the others' children."""
        header = self._header
        if not self._experiment:
            self._store: Store = Store(self._uri)
            self._experiment = self._store.experiment_id(header)
        parents = self._parents()
        if self._run_id and all(run.info.run_id != self._run_id for run in parents):
            parents.append(self._store.get_run(self._run_id))  # a search index may lag
        if not any(map(_is_active, parents)):
            self._experiment = self._store.experiment_id(header)  # it may have been deleted
            tags = header["tags"] | {SEARCH_TAG: header["search_id"], _CREATED_TAG: time.time_ns()}
            tags |= {PARENT_TAG: header["parent_run"]} if header["parent_run"] else {}
            details = header["time"], entries.texts(tags), header["run_name"]
            parents = [self._store.create_run(self._experiment, *details), *self._parents()]
        parents.sort(key=lambda run: (run.data.tags.get(_CREATED_TAG, ""), run.info.run_id))
        parent = next(filter(_is_active, parents))
        for other in (run for run in parents if run.info.run_id != parent.info.run_id):
            for child in self._store.children(entries.experiments_of(other), other.info.run_id):
                self._store.log(child.info.run_id, tags={PARENT_TAG: parent.info.run_id})
                self._may_have_copies = True
            if _is_active(other):
                self._store.delete_run(other.info.run_id)
        self._script_experiments = entries.script_experiments(parent)
        if parent.info.run_id != self._run_id:
            self._start_afresh(parent)
        return parent

    def _parents(self) -> list[Run]:
        ids = {self._header[key] for key in ("search_id", "former_id") if key in self._header}
        queries = (f"tags.`{SEARCH_TAG}` = '{entries.valid_key(each)}'" for each in ids)
        return [r for q in queries for r in self._store.search(self._experiment, q, ViewType.ALL)]

    def _start_afresh(self, parent: Run) -> None:
        """What is remembered here only saves requests."""
        self._whole, self._half_written = dict[int, str](), dict[int, str]()  # the children's ids
        self._missing, self._attempts = dict[int, float](), Counter[int]()  # since when, how often
        self._logged, self._summary = set[Any](), dict[str, Any]()
        self._compare(parent.info.run_id)
        self._read_curves(parent)
        self._run_id = parent.info.run_id
        self._report(run_id=self._run_id)

    def _read_curves(self, parent: Run) -> None:
        for key in (key for key in parent.data.metrics if key.startswith(("value", "best_value"))):
            history = self._store.get_metric_history(parent.info.run_id, key)
            self._logged.update((key, metric.value, metric.step) for metric in history)

    def _compare(self, run_id: str, window: str = "") -> list[Run]:
        """Note which children are there, and return the whole ones.

        Of copies, a script's own run stays, or else the first.
        """
        experiments = list({self._experiment, *self._script_experiments})
        children, kept = self._store.children(experiments, run_id, window), dict[int, Run]()
        children.sort(key=lambda run: (SCRIPT_TAG not in run.data.tags, run.info.run_id))
        for run in children:
            number = int(run.data.tags[TRIAL_TAG])
            if kept.setdefault(number, run) is run:
                is_ours = self._whole.pop(number, None) == run.info.run_id
                is_whole = is_ours or run.info.status != "RUNNING"
                (self._whole if is_whole else self._half_written)[number] = run.info.run_id
            elif number in self._journal.trials:  # only then can we complete the one that stays
                self._store.delete_run(run.info.run_id)
        return [run for run in kept.values() if run.info.status != "RUNNING"]

    def _others_running(self, parent: Run) -> list[str]:
        # Only a study is shared. Any other search takes over from the process that it resumes.
        since = 0 if self._header.get("shared") else self._header["time"]
        since = max(since, milliseconds(time.time() - 5 * _HEARTBEAT_SECONDS))
        others = (each for each in _workers(parent).items() if each[0] != self._worker)
        return [worker for worker, (at, status) in others if status == "RUNNING" and at > since]

    def _show_running(self, parent: Run) -> None:
        now, (last, _) = milliseconds(time.time()), _workers(parent).get(self._worker, (0, ""))
        if now - last >= 1000 * _HEARTBEAT_SECONDS:
            self._store.log(self._run_id, tags={self._worker: f"RUNNING {now}"})
        if parent.info.status != "RUNNING":
            self._store.update_run(self._run_id, "RUNNING")

    def _write_trials(self, parent: Run, is_over: bool) -> bool:
        """Write a batch, and say whether more are due."""
        trials, now = self._journal.trials, time.monotonic()
        workers = sorted([self._worker, *self._others_running(parent)])
        since = {n: self._missing.get(n, now) for n in trials.keys() - self._whole.keys()}
        mine = {n for n in since if workers[n % len(workers)] == self._worker}
        due = [n for n in since if is_over or n in mine or now - since[n] > _GRACE_SECONDS]
        due.sort(key=lambda n: (self._attempts[n], n not in mine, n))  # a bad one blocks no other
        self._missing, batch = since, due[: 20 if is_server(self._uri) else 500]
        # A repeat names its original's run, even if that is another worker's share.
        originals = {trials[n].original for n in batch} - set(batch)
        batch += [n for n in since if n in originals]
        if starts := [milliseconds(trials[n].started) for n in batch]:
            start = " and attributes.start_time"  # with a margin, as earlier releases rounded down
            self._compare(self._run_id, f"{start} >= {min(starts) - 1}{start} <= {max(starts)}")
            compared = time.monotonic()
            self._write_children([n for n in batch if n not in self._whole])
            self._report(pace=(compared - now, (time.monotonic() - compared) / len(batch)))
        self._report(n_stored=len(self._whole))
        if not is_over or len(due) > len(batch):
            return len(due) > len(batch)
        if self._may_have_copies or len(_workers(parent)) > 1:
            self._compare(self._run_id)
        return not trials.keys() <= self._whole.keys()

    def _keep_up(self) -> None:
        """A lone worker's new trials need no comparison while it is our turn, so prolong it."""
        journal, until = self._journal, time.monotonic() + _TURN_SECONDS
        while time.monotonic() < until and journal.is_running():
            time.sleep(0.02)
            if journal.read():
                parent = self._store.get_run(self._run_id)  # a script may have made its first run
                self._script_experiments = entries.script_experiments(parent)
                self._write_children(sorted(journal.trials.keys() - self._whole.keys())[:20])

    def _write_children(self, numbers: list[int]) -> None:
        """Repeats come last, when the runs of their originals have ids."""
        trials = self._journal.trials
        self._write_runs([n for n in numbers if not trials[n].repeat])
        self._write_runs([n for n in numbers if trials[n].repeat])

    def _write_runs(self, numbers: list[int]) -> None:
        store, trials, killed = self._store, self._journal.trials, self._journal.killed
        tags = {k: v for k, v in self._header["tags"].items() if k.startswith("mlflow.")}
        common = len(self._header["directions"]), tags | {PARENT_TAG: self._run_id}
        children = {n: entries.to_child(trials[n], n in killed, *common) for n in numbers}
        for number, child in children.items():
            if (original := trials[number].original) is not None and self._whole.get(original):
                child.tags[ORIGINAL_RUN_TAG] = self._whole[original]
        self._adopt_script_runs(children)
        new = [n for n in numbers if n not in self._half_written and n not in self._whole]
        if new and not is_server(self._uri):
            with contextlib.suppress(Exception):  # then the public calls do it, or say why not
                ids = insert_runs(store.client, self._experiment, [children[n] for n in new])
                self._whole.update(zip(new, ids, strict=True))
        for number in (n for n in numbers if n not in self._whole):
            child, run_id = children[number], self._half_written.pop(number, "")
            self._may_have_copies |= self._attempts[number] > 0  # a failed request may yet arrive
            self._attempts[number] += 1
            with self._giving_up_on(child.name):
                details = child.start, child.tags, child.name
                run_id = run_id or store.create_run(self._experiment, *details).info.run_id
                with self._giving_up_on(f"a value of {child.name}"):
                    store.log(run_id, child.metrics, child.params)
                store.set_terminated(run_id, child.status, child.end)  # last: it marks it as whole
            self._whole[number] = run_id
            self._report(n_stored=len(self._whole))

    def _adopt_script_runs(self, children: Mapping[int, entries.Child]) -> None:
        for number, child in children.items():
            key = entries.script_key(self._run_id, number)
            if runs := find_script_runs(self._store, self._script_experiments, key):
                self._attempts[number] += 1
                run_id = ""  # if the store refuses a value, there is still no second run
                with self._giving_up_on(f"a value of {child.name}"):
                    run_id = adopt(self._store, runs, child)
                self._whole[number] = run_id

    def _write_parent(self, parent: Run, trials: Mapping[int, Trial], *, final: bool) -> None:
        journal, data = self._journal, parent.data
        curves = entries.curves(trials, self._header["directions"], final=final)
        points: dict[Any, entries.Point] = {(p[0], p[1], p[3]): p for p in curves}
        points |= {point: point for point in journal.metrics}
        missing: dict[str, Any] = {
            "metrics": [point for key, point in points.items() if key not in self._logged],
            "params": [p for p in entries.texts(journal.params).items() if p[0] not in data.params],
            "tags": entries.texts(journal.tags).items() - data.tags.items(),
        }
        for kind in filter(missing.get, missing):
            with self._giving_up_on(f"some {kind}"):
                self._store.log(self._run_id, **{kind: missing[kind]})
        self._logged.update(points)

    def _leave(self, parent: Run) -> tuple[str, int] | None:
        """The last worker to leave sums up, and gets the parent's status and end."""
        journal, status = self._journal, (self._journal.status or "killed").upper()
        if self._header.get("shared") and self._others_running(parent):
            self._write_best(parent, journal.trials)  # in case they are never heard of again
        self._store.log(self._run_id, tags={self._worker: f"{status} {journal.time}"})
        parent, trials = self._store.get_run(self._run_id), journal.trials
        if self._others_running(parent):
            return None
        if len(workers := _workers(parent)) > 1:
            count = len(self._header["directions"])
            theirs = (entries.from_child(run, count) for run in self._compare(self._run_id))
            trials = {trial.number: trial for trial in theirs} | trials
            self._read_curves(parent)
        self._write_parent(parent, trials, final=True)
        ends = [*workers.values(), (parent.info.end_time or 0, parent.info.status)]
        end, status = max(each for each in ends if each[1] != "RUNNING")
        if self._header.get("shared"):  # following a study again does not prolong it
            end = max((milliseconds(trial.finished) for trial in trials.values()), default=end)
        elif end > journal.time:  # a later process has summed up already
            return status, end
        self._summary = self._write_best(parent, trials)
        return status, end

    def _write_best(self, parent: Run, trials: Mapping[int, Trial]) -> dict[str, Any]:
        """As tags, since a resumed search may do better. Returns the artifact that goes with it."""
        front = pareto_front((trials[n] for n in sorted(trials)), self._header["directions"])
        front = [trials[n] for n in trials if n == self._journal.best_trial] or front
        results = [{"number": t.number, "values": t.values, "params": t.params} for t in front]
        if not front or len(self._header["directions"]) > 1:
            return {"pareto_front.json": results}
        tags = entries.texts({f"best.{name}": value for name, value in front[0].params.items()})
        with self._giving_up_on("the best trial's tags"):
            for key in {k for k in parent.data.tags if k.startswith("best.")} - tags.keys():
                self._store.delete_tag(self._run_id, key)
            self._store.log(self._run_id, tags=tags | {"best_trial": front[0].number})
        return {"best.json": results[0] | {"value": front[0].value}}

    def _upload(self) -> list[Exception]:
        """Try every artifact, and return the errors that may pass."""
        journal, store, failures = self._journal, self._store, []
        own = {"space.json": journal.space, **self._summary}
        documents = [(self._run_id, name, content) for name, content in own.items() if content]
        for trial in (journal.trials[n] for n in journal.altered if self._whole.get(n)):
            originals = {"params": trial.params, "details": trial.details}
            documents.append((self._whole[trial.number], "originals.json", originals))
        uploads: dict[Any, Callable[[], None]] = {}
        for run_id, name, content in documents:
            text = json.dumps(content, indent=1, default=str, skipkeys=True)
            uploads[name, run_id, text] = partial(store.log_text, run_id, text, name)
        for folder, kind in journal.uploads.items():
            log = store.log_model if kind == "model" else store.log_artifacts
            uploads[f"the {kind}", folder] = partial(log, self._run_id, str(folder))
        for key in (key for key in uploads if key not in self._logged):
            self._report(busy=key[1] in journal.uploads)
            try:
                with self._giving_up_on(f"an artifact, {key[0]}"):
                    uploads[key]()
                self._logged.add(key)
            except Exception as error:
                failures.append(error)
        return failures

    @contextlib.contextmanager
    def _giving_up_on(self, item: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if verdict(error) != "give up":
                raise
            self._report(refused=f"MLflow did not take {item}. The rest is logged. Cause: {error}")


def _workers(parent: Run) -> dict[str, tuple[int, str]]:
    """When each process of the search was last heard of, and its status then."""
    said = {k: v.split() for k, v in parent.data.tags.items() if k.startswith(_WORKER_TAG)}
    return {worker: (int(at), status) for worker, (status, at) in said.items()}


def _is_active(run: Run) -> bool:
    return bool(run.info.lifecycle_stage == "active")
