"""The bodies of requests and replies, and their limits."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, StringConstraints, model_validator

from woatune.trial import Direction
from woatune.variants import VARIANTS

MAX_BODY_BYTES, MAX_PARAMETERS, MAX_CHOICES, MAX_TRIALS = 1024**2, 200, 1000, 1_000_000
MAX_ASKED, MAX_SOURCES = 1000, 50
_EXACT = 2**53  # Optuna stores every number as a double
_PRINTABLE = r"^[^\x00-\x1f]*$"  # PostgreSQL cannot store NUL

StudyName = Annotated[str, StringConstraints(pattern=r"^\w[\w .:@+-]*$", max_length=128)]
Name = Annotated[str, StringConstraints(pattern=_PRINTABLE, min_length=1, max_length=200)]
Whole = Annotated[int, Field(ge=-_EXACT, le=_EXACT)]
Choice = bool | Whole | FiniteFloat | Annotated[str, StringConstraints(max_length=1000)] | None
Choices = Annotated[list[Choice], Field(min_length=1, max_length=MAX_CHOICES)]
Number = Annotated[int, Field(ge=0, lt=2**31)]
Cost = Annotated[
    FiniteFloat | None,
    Field(ge=0, le=1e100, description="In the unit of cost_budget; by default seconds since ask."),
]
Params = dict[str, bool | int | float | str | None]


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
    direction: Direction | Annotated[list[Direction], Field(min_length=1, max_length=8)] = (
        "minimize"
    )
    n_trials: int | None = Field(None, ge=1, le=MAX_TRIALS, description="Without it, no end.")
    variant: str = Field("auto", max_length=40, description=f"One of {', '.join(VARIANTS)}.")
    seed: int | None = Field(None, ge=0, le=_EXACT)
    expire_after: FiniteFloat | None = Field(
        None, gt=0, description="Seconds until an untold trial expires; by default the server's."
    )
    cost_budget: FiniteFloat | None = Field(
        None, gt=0, description="The study ends once the costs of its trials add up to this."
    )
    warm_start: Name | Annotated[list[Name], Field(max_length=MAX_SOURCES)] | None = Field(
        None, description="Studies of this service to learn from."
    )


class Ask(_Request):
    request_id: Name | None = Field(
        None, description="Asking again with the same id returns the same trial while it runs."
    )
    n: int | None = Field(
        None, ge=1, le=MAX_ASKED, description="Makes the reply a list of up to so many trials."
    )


class Tell(_Request):
    number: Number
    value: FiniteFloat | Annotated[list[FiniteFloat], Field(min_length=1, max_length=8)] | None = (
        None
    )
    pruned: bool = Field(False, description="Stopped early. The value may then be left out.")
    cost: Cost = None

    @model_validator(mode="after")
    def _needs_a_value(self) -> Self:
        if self.value is None and not self.pruned:
            raise ValueError("value is required unless pruned is true. For a failure, POST to fail")
        return self


class Report(_Request):
    number: Number
    step: Number = Field(description="Epochs, or any other count of progress.")
    value: FiniteFloat


class Fail(_Request):
    number: Number
    reason: str = Field("", max_length=2000)
    cost: Cost = None


class ReportReply(BaseModel):
    should_prune: bool


class TrialReply(BaseModel):
    number: int
    params: Params
    state: Literal["waiting", "running", "complete", "pruned", "failed", "expired"]
    value: float | list[float] | None


class StudyReply(BaseModel):
    """A study that a Python program began has no settings of the service's."""

    name: str
    direction: Direction | list[Direction]
    space: dict[str, object] | None
    n_trials: int | None
    variant: str | None
    seed: int | None
    cost_budget: float | None
    warm_start: list[str]
    n_complete: int
    n_running: int
    n_pruned: int
    n_failed: int
    n_expired: int
    cost_spent: float
    finished: bool
    best_value: float | None
    best_params: Params | None
    recommended_params: Params | None = Field(description="The best once noise is taken out.")
    pareto_front: list[TrialReply] | None = Field(description="With several objectives.")


class Problem(BaseModel):
    detail: str


class RefusedError(Exception):
    """A request that cannot be met, with its HTTP status."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers
