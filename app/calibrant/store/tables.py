"""The tables of a campaign. A change here needs a migration."""

from datetime import datetime

from sqlalchemy import BigInteger, CheckConstraint, ForeignKey, Index, UniqueConstraint, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from calibrant.store.admin_tables import Site
from calibrant.store.base import Base, Json, Serial, new_id, now, one_of, partial_index
from calibrant.store.cached_json import CachedJson

VERDICTS = ("calibrated", "converged", "unreachable")  # the stop reasons that make a claim
ACTIVE = ("queued", "running")
CAMPAIGN_STATES = (*ACTIVE, "paused", "finished", "failed", "cancelled")
LAUNCHED = ("queued", "running")  # a batch in these states has a live attempt
# `unreadable` and `incomplete` batches ran, and wait for a person to correct something.
IN_FLIGHT = ("waiting", *LAUNCHED, "unreadable", "incomplete")
BATCH_STATES = (*IN_FLIGHT, "landed", "failed", "cancelled")
ATTEMPT_STATES = ("live", "exited", "lost", "cancelled")


class Campaign(Base):
    __tablename__ = "campaigns"
    __table_args__ = (CheckConstraint(one_of("state", CAMPAIGN_STATES), name="state"),)

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    id: Mapped[str] = mapped_column(unique=True, default=new_id)
    spec: Mapped[Json] = mapped_column(CachedJson)
    model_name: Mapped[str | None]  # if its model is a copy of a registered one
    site: Mapped[str | None] = mapped_column(ForeignKey(Site.name))  # None if callers run it
    earlier: Mapped[Json | None] = mapped_column(deferred=True)  # a copy of what it builds on
    checkpoints_from: Mapped[str | None]  # the earlier campaign, if its runs may be parents
    # What `calibrant run` knows it by: the file's path.
    source: Mapped[str | None] = mapped_column(unique=True)
    # At the last `run`: the way from the home to the file, and the file's own definition.
    source_from_home: Mapped[str | None]
    source_spec: Mapped[Json | None] = mapped_column(deferred=True)
    # Digests of the Idempotency-Key and of the body that created it.
    request_key: Mapped[str | None] = mapped_column(unique=True)
    request_digest: Mapped[str | None]
    state: Mapped[str] = mapped_column(default="queued", index=True)
    stop_reason: Mapped[str | None]
    error: Mapped[str | None]
    error_code: Mapped[str | None]
    # A decision is due while `revision`, which counts what has happened, is ahead.
    revision: Mapped[int] = mapped_column(default=1)
    decided_revision: Mapped[int] = mapped_column(default=0)
    revised_at: Mapped[datetime] = mapped_column(default=now)
    explain_at: Mapped[datetime | None] = mapped_column(index=True)
    # The decisions up to this number were about other targets or bounds.
    edited_decision: Mapped[int] = mapped_column(default=0, server_default="0")
    # An edit has changed what is believed, so a decision is due even if it may start nothing.
    belief_is_due: Mapped[bool] = mapped_column(default=False, server_default=false(), index=True)
    # Runs that people have asked for, which the next decision turns into batches.
    manual_runs: Mapped[list[Json] | None] = mapped_column("wishes")
    # Its clock runs from the first launch, and stands still unless it is active.
    seconds_spent: Mapped[float] = mapped_column(default=0)
    running_since: Mapped[datetime | None]
    deadline: Mapped[datetime | None]
    # It failed because its latest batches did, so those are tried again when it is reopened.
    blames_model: Mapped[bool] = mapped_column(default=False)
    # The batches up to this number were there when it was last reopened after a failure.
    reopened_at_batch: Mapped[int] = mapped_column(default=0)
    tags: Mapped[list[str] | None]
    notes: Mapped[str | None]
    # Its name, tags, model and notes in one case, since SQLite can fold only ASCII.
    search_text: Mapped[str] = mapped_column(default="", server_default="", deferred=True)
    archived_at: Mapped[datetime | None]
    created_by: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    ended_at: Mapped[datetime | None]

    @property
    def is_undecided(self) -> bool:
        return self.revision != self.decided_revision

    @property
    def is_outdated(self) -> bool:
        """Whether it has changed since its last decision, which then proves nothing."""
        # Any change that could alter a finished campaign's belief reopens it.
        return self.is_undecided and self.state != "finished"


