"""A campaign, its belief and its events."""

from datetime import datetime
from typing import Any, Literal, get_args

from pydantic import Field

from calibrant.schemas.base import Shape, Vector
from calibrant.schemas.estimates import Estimate, Map
from calibrant.schemas.explanation import Explanation

_OUTDATED = "True if the campaign has changed since the decision that gave `best`."

FailureCode = Literal[
    "batch_lost",
    "cannot_start",
    "decision_failed",
    "incomplete_output",
    "launch_refused",
    "model_failed",
    "unreadable_output",
]
WaitCode = Literal[
    "caller",
    "capacity",
    "decision",
    "host",
    "launch",
    "queue",
    "retry",
    "scheduler",
    "site",
    "worker",
]


def _code(codes: object) -> Any:
    return Field(default=None, description=f"{', '.join(get_args(codes))}, or one added later.")


class Result(Shape):
    id: str
    name: str | None
    state: str = Field(description="queued, running, paused, finished, failed or cancelled.")
    stop_reason: str | None = Field(description="calibrated, converged, unreachable or budget.")
    batches: int = Field(description="The budget spent, rounded up.")
    iterations: int = Field(default=0, description="The budget spent, in iterations.")
    max_batches: int
    best: Estimate | None
    outdated: bool = Field(default=False, description=_OUTDATED)
    error: str | None = Field(description="Why it failed.")
    error_code: str | None = _code(FailureCode)
    waiting_for: str | None = None
    waiting_code: str | None = _code(WaitCode)
    model: str | None = Field(default=None, description="The registered model's name.")
    site: str | None = Field(default=None, description="Null if callers run its batches.")
    horizon: int | None = Field(
        default=None, description="The iteration that `best` is about; null for the limit."
    )
    goal: str = Field(default="targets", description="targets or fit.")
    disk_bytes: int | None = Field(
        default=None, description="Of the runs' folders. It is measured under warm starts."
    )
    decisions: int = 0
    created_by: str | None = None
    created_at: datetime
    ended_at: datetime | None = None


class RunningBatch(Shape):
    number: int
    iterations_done: int
    iterations: int


class Progress(Shape):
    result: Result
    running: list[RunningBatch]
    seconds_left: float | None = Field(description="If the whole budget is spent.")
    last_event: int


class ChosenBatch(Shape):
    id: str
    number: int
    run_id: str
    run_number: int
    parameters: Vector
    first_iteration: int
    last_iteration: int
    reason: str
    parent_run_id: str | None = None


class Decision(Shape):
    number: int
    created_at: datetime
    seconds: float = Field(description="How long it took.")
    batches_spent: int
    stop_reason: str | None
    best: Estimate | None
    chosen: list[ChosenBatch]
    launch_cost: float | None = Field(
        default=None, description="The iterations that it took a launch to be worth."
    )


class SamplerDiagnostics(Shape):
    """How well the sampler explored the posterior behind one decision."""

    r_hat: float = Field(description="Near 1 if the chains agree, and larger if they do not.")
    effective_draws: float = Field(description="How many independent draws they are worth.")
    acceptance: float = Field(description="The share of proposals that were accepted.")


class DecisionDetail(Decision):
    maps: list[Map]
    diagnostics: SamplerDiagnostics | None = Field(
        default=None, description="Null with no belief, under `paper`, or if none were stored."
    )


class RunBelief(Estimate):
    run_number: int


class Belief(Shape):
    decision: int | None
    best: Estimate | None
    outdated: bool = Field(default=False, description=_OUTDATED)
    runs: list[RunBelief]
    maps: list[Map]


class StoredExplanation(Explanation):
    decision: int
    current: bool = Field(
        description="False if the campaign has changed or decided again since. It then gives no "
        "verdict."
    )


EventKind = Literal[
    "created",
    "edited",
    "paused",
    "resumed",
    "finished",
    "failed",
    "cancelled",
    "decided",
    "warning",
    "batch_chosen",
    "batch_submitted",
    "batch_held",
    "batch_started",
    "batch_lost",
    "batch_found",
    "batch_landed",
    "batch_failed",
    "batch_cancelled",
    "run_requested",
    "run_set_aside",
    "run_brought_back",
    "site_unreachable",
    "site_reachable",
]


class Event(Shape):
    number: int
    created_at: datetime
    kind: str = Field(description=f"{', '.join(get_args(EventKind))}, or one added later.")
    message: str
    batch_id: str | None
    actor: str | None = Field(description="Who acted; null for the service itself.")


class CampaignBrief(Shape):
    id: str
    name: str | None
    state: str
    stop_reason: str | None


class WebhookBody(Shape):
    """What a webhook is sent: an event, and its campaign as it then stood."""

    kind: str
    message: str
    created_at: datetime
    batch_id: str | None
    campaign: CampaignBrief
