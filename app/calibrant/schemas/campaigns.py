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
    id: str = Field(description="Its id.")
    name: str | None = Field(description="Its name, if it has one.")
    state: str = Field(description="queued, running, paused, finished, failed or cancelled.")
    stop_reason: str | None = Field(description="calibrated, converged, unreachable or budget.")
    batches: int = Field(description="The budget spent, rounded up.")
    iterations: int = Field(default=0, description="The budget spent, in iterations.")
    max_batches: int = Field(description="The budget, in batches of full length.")
    best: Estimate | None = Field(
        description="The best values so far. Null until a run has given results."
    )
    outdated: bool = Field(default=False, description=_OUTDATED)
    error: str | None = Field(description="Why it failed.")
    error_code: str | None = _code(FailureCode)
    waiting_for: str | None = Field(
        default=None, description="What it is waiting for, in words. Null if nothing holds it up."
    )
    waiting_code: str | None = _code(WaitCode)
    model: str | None = Field(default=None, description="The registered model's name.")
    site: str | None = Field(default=None, description="Null if callers run its batches.")
    horizon: int | None = Field(
        default=None, description="The iteration that `best` is about; null for the long run."
    )
    goal: str = Field(default="targets", description="targets or fit.")
    disk_bytes: int | None = Field(
        default=None, description="Of the runs' folders. It is measured under warm starts."
    )
    decisions: int = Field(default=0, description="How many decisions it has made.")
    created_by: str | None = Field(
        default=None, description="The name of the token that created it, if one did."
    )
    created_at: datetime = Field(description="When it was made.")
    ended_at: datetime | None = Field(default=None, description="When it ended. Null until then.")
    tags: list[str] = Field(default=[], description="Words to find it by.")
    notes: str | None = Field(default=None, description="What people have noted on it.")
    archived: bool = Field(default=False, description="Whether it is left out of lists.")


class RunningBatch(Shape):
    number: int = Field(description="Its place among the campaign's batches, from 1.")
    iterations_done: int = Field(description="The iterations that have been stored so far.")
    iterations: int = Field(description="The iterations that it will have.")


class Progress(Shape):
    result: Result = Field(description="The campaign as it stands.")
    running: list[RunningBatch] = Field(description="Its batches that are running.")
    seconds_left: float | None = Field(description="If the whole budget is spent.")
    last_event: int = Field(description="The number of its latest event.")


class ChosenBatch(Shape):
    id: str = Field(description="Its id.")
    number: int = Field(description="Its place among the campaign's batches, from 1.")
    run_id: str = Field(description="The id of its run.")
    run_number: int = Field(description="The number of its run in the campaign.")
    parameters: Vector = Field(description="The parameters' values, by name.")
    first_iteration: int = Field(description="The first iteration of the batch, counted from 1.")
    last_iteration: int = Field(description="The last iteration of the batch, which is included.")
    reason: str = Field(description="Why it was chosen, in a sentence.")
    parent_run_id: str | None = Field(
        default=None, description="The run whose state it begins from, in a warm start."
    )


class Decision(Shape):
    number: int = Field(description="Its place among the campaign's decisions, from 1.")
    created_at: datetime = Field(description="When it was made.")
    seconds: float = Field(description="How long it took.")
    batches_spent: int = Field(description="The budget that had been spent by then.")
    stop_reason: str | None = Field(
        description="calibrated, converged, unreachable or budget. Null if there is none yet."
    )
    best: Estimate | None = Field(
        description="The best values so far. Null until a run has given results."
    )
    chosen: list[ChosenBatch] = Field(description="The batches that it chose to run next.")
    launch_cost: float | None = Field(
        default=None, description="The iterations that it took a launch to be worth."
    )


class SamplerDiagnostics(Shape):
    """How well the sampler explored the posterior behind one decision."""

    r_hat: float = Field(description="Near 1 if the chains agree, and larger if they do not.")
    effective_draws: float = Field(description="How many independent draws they are worth.")
    acceptance: float = Field(description="The share of proposals that were accepted.")


class DecisionDetail(Decision):
    maps: list[Map] = Field(description="Slices of the estimated misfit, for drawing.")
    diagnostics: SamplerDiagnostics | None = Field(
        default=None, description="Null with no estimates, under `paper`, or if none were stored."
    )


class RunBelief(Estimate):
    run_number: int = Field(description="The number of its run in the campaign.")


class Belief(Shape):
    decision: int | None = Field(
        description="The number of the decision that it comes from. Null before the first."
    )
    best: Estimate | None = Field(
        description="The best values so far. Null until a run has given results."
    )
    outdated: bool = Field(default=False, description=_OUTDATED)
    runs: list[RunBelief] = Field(description="The estimate for each run.")
    maps: list[Map] = Field(description="Slices of the estimated misfit, for drawing.")


class StoredExplanation(Explanation):
    decision: int = Field(description="The number of the decision that it explains.")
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
    number: int = Field(description="It rises with each event, and can be given as `cursor`.")
    created_at: datetime = Field(description="When it was made.")
    kind: str = Field(description=f"{', '.join(get_args(EventKind))}, or one added later.")
    message: str = Field(description="What happened, in words.")
    batch_id: str | None = Field(description="The batch that it is about, if any.")
    actor: str | None = Field(description="Who acted; null for the service itself.")


class CampaignBrief(Shape):
    id: str = Field(description="Its id.")
    name: str | None = Field(description="Its name, if it has one.")
    state: str = Field(description="queued, running, paused, finished, failed or cancelled.")
    stop_reason: str | None = Field(
        description="calibrated, converged, unreachable or budget. Null if there is none yet."
    )


class WebhookBody(Shape):
    """What a webhook is sent: an event, and its campaign as it then stood."""

    kind: str = Field(description="The kind of the event.")
    message: str = Field(description="What happened, in words.")
    created_at: datetime = Field(description="When it was made.")
    batch_id: str | None = Field(description="The batch that it is about, if any.")
    campaign: CampaignBrief = Field(description="The campaign that it happened to.")
