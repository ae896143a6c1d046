"""The process that reads scripts' metrics, so that the tuning process never imports MLflow.

It answers each line of JSON on its standard input with one line. `ScriptRuns` does the asking.
"""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

from ..store import Store, explain, failing_fast
from ..uris import redact
from .adoption import find_script_runs, note_experiments, scoring_run

_LARGEST = 1.79e308  # a database holds an infinity as the largest float

_open_store = cache(Store)


def read_metrics(
    uri: str, key: str, names: Sequence[str], parent: str | None
) -> dict[str, list[float]] | None:
    store = _open_store(uri)
    if not (runs := find_script_runs(store, store.experiment_ids(), key)):
        return None
    if parent is not None:
        note_experiments(store, parent, runs)
    metrics: dict[str, list[float]] = {name: [] for run in runs for name in run.data.metrics}
    for name in metrics.keys() & names:
        history = store.get_metric_history(scoring_run(runs, name).info.run_id, name)
        # In the order of logging: a final value often has no step. Logging a model repeats points.
        points = dict.fromkeys((each.timestamp, each.step, each.value) for each in history)
        values = (value for *_, value in sorted(points, key=lambda point: point[:2]))
        metrics[name] = [v * math.inf if abs(v) > _LARGEST else v for v in values]
    return metrics


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    try:
        return {"metrics": read_metrics(**request)}
    except Exception as error:  # each kind of store has errors of its own
        return {"error": redact(request["uri"], explain(error))}


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr  # whatever MLflow prints is no answer
    with failing_fast():
        for line in sys.stdin:
            print(json.dumps(_answer(json.loads(line))), file=answers, flush=True)
    os._exit(0)  # MLflow's own shutdown has nothing left to do, and is slow
