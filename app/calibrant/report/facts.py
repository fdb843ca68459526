"""All that a report says. It is plain data, so a stored campaign's report computes nothing."""

from datetime import datetime
from importlib.metadata import version
from typing import Any

from pydantic import Field

from calibrant.shapes import Estimate, Explanation, Verification
from calibrant.shapes.base import Shape, Vector


class RunFacts(Shape):
    number: int
    parameters: Vector
    seed: int
    iterations: int
    purpose: str
    state: str  # of its last batch
    set_aside: bool
    limits: Estimate | None = None


class Cost(Shape):
    batches: int
    budget: int
    iterations: int
    failed_batches: int = 0
    model_hours: float | None = None
    started_at: datetime | None = None
    ended_at: datetime | None = None


class ReportFacts(Shape):
    """`best` and `explanation` are None until there is an answer."""

    name: str | None = None
    state: str
    stop_reason: str | None = None
    error: str | None = None
    spec: dict[str, Any]  # as `CampaignSpec.to_dict` gives it
    deterministic: bool = False  # for a registered model, which `spec` only names
    best: Estimate | None = None
    explanation: Explanation | None = None
    outdated: bool = False  # the campaign has changed since `best` and `explanation`
    runs: list[RunFacts]
    misfit_by_batch: dict[int, float] = Field(default_factory=dict)  # as it was believed then
    cost: Cost
    verifications: list[Verification] = Field(default_factory=list)
    earlier_ages: list[int] = Field(default_factory=list)  # of the runs that it started from
    version: str = Field(default_factory=lambda: version("calibrant"))
    campaign_id: str | None = None
    written_at: datetime | None = None
