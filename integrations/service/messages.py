"""The bodies of requests and replies, and their limits."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, StringConstraints

from woatune.trial import Direction
from woatune.variants import VARIANTS

MAX_BODY_BYTES, MAX_PARAMETERS, MAX_CHOICES, MAX_TRIALS = 1024**2, 200, 1000, 1_000_000
_EXACT = 2**53  # Optuna stores every number as a double
_PRINTABLE = r"^[^\x00-\x1f]*$"  # PostgreSQL cannot store NUL

StudyName = Annotated[str, StringConstraints(pattern=r"^\w[\w .:@+-]*$", max_length=128)]
Name = Annotated[str, StringConstraints(pattern=_PRINTABLE, min_length=1, max_length=200)]
Whole = Annotated[int, Field(ge=-_EXACT, le=_EXACT)]
Choice = bool | Whole | FiniteFloat | Annotated[str, StringConstraints(max_length=1000)] | None
Choices = Annotated[list[Choice], Field(min_length=1, max_length=MAX_CHOICES)]
Number = Annotated[int, Field(ge=0, lt=2**31)]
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


class Ask(_Request):
    request_id: Name | None = Field(
        None, description="Asking again with the same id returns the same trial while it runs."
    )


class Tell(_Request):
    number: Number
    value: FiniteFloat | Annotated[list[FiniteFloat], Field(min_length=1, max_length=8)]


class Fail(_Request):
    number: Number
    reason: str = Field("", max_length=2000)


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
    n_complete: int
    n_running: int
    n_failed: int
    n_expired: int
    finished: bool
    best_value: float | None
    best_params: Params | None
    pareto_front: list[TrialReply] | None = Field(description="With several objectives.")


class Problem(BaseModel):
    detail: str


class RefusedError(Exception):
    """A request that cannot be met, with its HTTP status."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers
