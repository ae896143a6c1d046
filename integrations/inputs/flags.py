"""The flags that mean the same in every command that searches. They travel as one object."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from woatune.confirmation import check_confirm
from woatune.variants import resolve_variant

DEFAULT_TRIALS = 60
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}

Names = list[str] | None


def panel(title: str) -> Any:
    """Makes options that the help shows together."""
    return lambda help, *names, **more: typer.Option(
        *names, help=help, rich_help_panel=title, **more
    )


def check_jobs(jobs: int | None) -> None:
    if jobs == 0:
        raise ValueError("--jobs cannot be 0. Pass a number of processes, or -1 for every core.")


def _seconds(text: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([smh]?)\s*", text.lower())
    if not match or not 0 < (seconds := float(match[1]) * _SECONDS[match[2]]) < 1e9:
        raise typer.BadParameter(
            f"give a time above zero, such as 30, 90s, 5m or 2h; got {text!r}."
        )
    return seconds


search_flag = panel("Search")


@dataclass(frozen=True)
class SearchFlags:
    time_budget: Annotated[
        float | None,
        search_flag(
            "End within this time, such as 30, 90s, 5m or 2h.", parser=_seconds, metavar="TIME"
        ),
    ] = None
    trials: Annotated[
        int | None,
        search_flag(
            f"The number of candidates: {DEFAULT_TRIALS}, or no limit with --time-budget.", min=1
        ),
    ] = None
    warm_start: Annotated[
        Names, search_flag("Learn from an output folder, a run id or an experiment; repeatable.")
    ] = None
    variant: Annotated[str, search_flag("The search algorithm.")] = "auto"
    seed: Annotated[int, search_flag("Seeds the search and its trials.", min=0)] = 0
    jobs: Annotated[int | None, search_flag("Processes at once; -1 uses every core.")] = None
    prune: Annotated[bool | None, search_flag("Stop a losing trial early.")] = None
    patience: Annotated[
        int | None, search_flag("Stop after this many trials without a gain.", min=1)
    ] = None
    confirm: Annotated[
        float,
        search_flag("Spend so many of the last trials, or this share, on repeating finalists."),
    ] = 0
    timeout: Annotated[
        float | None, search_flag("Start no trial after this many seconds.", min=0.001)
    ] = None
    trial_timeout: Annotated[
        float | None, search_flag("Fail a trial after this many seconds.", min=0.001)
    ] = None

    def __post_init__(self) -> None:
        resolve_variant(self.variant)
        check_jobs(self.jobs)
        check_confirm(self.confirm, self.trials)

    @property
    def n_trials(self) -> int | None:
        return self.trials or (None if self.time_budget else DEFAULT_TRIALS)
