"""The bodies of requests and replies."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, StringConstraints, model_validator

from woatune.trial import Direction, Estimate
from woatune.variants import VARIANTS

from .limits import (
    MAX_ASKED,
    MAX_CHOICES,
    MAX_CONSTRAINTS,
    MAX_DETAILS,
    MAX_NAME,
    MAX_OBJECTIVES,
    MAX_PARAMETERS,
    MAX_REASON,
    MAX_SOURCES,
    MAX_STEP,
    MAX_TEXT,
    MAX_TRIALS,
    MAX_WHOLE,
)

_PRINTABLE = r"^[^\x00-\x1f]*$"  # PostgreSQL cannot store NUL

StudyName = Annotated[str, StringConstraints(pattern=r"^\w[\w .:@+-]*$", max_length=128)]
Name = Annotated[str, StringConstraints(pattern=_PRINTABLE, min_length=1, max_length=MAX_NAME)]
Whole = Annotated[int, Field(ge=-MAX_WHOLE, le=MAX_WHOLE)]
Scalar = bool | Whole | FiniteFloat | Annotated[str, StringConstraints(max_length=MAX_TEXT)] | None
Choice = Scalar | list[Scalar | list[Scalar]] | dict[Name, Scalar | list[Scalar]]
Choices = Annotated[list[Choice], Field(min_length=1, max_length=MAX_CHOICES)]
Number = Annotated[int, Field(ge=0, le=MAX_STEP)]
Cost = Annotated[
    FiniteFloat | None,
    Field(ge=0, le=1e100, description="In the unit of cost_budget; by default seconds since ask."),
]
Details = Annotated[
    dict[Name, Choice] | None,
    Field(max_length=MAX_DETAILS, description="Kept with the trial, and tracked."),
]
Params = dict[str, Any]
TrialStateName = Literal["waiting", "running", "complete", "pruned", "failed", "expired"]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Parameter(_Request):
    """`low` and `high` for a float or an int, `choices` for a categorical."""

    type: Literal["float", "int", "categorical"]
    low: Whole | FiniteFloat | None = None
    high: Whole | FiniteFloat | None = None
    log: bool | None = None
    step: Whole | FiniteFloat | None = None
    choices: Choices | None = None
    when: dict[Name, Choices] | None = Field(
        None, description="Active only if each of these parameters has one of these values."
    )
    guess: Choice = Field(None, description="A value that is likely to be good.")

    def described(self) -> dict[str, Any]:
        """As `Space.from_dict` takes it. A guess may be null only where that is a choice."""
        guesses_null = "guess" in self.model_fields_set and None in (self.choices or ())
        return ({"guess": None} if guesses_null else {}) | self.model_dump(exclude_none=True)


class NewStudy(_Request):
    name: StudyName
    space: dict[Name, Parameter] = Field(
        min_length=1,
        max_length=MAX_PARAMETERS,
        examples=[{"C": {"type": "float", "low": 0.001, "high": 1000, "log": True}}],
    )
    direction: (
        Direction | Annotated[list[Direction], Field(min_length=1, max_length=MAX_OBJECTIVES)]
    ) = "minimize"
    n_trials: int | None = Field(None, ge=1, le=MAX_TRIALS, description="Without it, no end.")
    variant: str = Field("auto", max_length=40, description=f"One of {', '.join(VARIANTS)}.")
    seed: int | None = Field(None, ge=0, le=MAX_WHOLE)
    expire_after: FiniteFloat | None = Field(
        None, gt=0, description="The longest lease, in seconds; by default the server's."
    )
    cost_budget: FiniteFloat | None = Field(
        None, gt=0, description="The study ends once the costs of its trials add up to this."
    )
    warm_start: Name | Annotated[list[Name], Field(max_length=MAX_SOURCES)] | None = Field(
        None, description="Studies of this service to learn from."
    )
    confirm: FiniteFloat | None = Field(
        None, description="How many of the last trials repeat finalists; below 1, a share."
    )
    end_with_space: bool = Field(
        False, description="End once every configuration is tried, and do not try them again."
    )


class Change(_Request):
    """What is left out stays as it is. Null lifts a budget."""

    n_trials: int | None = Field(None, ge=1, le=MAX_TRIALS)
    cost_budget: FiniteFloat | None = Field(None, gt=0)
    paused: bool = Field(False, description="No trial is given out; running ones can be told.")


class Ask(_Request):
    request_id: Name | None = Field(
        None, description="Asking again with the same id returns the same trial while it runs."
    )
    n: int | None = Field(
        None, ge=1, le=MAX_ASKED, description="Makes the reply a list of up to so many trials."
    )
    lease: FiniteFloat | None = Field(
        None, gt=0, description="Seconds; shorter than expire_after, for a worker that renews it."
    )


class HeldTrial(_Request):
    number: Number


class Tell(HeldTrial):
    value: (
        FiniteFloat
        | Annotated[list[FiniteFloat], Field(min_length=1, max_length=MAX_OBJECTIVES)]
        | None
    ) = None
    pruned: bool = Field(False, description="Stopped early. The value may then be left out.")
    cost: Cost = None
    details: Details = None
    constraints: list[FiniteFloat] = Field(
        [], max_length=MAX_CONSTRAINTS, description="The trial is feasible if none is above zero."
    )

    @model_validator(mode="after")
    def _needs_a_value(self) -> Self:
        if self.value is None and not self.pruned:
            raise ValueError("value is required unless pruned is true. For a failure, POST to fail")
        return self


class Report(HeldTrial):
    step: Number = Field(description="Epochs, or any other count of progress.")
    value: FiniteFloat | None = Field(description="Null for a value that is not finite.")
    replace: bool = Field(False, description="An earlier value at this step gives way.")


class Fail(HeldTrial):
    reason: str = Field("", max_length=MAX_REASON)
    cost: Cost = None
    details: Details = None


class ReportReply(BaseModel):
    should_prune: bool


class TrialReply(BaseModel):
    number: int
    params: Params
    state: TrialStateName
    value: float | list[float] | None
    lease: float | None = Field(description="Seconds of silence after which it expires.")
    repeat: int = Field(description="0, or which repeat of `original` it is. Seed with it.")
    original: int | None


class TrialRecord(TrialReply):
    """Times are seconds since the epoch. A number that is not finite is null."""

    constraints: list[float]
    details: dict[str, Any]
    started: float | None
    finished: float | None
    cost: float | None
    curve: list[tuple[int | float, float]]


class Progress(BaseModel):
    n_trials: int | None
    cost_budget: float | None
    n_complete: int
    n_running: int
    n_pruned: int
    n_failed: int
    n_expired: int
    cost_spent: float
    remaining: int | None = Field(description="Trials not yet given out; null without a limit.")
    paused: bool
    finished: bool


class StudyReply(Progress):
    """A study that a Python program began has no settings of the service's."""

    name: str
    study_id: str | None = Field(description="Tells the study from a later one of its name.")
    direction: Direction | list[Direction]
    space: dict[str, object] | None
    variant: str | None
    seed: int | None
    expire_after: float | None
    warm_start: list[str]
    confirm: int | float
    best_value: float | None
    best_params: Params | None
    recommended_number: int | None
    recommended_params: Params | None = Field(description="The best once noise is taken out.")
    estimate: Estimate | None = Field(description="Of the recommended, once it is repeated.")
    pareto_front: list[TrialReply] | None = Field(description="With several objectives.")


class TrackingReply(BaseModel):
    """The parent run opens a few seconds after the first trial is given out."""

    search_id: str | None = Field(description="The tag by which every tracker finds the parent.")
    tracking_uri: str | None = Field(description="Without its password; null without tracking.")
    run_id: str | None
    opening: bool = Field(description="The run's id is about to be known.")


class Problem(BaseModel):
    detail: str
    state: TrialStateName | None = Field(None, description="Of a trial that is not running.")


class RefusedError(Exception):
    """A request that cannot be met, with its HTTP status."""

    def __init__(
        self,
        status: int,
        detail: str,
        headers: dict[str, str] | None = None,
        *,
        trial_state: TrialStateName | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.headers, self.trial_state = status, headers, trial_state
