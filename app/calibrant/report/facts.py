"""All that a report says. It is plain data, so a stored campaign's report computes nothing."""

from datetime import datetime
from importlib.metadata import version
from typing import Any

from pydantic import ConfigDict, Field

from calibrant.answers.findings import Explanation, Vector
from calibrant.answers.shapes import Shape
from calibrant.answers.verification import Verification


class Fact(Shape):
    """Can be read from any object that has its fields, such as a `Best`."""

    model_config = ConfigDict(from_attributes=True)


class Limit(Fact):
    mean: float
    sd: float


class Fit(Fact):
    """The belief at one vector."""

    parameters: Vector
    misfit: float
    metrics: dict[str, Limit]


class RunFacts(Fact):
    number: int
    parameters: Vector
    seed: int
    iterations: int
    state: str  # as it is to be printed: "landed", "failed", "running", "set aside"
    limits: Fit | None = None


class Progress(Fact):
    """The best misfit, as it was believed after this much of the budget."""

    batches: int
    misfit: float


class Cost(Fact):
    batches: int
    budget: int
    iterations: int
    failed_batches: int = 0
    model_hours: float | None = None
    started_at: datetime | None = None
    ended_at: datetime | None = None


class ReportFacts(Fact):
    """`best` and `explanation` are None until there is an answer."""

    name: str | None = None
    state: str
    stop_reason: str | None = None
    error: str | None = None
    spec: dict[str, Any]  # as `CampaignSpec.to_dict` gives it
    best: Fit | None = None
    explanation: Explanation | None = None
    runs: list[RunFacts]
    progress: list[Progress] = Field(default_factory=list)
    cost: Cost
    verifications: list[Verification] = Field(default_factory=list)
    earlier: str | None = None  # a sentence on the earlier work that it started from
    version: str = Field(default_factory=lambda: version("calibrant"))
    campaign_id: str | None = None
    written_at: datetime | None = None
