"""Searches that were logged to MLflow, as sources for a warm start."""

from __future__ import annotations

import contextlib
import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from woatune.earlier import EarlierSearch

from .entries import MAX_VALUE, PARENT_TAG, SEARCH_TAG, TRIAL_TAG, experiments_of, from_child
from .uris import redact, resolve_uri, sqlite_path, with_password


def earlier_runs(
    experiment: str | None = None,
    run_id: str | Iterable[str] = (),
    *,
    tracking_uri: str | None = None,
    limit: int = 50,
) -> list[EarlierSearch]:
    """The searches with these run ids, and the experiment's `limit` newest that have a result.

    It never writes to a database.
    """
    uri, found = with_password(resolve_uri(tracking_uri)), list[EarlierSearch]()
    wanted = [("run", each) for each in ([run_id] if isinstance(run_id, str) else run_id)]
    wanted += [] if experiment is None else [("experiment", experiment)]
    if not wanted:
        raise ValueError("earlier_runs needs experiment= or run_id=.")
    if (path := sqlite_path(uri)) and not path.is_file():
        raise ValueError(f"There is no MLflow store at {path}. Name the one with the earlier runs.")
    from .read_only import only_reading
    from .store import Store, explain, failing_fast

    for kind, name in wanted:
        try:
            with failing_fast(), only_reading():
                parents = _parents(store := Store(uri), kind, name)
                searches = list(islice(_searches(store, parents or []), limit))
        except Exception as error:  # each kind of store has errors of its own
            raise ValueError(redact(uri, f"MLflow at {uri} {explain(error)}")[:600]) from None
        if not searches:
            lack = "no" if parents is None else "no woatune search with a complete trial in the"
            raise ValueError(f"MLflow at {redact(uri)} has {lack} {kind} {name!r}. Check both.")
        found += searches
    return list({search.name: search for search in found}.values())


def _parents(store: Any, kind: str, name: Any) -> Any:
    """None if there is no such run or experiment. A trial's run stands for its search."""
    if kind == "experiment":
        found = store.get_experiment_by_name(name)
        return found and store.search(found.experiment_id, f"tags.`{SEARCH_TAG}` != ''")
    if (run := store.find(store.get_run, name)) and TRIAL_TAG in run.data.tags:
        run = store.get_run(run.data.tags[PARENT_TAG])
    return run and [run] * (SEARCH_TAG in run.data.tags)


def _searches(store: Any, parents: list[Any]) -> Iterator[EarlierSearch]:
    for parent in parents:
        info, trials = parent.info, {}
        directions = parent.data.params.get("direction", "minimize").split(", ")
        for run in store.children(experiments_of(parent), info.run_id):
            trial, params = from_child(run, len(directions)), run.data.params.items()
            if any(len(v) >= MAX_VALUE or re.search(r"-[0-9a-f]{8}$", k) for k, v in params):
                with contextlib.suppress(Exception), tempfile.TemporaryDirectory() as folder:
                    file = store.client.download_artifacts(
                        run.info.run_id, "originals.json", folder
                    )
                    trial = replace(trial, params=json.loads(Path(file).read_bytes())["params"])
            trials[trial.number] = trial
        name, ordered = f"{info.run_name} (run {info.run_id})", [trials[n] for n in sorted(trials)]
        if (search := EarlierSearch.from_trials(name, ordered, directions)).losses:
            yield search
