"""Making the run that a trial's script started the trial's one run.

A run cannot move to another experiment, so the parent's tags name those in which scripts log.
"""

from __future__ import annotations

import json
from collections.abc import Sequence

from mlflow.entities import Run

from ..entries import (
    EXPERIMENT_TAG,
    MAX_VALUE,
    METRIC_TAG,
    OWN_PREFIX,
    PARAMS_TAG,
    PARENT_TAG,
    SCRIPT_TAG,
    TRIAL_TAG,
    Child,
)
from ..store import Store


def find_script_runs(store: Store, experiments: Sequence[str], key: str) -> list[Run]:
    """One trial's, the earliest first. There are several after a retry, or with nested runs."""
    runs = store.search(experiments, f"tags.`{SCRIPT_TAG}` = '{key}'")
    return sorted(runs, key=lambda run: (run.info.start_time, run.info.run_id))


def note_experiments(store: Store, parent_id: str, runs: Sequence[Run]) -> None:
    """A worker may have been given another store than the one that has the parent."""
    parent = store.find(store.get_run, parent_id)
    tags = {EXPERIMENT_TAG + run.info.experiment_id for run in runs}
    if parent and (new := tags - parent.data.tags.keys()):
        store.log(parent_id, tags=dict.fromkeys(new, "true"))


def scoring_run(runs: Sequence[Run], metric: str) -> Run:
    """The latest that has the metric. A run that sums up goes before the folds nested in it."""
    return max(reversed(runs), key=lambda run: (metric in run.data.metrics, _is_outer(run, runs)))


def adopt(store: Store, runs: Sequence[Run], child: Child) -> str:
    """Add what `child` has to one of a trial's runs, nest the others in it, and return its id."""
    outer = [run for run in runs if _is_outer(run, runs)]
    adopted = next((run for run in runs if TRIAL_TAG in run.data.tags), None)
    adopted = adopted or scoring_run(outer, runs[0].data.tags.get(METRIC_TAG, ""))
    run_id = str(adopted.info.run_id)
    for run in (run for run in runs if run is not adopted):
        if _is_outer(run, runs):
            store.log(run.info.run_id, tags={PARENT_TAG: run_id})
        if run.info.status == "RUNNING":
            store.set_terminated(run.info.run_id, "KILLED", child.end)
    # A param cannot change. Ours, which the script may have rounded, are also kept in a tag.
    params = {name: text for name, text in child.params.items() if name not in adopted.data.params}
    taken = adopted.data.metrics  # a script's own `cost` must not get our seconds as a step
    metrics = [(OWN_PREFIX * (p[0] in taken) + p[0], *p[1:]) for p in child.metrics]
    store.log(run_id, metrics, params)
    store.set_terminated(run_id, child.status, child.end)
    ours = {k: v for k, v in child.tags.items() if k == PARENT_TAG or not k.startswith("mlflow.")}
    exact = json.dumps(child.params)
    ours |= {PARAMS_TAG: exact} if len(exact) <= MAX_VALUE else {}
    store.log(run_id, tags=ours)  # last: the trial's tag marks the run as whole
    return run_id


def end_abandoned(store: Store, experiments: Sequence[str], parent_id: str, end: int) -> None:
    """End the runs of scripts that were stopped with the search. A signal leaves them RUNNING."""
    query = f"tags.`{SCRIPT_TAG}` LIKE '{parent_id}-%' and attributes.status = 'RUNNING'"
    for run in store.search(experiments, query):
        store.set_terminated(run.info.run_id, "KILLED", end)


def _is_outer(run: Run, runs: Sequence[Run]) -> bool:
    return all(run.data.tags.get(PARENT_TAG) != other.info.run_id for other in runs)
