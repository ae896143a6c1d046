"""A served study as the page that every search gets."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

from woatune import Space, Trial
from woatune.sampler.learnt_space import LearntSpace

from ..report import ShownSearch, render
from .attributes import as_told, state_of
from .proposals import StudyEngine
from .replies import study_reply
from .study import ServedStudy

HEADERS = {
    # The page escapes users' text and has no script. A browser is told so too.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "Cache-Control": "no-store",
}


class StudyReport:
    """Make it under the study's lock, and render it outside, so that no worker waits for that."""

    def __init__(self, served: ServedStudy) -> None:
        self._reply, self._settings = study_reply(served), served.settings
        self._space, self._directions = served.space, served.directions
        self._ended = [trial for trial in served.trials if trial.state.is_finished()]

    def render(self) -> bytes:
        space, constraint_names = self._space or self._learnt_space(), list[str]()
        told = (as_told(t, constraint_names) for t in self._ended if state_of(t) != "expired")
        search = ShownSearch(
            trials=[_within(space, trial) for trial in told],
            space=space,
            directions=self._directions,
            summary={
                "best_params": self._reply.recommended_params,
                "estimate": self._reply.estimate and vars(self._reply.estimate),
                "notes": [self._status()],
            },
            title=f"Study {self._reply.name}",
            cost_unit="cost" if self._reply.cost_budget else "seconds",
            **self._findings(),
        )
        return render(search).encode(errors="replace")

    def _learnt_space(self) -> Space | dict[str, Any]:
        (learnt := LearntSpace()).update(self._ended)
        return learnt.space or {}

    def _findings(self) -> dict[str, Any]:
        if self._settings is not None:
            with contextlib.suppress(ValueError):  # too few trials
                found = StudyEngine(
                    self._settings, self._directions, (), self._ended
                ).core.explain()
                return {"importances": found.importances(), "effects": found.effects()}
        return {}

    def _status(self) -> str:
        reply = self._reply
        state = "finished" if reply.finished else "paused" if reply.paused else "open"
        return (
            f"The study is {state}. Trials running: {reply.n_running}; expired: {reply.n_expired}."
        )


def _within(space: Space | dict[str, Any], trial: Trial) -> Trial:
    """A Python worker may draw values that have no place on the space's axes."""
    return replace(trial, params={n: v for n, v in trial.params.items() if v in space.get(n, ())})