UNDECIDED = (
    Campaign.state.in_(ACTIVE) & (Campaign.revision != Campaign.decided_revision)
) | Campaign.belief_is_due


class Decision(Base):
    __tablename__ = "decisions"

    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    batches_spent: Mapped[int]
    stop_reason: Mapped[str | None]
    best: Mapped[Json | None]
    maps: Mapped[list[Json] | None] = mapped_column(deferred=True)
    # Which batches and runs it knew of, and its sampler: enough to rebuild its belief.
    basis: Mapped[Json] = mapped_column(deferred=True)
    sampler: Mapped[Json | None] = mapped_column(deferred=True)
    explanation: Mapped[Json | None] = mapped_column(deferred=True)
    seconds: Mapped[float]  # that it took
    launch_cost: Mapped[float | None]  # in iterations, as it was stated or measured
    created_at: Mapped[datetime] = mapped_column(default=now)


class Run(Base):
    __tablename__ = "runs"
    __table_args__ = (UniqueConstraint("campaign_id", "number"),)

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    number: Mapped[int]
    parameters: Mapped[Json]
    seed: Mapped[int]
    parent_id: Mapped[str | None] = mapped_column(index=True)  # of a warm run
    disk_bytes: Mapped[int | None] = mapped_column(BigInteger)  # measured under warm starts
    # How each of its outputs counts iterations, once that has been seen.
    counters: Mapped[Json | None]
    purpose: Mapped[str] = mapped_column(default="search")  # or "requested", or "verification"
    set_aside: Mapped[bool] = mapped_column(default=False)
    # Edited bounds or constraints no longer allow its parameters.
    outside_bounds: Mapped[bool] = mapped_column(default=False, server_default=false())
    # The last decision's belief in its limits, and in its curves.
    limits: Mapped[Json | None]
    curves: Mapped[Json | None] = mapped_column(deferred=True)
    # The home that holds its folder, and the host that it was last launched from.
    home: Mapped[str | None] = mapped_column(index=True)
    host: Mapped[str | None]

    batches: Mapped[list["Batch"]] = relationship(back_populates="run", order_by="Batch.number")
    parent: Mapped["Run | None"] = relationship(
        primaryjoin="foreign(Run.parent_id) == remote(Run.id)"
    )

    @property
    def first_iteration(self) -> int:
        return self.batches[0].first_iteration

    @property
    def last_landed(self) -> int:
        """The number of an iteration, which may be its parent's."""
        landed = (batch.last_iteration for batch in self.batches if batch.state == "landed")
        return max(landed, default=self.first_iteration - 1)

    @property
    def iterations(self) -> int:
        """Of its own, that have landed."""
        return self.last_landed - self.first_iteration + 1

    @property
    def parent_run_id(self) -> str | None:
        return self.parent_id

    @property
    def parent_number(self) -> int | None:
        """None also if the parent is an earlier campaign's."""
        parent = self.parent
        return parent.number if parent and parent.campaign_id == self.campaign_id else None


class Batch(Base):
    __tablename__ = "batches"
    __table_args__ = (
        UniqueConstraint("campaign_id", "number"),
        CheckConstraint(one_of("state", BATCH_STATES), name="state"),
        CheckConstraint("1 <= first_iteration AND first_iteration <= last_iteration", name="span"),
        partial_index("one_batch_in_flight_a_run", "run_id", one_of("state", IN_FLIGHT), True),
    )

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    number: Mapped[int]
    run_id: Mapped[str] = mapped_column(ForeignKey("runs.id"), index=True)
    decision_number: Mapped[int]
    reason: Mapped[str]
    first_iteration: Mapped[int]
    last_iteration: Mapped[int]
    cost: Mapped[int]
    state: Mapped[str] = mapped_column(default="waiting", index=True)
    iterations_done: Mapped[int] = mapped_column(default=0)
    losses: Mapped[int] = mapped_column(default=0)
    # From this attempt on it is asked for every iteration from 1, since its checkpoint was gone.
    restarted_by: Mapped[int | None]
    failure: Mapped[str | None]
    # It failed because the checkpoint to begin from was gone, and so costs nothing.
    checkpoint_lost: Mapped[bool] = mapped_column(default=False, server_default=false())
    # A person asked for it, so no budget holds it back.
    manual: Mapped[bool] = mapped_column("wished", default=False)
    prediction: Mapped[Json | None]  # for a verification: what was expected of it
    not_before: Mapped[datetime] = mapped_column(default=now)
    started_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]

    run: Mapped[Run] = relationship(back_populates="batches")
    attempts: Mapped[list["Attempt"]] = relationship(
        back_populates="batch", order_by="Attempt.number"
    )

    @property
    def iterations(self) -> int:
        return self.last_iteration - self.first_iteration + 1

    @property
    def parent(self) -> Run | None:
        """Only a warm run's first batch has one."""
        run = self.run
        return run.parent if run.parent_id and self is run.batches[0] else None

    @property
    def parent_run_id(self) -> str | None:
        return self.parent.id if self.parent else None

    @property
    def run_number(self) -> int:
        return self.run.number

    @property
    def parameters(self) -> Json:
        return self.run.parameters


