"""Runs, their batches, and the attempts at those."""

from datetime import datetime

from pydantic import Field

from calibrant.schemas.base import Shape, Vector
from calibrant.schemas.estimates import Curve, Estimate

_PARENT = "In a warm run's first batch, the run whose latest state it begins from."


class Attempt(Shape):
    number: int = Field(description="Its place among its batch's attempts, from 1.")
    state: str = Field(description="live, exited, lost or cancelled.")
    host: str = Field(description="The worker's host, or the caller's name.")
    job_id: str | None = Field(description="The scheduler's id for its job, if it has one.")
    exit_code: int | None = Field(description="The model's exit code, once it has one.")
    remark: str | None = Field(description="Why it is queued, or how it was lost.")
    created_at: datetime = Field(description="When it was made.")
    started_at: datetime | None = Field(description="When it began to run. Null until then.")
    ended_at: datetime | None = Field(description="When it ended. Null until then.")


class StoredBatch(Shape):
    id: str = Field(description="Its id.")
    number: int = Field(description="Its place among the campaign's batches, from 1.")
    run_id: str = Field(description="The id of its run.")
    state: str = Field(
        description="waiting, queued, running, landed (finished well), failed, unreadable, "
        "incomplete or cancelled."
    )
    first_iteration: int = Field(description="The first iteration of the batch, counted from 1.")
    last_iteration: int = Field(description="The last iteration of the batch, which is included.")
    iterations_done: int = Field(description="The iterations that have been stored so far.")
    cost: int = Field(description="The batches of budget that it takes, rounded up.")
    reason: str = Field(description="Why it was chosen, in a sentence.")
    failure: str | None = Field(description="Why it failed, if it did.")
    started_at: datetime | None = Field(description="When it began to run. Null until then.")
    ended_at: datetime | None = Field(description="When it ended. Null until then.")
    attempts: list[Attempt] = Field(description="Each job that has tried to run it.")
    parent_run_id: str | None = Field(default=None, description=_PARENT)


class Run(Shape):
    id: str = Field(description="Its id.")
    number: int = Field(description="Its place among the campaign's runs, from 1.")
    parameters: Vector = Field(description="The parameters' values, by name.")
    seed: int = Field(description="The seed for the model's random numbers.")
    purpose: str = Field(description="search, requested or verification.")
    set_aside: bool = Field(description="Whether it is excluded from the estimates.")
    outside_bounds: bool = Field(
        default=False,
        description="Whether edited bounds leave it out. It then cannot be the answer.",
    )
    iterations: int = Field(description="Its own iterations, in batches that have finished.")
    first_iteration: int = Field(default=1, description="Above 1 for a warm run.")
    parent_run_id: str | None = Field(default=None, description="The run that it began from.")
    parent_number: int | None = Field(default=None, description="Null if another campaign's.")
    disk_bytes: int | None = Field(default=None, description="Measured under warm starts.")
    limits: Estimate | None = Field(
        description="Its metrics' estimated long-run values. Null if it has none."
    )
    batches: list[StoredBatch] = Field(description="Its batches, oldest first.")


class Row(Shape):
    iteration: int = Field(description="Its number, from 1.")
    metrics: dict[str, float | None] = Field(
        description="Each metric's value. Null where the model gave none."
    )
    series: dict[str, dict[str, float | None]] = Field(
        default_factory=dict, description="Each series' values at its observed keys."
    )


class RunDetail(Run):
    rows: list[Row] = Field(description="The model's output, with a row for each iteration.")
    curves: dict[str, Curve] = Field(description="The fitted curve of each metric.")


class Logs(Shape):
    attempt: int = Field(description="The number of the attempt.")
    stdout: str = Field(default="", description="The end of the model's standard output.")
    stderr: str = Field(default="", description="The end of the model's standard error.")


class Lease(Shape):
    """A batch for the caller to run. Iterations count from 1 and include both ends."""

    id: str = Field(description="The batch's id.")
    run_id: str = Field(description="The id of its run.")
    parameters: Vector = Field(description="The parameters' values, by name.")
    first_iteration: int = Field(description="The first iteration of the batch, counted from 1.")
    last_iteration: int = Field(description="The last iteration of the batch, which is included.")
    seed: int = Field(description="The seed for the model's random numbers.")
    lease_expires_at: datetime = Field(
        description="If nothing is sent by then, the batch goes to another caller."
    )
    attempt: int = Field(description="1 unless the batch has been handed out before.")
    parent_run_id: str | None = Field(default=None, description=_PARENT)


class Receipt(Shape):
    id: str = Field(description="The batch's id.")
    state: str = Field(description="The batch's state, which is landed once it has all its rows.")
    iterations_done: int = Field(description="The iterations that have been stored so far.")
    lease_expires_at: datetime | None = Field(
        description="The lease's new end. Null once the batch has ended."
    )


class StoredOutput(Shape):
    """Something that the runs gave beside the targets. A new target can use it at no cost."""

    name: str = Field(description="Its column, or its name in the rows that callers send.")
    last: float | None = Field(default=None, description="A scalar's last value in the latest run.")
    keys: int | None = Field(default=None, description="How many keys a series has.")
    key: list[str] | None = Field(default=None, description="The columns that hold those keys.")


class RunFile(Shape):
    name: str = Field(description="Its name in its folder.")
    path: str = Field(description="Its path from the run's folder.")
    kind: str = Field(
        description="file, folder, link (it leads out of the run's folder, and is not followed) or "
        "other."
    )
    size: int | None = Field(default=None, description="A file's size in bytes.")
    modified_at: datetime | None = Field(default=None, description="When it was last written.")


class RunFiles(Shape):
    folder: str = Field(description="The folder that is listed, as a path from the run's own.")
    items: list[RunFile] = Field(description="Its entries, by name.")
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")
    note: str | None = Field(description="Which files cannot be fetched, and where they are.")
