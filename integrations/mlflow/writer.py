"""Applies a search's events to an MLflow store. Applying one twice does no harm."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput, Metric, Run
from mlflow.exceptions import MlflowException

from woatune import stored
from woatune.trial import Trial, pareto_front

from . import entries
from .convergence import Convergence
from .outbox import Event
from .uris import is_server

SEARCH_TAG, TRIAL_TAG, STATE_TAG = "woatune.search_id", "woatune.trial", "woatune.state"
_PARENT_TAG = "mlflow.parentRunId"


class RunWriter:
    """Finds or creates the parent run, and reads what it already holds."""

    def __init__(self, uri: str, header: Event, folder: Path, *, reopen: bool) -> None:
        self._client = MlflowClient(uri)
        self._header, self._folder = header, folder
        self._convergence = Convergence(header["directions"])
        self._value_names = _numbered("value", len(header["directions"]))
        self._experiment_id = self._find_experiment(uri)
        existing = next(self._runs(SEARCH_TAG, header["search_id"]), None)
        self._parent = existing or self._create_parent()
        self.run_id: str = self._parent.info.run_id
        self._params = set(self._parent.data.params)
        self._children = {
            int(run.data.tags[TRIAL_TAG]): (run.info.run_id, run.info.status)
            for run in (self._runs(_PARENT_TAG, self.run_id) if existing else ())
            if TRIAL_TAG in run.data.tags
        }
        self._logged = {
            (key, metric.step)
            for key in self._parent.data.metrics
            for metric in self._client.get_metric_history(self.run_id, key)
        }
        self._mine: set[int] = set()
        self._curve: list[Metric] = []
        self.is_open = reopen or self._parent.info.status == "RUNNING"
        if self.is_open:
            self._client.update_run(self.run_id, status="RUNNING")
        self._log_params(header["params"])

    def apply(self, event: Event) -> None:
        match event["event"]:
            case "trial":
                self._log_trial(event)
            case "values":
                self._log_params(event["params"])
                metrics = entries.metrics(event["metrics"], event["time"])
                self._client.log_batch(self.run_id, metrics, tags=entries.tags(event["tags"]))
            case "space":
                self._log_json(self.run_id, event["space"], "space.json")
                self._log_params({f"space.{name}": entry for name, entry in event["space"].items()})
            case "files":
                self._client.log_artifacts(self.run_id, str(self._folder / event["folder"]))
            case "model":
                self._log_model(self._folder / event["folder"] / "model")
            case "finish":
                self.finish(event["status"].upper(), event["time"])

    def flush(self, *, final: bool = False) -> None:
        """Send the parent's curves, which gather between calls to save requests."""
        now = _milliseconds(None)
        for step, best in self._convergence.steps(final=final):
            if step in self._mine:
                names = (f"best_{name}" for name in self._value_names)
                self._curve += entries.metrics(dict(zip(names, best, strict=True)), now, step)
        if new := [m for m in self._curve if (m.key, m.step) not in self._logged]:
            self._client.log_batch(self.run_id, new)
        self._logged.update((m.key, m.step) for m in new)
        self._curve = []

    def finish(self, status: str, end_time: int | None = None) -> None:
        self.flush(final=True)
        if front := pareto_front(self._convergence.trials, self._header["directions"]):
            results = [{"number": t.number, "values": t.values, "params": t.params} for t in front]
            if len(self._value_names) > 1:
                self._log_json(self.run_id, results, "pareto_front.json")
            else:
                best = front[0]
                self._log_json(self.run_id, results[0] | {"value": best.value}, "best.json")
                self._tag_best(best)
        if self.is_open:
            self._client.set_terminated(self.run_id, status, end_time)

    def _tag_best(self, best: Trial) -> None:
        """As tags, because params cannot change and a resumed search may find a better trial."""
        tags = entries.tags({f"best.{name}": value for name, value in best.params.items()})
        stale = {key for key in self._parent.data.tags if key.startswith("best.")}
        for key in stale - {tag.key for tag in tags}:
            self._client.delete_tag(self.run_id, key)
        self._client.log_batch(self.run_id, tags=tags + entries.tags({"best_trial": best.number}))

    def _log_trial(self, event: Event) -> None:
        trial = Trial(**event["trial"])
        self._convergence.add(trial)
        end = _milliseconds(trial.finished)
        # Another worker logs its own trials. Those from before any tracking belong to nobody.
        if event["foreign"] and end > self._parent.info.start_time:
            return
        self._mine.add(trial.number)
        pairs = zip(self._value_names, trial.values, strict=False)
        values = {name: value for name, value in pairs if not math.isnan(value)}
        self._curve += entries.metrics(values, end, trial.number)

        child, status = self._children.get(trial.number, (None, "RUNNING"))
        if status != "RUNNING":
            return
        if child is None:
            tags = {_PARENT_TAG: self.run_id, TRIAL_TAG: str(trial.number), STATE_TAG: trial.state}
            start, name = _milliseconds(trial.started), f"trial {trial.number}"
            child = self._client.create_run(self._experiment_id, start, tags, name).info.run_id
        limits = {f"constraint_{i}": c for i, c in enumerate(trial.constraints) if c > -math.inf}
        numbers = {k: v for k, v in trial.details.items() if entries.is_metric(v)}
        notes = {k: v for k, v in trial.details.items() if k not in numbers}
        notes = {
            f"user.{k}" if k.startswith(("mlflow.", "woatune.")) else k: v for k, v in notes.items()
        }
        self._client.log_batch(
            child,
            entries.metrics(numbers | limits | values, end),
            entries.params(trial.params),
            entries.tags(notes | ({"pruned": "true"} if trial.state == "pruned" else {})),
        )
        if entries.is_altered(trial.params) or entries.is_altered(trial.details):
            originals = {"params": trial.params, "details": trial.details}
            self._log_json(child, originals, "originals.json")
        status = (
            "KILLED" if event["killed"] else "FAILED" if trial.state == "failed" else "FINISHED"
        )
        self._client.set_terminated(child, status, end)
        self._children[trial.number] = child, status

    def _log_params(self, values: Mapping[str, Any]) -> None:
        if new := [param for param in entries.params(values) if param.key not in self._params]:
            self._client.log_batch(self.run_id, params=new)
            self._params.update(param.key for param in new)

    def _log_json(self, run_id: str, content: Any, name: str) -> None:
        text = json.dumps(content, indent=1, default=stored.describe, skipkeys=True)
        self._client.log_text(run_id, text, name)

    def _log_model(self, folder: Path) -> None:
        """`runs:/<id>/model` finds a logged model by its name and its run's outputs."""
        tags = {"woatune.upload": folder.parent.name}
        earlier = self._client.search_logged_models(
            [self._experiment_id], f"tags.`woatune.upload` = '{folder.parent.name}'"
        )
        model = earlier[0] if earlier else None
        if model is None:
            model = self._client.create_logged_model(
                self._experiment_id, "model", self.run_id, tags
            )
        if model.status != "READY":
            self._client.log_model_artifacts(model.model_id, str(folder))
            self._client.log_outputs(self.run_id, [LoggedModelOutput(model.model_id, 0)])
            self._client.finalize_logged_model(model.model_id, "READY")
        self._client.set_tag(self.run_id, "model_uri", f"models:/{model.model_id}")

    def _find_experiment(self, uri: str) -> str:
        name = self._header["experiment"]
        if name is None:
            return str(self._client.get_run(self._header["parent_run"]).info.experiment_id)
        if (experiment := self._client.get_experiment_by_name(name)) is None:
            # Without a server, MLflow would put artifacts wherever the writer happens to run.
            root = Path(self._header["artifact_root"]) / entries.valid_key(name).replace("/", "_")
            view = {"mlflow.experimentKind": "custom_model_development"}
            try:
                location = None if is_server(uri) else root.as_uri()
                return str(self._client.create_experiment(name, location, view))
            except MlflowException:  # another worker may have been quicker
                if (experiment := self._client.get_experiment_by_name(name)) is None:
                    raise
        if experiment.lifecycle_stage != "active":
            raise ValueError(f"The experiment {name!r} is deleted. Restore it, or name another.")
        return str(experiment.experiment_id)

    def _create_parent(self) -> Run:
        header = self._header
        tags = {tag.key: tag.value for tag in entries.tags(header["tags"])}
        tags[SEARCH_TAG] = header["search_id"]
        if header["parent_run"]:
            tags[_PARENT_TAG] = header["parent_run"]
        return self._client.create_run(
            self._experiment_id, header["time"], tags, header["run_name"]
        )

    def _runs(self, tag: str, value: str) -> Iterator[Run]:
        if not value.isalnum():  # it goes into a query
            raise ValueError(f"A search id must be letters and digits; got {value!r}.")
        token = None
        while True:
            query = f"tags.`{tag}` = '{value}'"
            page = self._client.search_runs([self._experiment_id], query, page_token=token)
            yield from page
            if not (token := page.token):
                return


def _numbered(name: str, count: int) -> Sequence[str]:
    return [name] if count == 1 else [f"{name}_{i}" for i in range(count)]


def _milliseconds(seconds: float | None) -> int:
    return int(1000 * (time.time() if seconds is None else seconds))
