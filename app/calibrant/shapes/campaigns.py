"""A campaign, its belief and its events."""

from datetime import datetime

from pydantic import Field

from calibrant.answers.findings import Explanation
from calibrant.answers.shapes import Map
from calibrant.shapes.base import Parameters, Shape


class Metric(Shape):
    """The belief in one metric's limit, beside its target."""

    mean: float
    sd: float
    target: float
    tolerance: float
    bound: str | None = Field(default=None, description="at_least or at_most, if one-sided.")


class Estimate(Shape):
    parameters: Parameters
    misfit: float = Field(description="The expected sum of squared misses, in tolerances.")
    metrics: dict[str, Metric]


class Result(Shape):
    id: str
    name: str | None
    state: str = Field(description="queued, running, paused, finished, failed or cancelled.")
    stop_reason: str | None = Field(description="calibrated, unreachable or budget.")
    batches: int = Field(description="The budget spent.")
    max_batches: int
    best: Estimate | None
    error: str | None = Field(description="Why it failed.")
    waiting_for: str | None = None
    model: str | None = Field(default=None, description="The registered model's name.")
    site: str | None = Field(default=None, description="Null if callers run its batches.")
    decisions: int = 0
    created_by: str | None = None
    created_at: datetime
    ended_at: datetime | None = None


class Running(Shape):
    number: int
    iterations_done: int
    iterations: int


class Progress(Shape):
    result: Result
    running: list[Running]
    seconds_left: float | None = Field(description="If the whole budget is spent.")
    last_event: int


class Chosen(Shape):
    id: str
    number: int
    run_id: str
    run_number: int
    parameters: Parameters
    first_iteration: int
    last_iteration: int
    reason: str


class Decision(Shape):
    number: int
    created_at: datetime
    seconds: float = Field(description="How long it took.")
    batches_spent: int
    stop_reason: str | None
    best: Estimate | None
    chosen: list[Chosen]


class DecisionDetail(Decision):
    maps: list[Map]


class RunBelief(Estimate):
    run_number: int


class Belief(Shape):
    decision: int | None
    best: Estimate | None
    runs: list[RunBelief]
    maps: list[Map]


class Event(Shape):
    number: int
    created_at: datetime
    kind: str
    message: str
    batch_id: str | None
    actor: str | None = Field(description="Who acted; null for the service itself.")


class Explained(Explanation):
    decision: int
    current: bool = Field(description="False if a later decision has not been explained yet.")


# The name of each file that a campaign can be exported as, and its media type.
EXPORTS = {
    "report.html": "text/html",
    "inputs.zip": "application/zip",
    **{
        f"{table}.{form}": media_type
        for table in ("parameters", "runs", "iterations")
        for form, media_type in (("csv", "text/csv"), ("json", "application/json"))
    },
}
