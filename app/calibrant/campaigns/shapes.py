"""The shapes in which campaigns are shown, over HTTP and by `--json`."""

from datetime import datetime
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict

Item = TypeVar("Item")
Parameters = dict[str, int | float]


class Shape(BaseModel):
    model_config = ConfigDict(from_attributes=True, frozen=True)


class Page(Shape, Generic[Item]):
    items: list[Item]
    next: str | None


class Metric(Shape):
    mean: float
    sd: float
    target: float
    tolerance: float
    bound: str | None = None


class Estimate(Shape):
    parameters: Parameters
    misfit: float
    metrics: dict[str, Metric]


class Result(Shape):
    id: str
    name: str | None
    state: str
    stop_reason: str | None
    batches: int
    max_batches: int
    best: Estimate | None
    error: str | None


class Attempt(Shape):
    number: int
    state: str
    host: str
    exit_code: int | None
    created_at: datetime
    ended_at: datetime | None


class Batch(Shape):
    id: str
    number: int
    run_id: str
    state: str
    first_iteration: int
    last_iteration: int
    iterations_done: int
    cost: int
    reason: str
    failure: str | None
    started_at: datetime | None
    ended_at: datetime | None
    attempts: list[Attempt]


class Run(Shape):
    id: str
    number: int
    parameters: Parameters
    seed: int
    iterations: int
    batches: list[Batch]


class Chosen(Shape):
    id: str
    run_id: str
    parameters: Parameters
    first_iteration: int
    last_iteration: int
    reason: str


class Decision(Shape):
    number: int
    created_at: datetime
    batches_spent: int
    stop_reason: str | None
    best: Estimate | None
    chosen: list[Chosen]


class RunBelief(Estimate):
    run_number: int


class Belief(Shape):
    decision: int | None
    best: Estimate | None
    runs: list[RunBelief]


class Event(Shape):
    number: int
    created_at: datetime
    kind: str
    message: str
