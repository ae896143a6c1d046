"""`woatune run --server`: the optimiser is a server's, and the command never leaves this worker."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection
from typing import cast
from urllib.parse import urlsplit

from woatune import Optimizer

from ..mlflow import MLflowTracker
from ..mlflow.scripts import ScriptRuns
from ..mlflow.uris import HIDDEN, sqlite_path
from ..service import RemoteOptimizer
from ..system.addresses import is_loopback
from .result import ProgramFolder, Summary, summarize
from .search import ProgramSearch


def run_as_worker(
    search: ProgramSearch,
    folder: ProgramFolder,
    tracker: MLflowTracker | None,
    typed: Collection[str],
) -> Summary:
    """`typed` names the flags that the user gave. The other settings are the study's.

    Workers may share the folder, as a study gives no trial's number out twice.
    """
    if folder.checkpoint.exists():
        raise ValueError(f"{folder.path} holds a search without a server. Pass another --out.")
    if tracker is not None:
        tracker.deadline = search.request.clock.end
    with _join(search, tracker, typed) as remote:
        remote.give_up_at(search.request.clock.end)
        optimizer = cast(Optimizer, remote)  # it has all that a search calls
        if search.request.search.patience and remote.confirm:
            raise ValueError("--patience would leave this study's repeats undone. Drop it.")
        program = search.program(optimizer, folder.trial_folders)

        def find_runs() -> ScriptRuns:
            if tracker is None or (parent := remote.parent_run()) is None:
                return ScriptRuns(search.names)
            has_own = "tracking_uri" in typed or os.environ.get("MLFLOW_TRACKING_URI")
            if not has_own and _can_reach(parent.tracking_uri, str(search.request.flags.server)):
                servers = MLflowTracker(tracker.experiment, parent.tracking_uri)
                return servers.script_runs(search.names, parent.run_id)
            return tracker.script_runs(search.names, parent.run_id)

        search.run(optimizer, program, find_runs, is_lost=remote.is_lost)
        uri, run_id = remote.parent_run() or (None, None)
        more = {"study": remote.name, "tracking_uri": uri, "run_id": run_id}
        summary = summarize(optimizer, program, more)
        folder.write(optimizer, program, summary, remote.name)
    return summary


def _join(
    search: ProgramSearch, tracker: MLflowTracker | None, typed: Collection[str]
) -> RemoteOptimizer:
    flags, place = search.request.search, (search.request.flags.server, search.request.flags.study)
    url, study = map(str, place)
    n_trials = flags.n_trials  # the default counts only for a study that is still to be created
    if flags.trials is None:
        with contextlib.suppress(ValueError), RemoteOptimizer(url, study):
            n_trials = None
    return RemoteOptimizer(
        url,
        study,
        search.space,
        n_trials,
        direction=search.directions,
        variant=flags.variant if "variant" in typed else None,
        seed=flags.seed if "seed" in typed else None,
        confirm=flags.confirm if "confirm" in typed else None,
        warm_start=flags.warm_start,
        tracker=tracker,
    )


def _can_reach(tracking_uri: str, server: str) -> bool:
    """Whether the server's name for its store means the same here, and needs no password."""
    if database := sqlite_path(tracking_uri):
        return database.exists()
    store, host = (urlsplit(each).hostname or "" for each in (tracking_uri, server))
    return HIDDEN not in tracking_uri and (is_loopback(host) or not is_loopback(store))