class Attempt(Base):
    __tablename__ = "attempts"
    __table_args__ = (
        UniqueConstraint("batch_id", "number"),
        CheckConstraint(one_of("state", ATTEMPT_STATES), name="state"),
        partial_index("one_live_attempt_a_batch", "batch_id", "state = 'live'", True),
    )

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    batch_id: Mapped[str] = mapped_column(ForeignKey("batches.id"))
    number: Mapped[int]
    state: Mapped[str] = mapped_column(default="live", index=True)
    # Copies, so that the sweep finds live attempts with no join through the history of batches.
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    site: Mapped[str | None]
    to_be_cancelled: Mapped[bool] = mapped_column(default=False)
    host: Mapped[str]  # that launched it, or the name of the caller who took it
    home: Mapped[str | None]
    machine: Mapped[str | None]
    job_id: Mapped[str | None]
    done_before: Mapped[int] = mapped_column(default=0)  # the most of its batch that others reached
    exit_code: Mapped[int | None]
    replaced_seed: Mapped[int | None]  # it failed with this one, and its run was given another
    remark: Mapped[str | None]  # why it is queued, or how it was lost
    # Where the last poll stopped reading.
    polled: Mapped[Json | None]
    # Set while the files of one that has exited are read again: whether the definition has been
    # "edited" or is "unedited" since they fell short.
    reread: Mapped[str | None]
    logs: Mapped[Json | None] = mapped_column(deferred=True)  # their ends, by stream
    missing_since: Mapped[datetime | None]
    heartbeat: Mapped[str | None] = mapped_column("pulse")
    request_key: Mapped[str | None] = mapped_column(unique=True)
    lease_expires_at: Mapped[datetime | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    submitted_at: Mapped[datetime | None]
    started_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]

    batch: Mapped[Batch] = relationship(back_populates="attempts")


class Iteration(Base):
    __tablename__ = "iterations"

    run_id: Mapped[str] = mapped_column(ForeignKey("runs.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    attempt_id: Mapped[str] = mapped_column(ForeignKey("attempts.id"))
    packed: Mapped[bytes]  # little-endian doubles, in the order of `CampaignSpec.outputs`


class OtherOutput(Base):
    """What some iterations of a run gave beside the targets."""

    __tablename__ = "other_outputs"
    __table_args__ = (Index(None, "attempt_id", "first_iteration"),)

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    run_id: Mapped[str] = mapped_column(ForeignKey("runs.id"), index=True)
    attempt_id: Mapped[str | None]
    first_iteration: Mapped[int]
    packed: Mapped[bytes]  # by `model_io.other_outputs.packed`


class FolderRemoval(Base):
    """The folder of a deleted campaign, which a worker of that home has yet to remove."""

    __tablename__ = "folder_removals"

    campaign_id: Mapped[str] = mapped_column(primary_key=True)
    home: Mapped[str] = mapped_column(primary_key=True)
    site: Mapped[str]


class Event(Base):
    __tablename__ = "events"
    __table_args__ = (Index(None, "campaign_id", "number"),)

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    batch_id: Mapped[str | None]
    kind: Mapped[str]
    message: Mapped[str]
    actor: Mapped[str | None]  # None for the service itself
    # For a run that was asked for: digests of the Idempotency-Key and of the request.
    request_key: Mapped[str | None] = mapped_column(unique=True)
    request_digest: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
