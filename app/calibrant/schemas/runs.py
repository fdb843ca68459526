"""Runs, their batches, and the attempts at those."""

from datetime import datetime

from pydantic import Field

from calibrant.schemas.base import Shape, Vector
from calibrant.schemas.estimates import Curve, Estimate

_PARENT = "In a warm run's first batch, the run whose latest state it begins from."


class Attempt(Shape):
    number: int
    state: str = Field(description="live, exited, lost or cancelled.")
    host: str = Field(description="The worker's host, or the caller's name.")
    job_id: str | None
    exit_code: int | None
    remark: str | None = Field(description="Why it is queued, or how it was lost.")
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None


class StoredBatch(Shape):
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
    parent_run_id: str | None = Field(default=None, description=_PARENT)


class Run(Shape):
    id: str
    number: int
    parameters: Vector
    seed: int
    purpose: str = Field(description="search, requested or verification.")
    set_aside: bool
    iterations: int = Field(description="Of its own, that have landed.")
    first_iteration: int = Field(default=1, description="Above 1 for a warm run.")
    parent_run_id: str | None = Field(default=None, description="The run that it began from.")
    parent_number: int | None = Field(default=None, description="Null if another campaign's.")
    disk_bytes: int | None = Field(default=None, description="Measured under warm starts.")
    limits: Estimate | None
    batches: list[StoredBatch]


class Row(Shape):
    iteration: int
    metrics: dict[str, float | None]
    series: dict[str, dict[str, float | None]] = Field(
        default_factory=dict, description="Each series' values at its observed keys."
    )


class RunDetail(Run):
    rows: list[Row]
    curves: dict[str, Curve]


class Logs(Shape):
    attempt: int
    stdout: str = ""
    stderr: str = ""


class Lease(Shape):
    """A batch for the caller to run. Iterations count from 1 and include both ends."""

    id: str
    run_id: str
    parameters: Vector
    first_iteration: int
    last_iteration: int
    seed: int
    lease_expires_at: datetime
    attempt: int = Field(description="1 unless the batch has been handed out before.")
    parent_run_id: str | None = Field(default=None, description=_PARENT)


class Receipt(Shape):
    id: str
    state: str
    iterations_done: int
    lease_expires_at: datetime | None
