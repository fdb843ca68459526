"""Creating, reading and steering campaigns."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from calibrant import schemas
from calibrant.api import openapi
from calibrant.api.auth import OPERATOR, TheService, Who, check_role
from calibrant.api.request_bodies import (
    AnyJson,
    Budget,
    CampaignId,
    IdempotencyKey,
    Paging,
    RunKey,
    read,
    takes,
)
from calibrant.schemas import Page, Result
from calibrant.service.campaigns import creation, edits, lifecycle
from calibrant.service.campaigns.labels import Filter
from calibrant.service.queries import progress, reads
from calibrant.spec.campaign import CampaignSpec, StartFrom
from calibrant.spec.earlier_runs import EarlierRun
from calibrant.spec.parameters import Parameter
from calibrant.spec.targets import Target

router = APIRouter(prefix="/campaigns", tags=["Campaigns"])

State = Literal["queued", "running", "paused", "finished", "failed", "cancelled"]

_OR_THE_MODELS = "Required, unless a registered model's are to be used."


class EarlierWork(StartFrom):
    runs: list[EarlierRun] = Field([], description="Runs that were made by hand.")


class Campaign(CampaignSpec):
    """A campaign, as its file would give it."""

    parameters: dict[str, Parameter] = Field({}, description=_OR_THE_MODELS)
    targets: dict[str, Target] = Field({}, description=_OR_THE_MODELS)
    start_from: EarlierWork | None = Field(None, description="Earlier runs to learn from.")


@router.post(
    "", status_code=201, dependencies=OPERATOR, openapi_extra=takes(Campaign, openapi.CAMPAIGN)
)
def create_campaign(
    service: TheService, who: Who, data: AnyJson, response: Response, key: IdempotencyKey = None
) -> Result:
    """Create and queue a campaign.

    `model` is a registered model's name, or is left out so that callers run the batches. Only an
    admin may give a model's definition in its place.
    """
    if creation.names_files(data):
        check_role(who, "admin", "Naming a command or a file")
    campaign_id = creation.create(service, data, key or None)
    response.headers["Location"] = f"/api/v1/campaigns/{campaign_id}"
    return reads.result(service, campaign_id)


@router.get("")
def list_campaigns(
    service: TheService,
    page: Paging,
    state: Annotated[
        State | Literal["any"], Query(description="Only those in this state.")
    ] = "any",
    order: Annotated[
        Literal["oldest", "newest"], Query(description="Which come first.")
    ] = "oldest",
    name: Annotated[str | None, Query(description="Only those of this name, in any case.")] = None,
    tag: Annotated[
        list[str], Query(max_length=20, description="Only those with this tag. It may be repeated.")
    ] = [],  # noqa: B006
    model: Annotated[str | None, Query(description="Only those of this registered model.")] = None,
    search: Annotated[
        str, Query(description="Words that must each be in its name, tags, notes, model or id.")
    ] = "",
    archived: Annotated[
        Literal["false", "true", "any"], Query(description="Whether to list archived campaigns.")
    ] = "false",
) -> Page[Result]:
    """The campaigns that match every filter that is given."""
    is_archived = None if archived == "any" else archived == "true"
    only = Filter(None if state == "any" else state, name, tuple(tag), model, search, is_archived)
    return reads.campaigns(service, page.cursor, page.limit, only, order == "newest")


@router.get("/{campaign_id}")
def get_campaign(service: TheService, campaign_id: CampaignId) -> Result:
    return reads.result(service, campaign_id)


@router.get("/{campaign_id}/definition")
def get_definition(service: TheService, who: Who, campaign_id: CampaignId) -> dict[str, Any]:
    """What would create the campaign again. Only an admin sees a model that is not registered."""
    return reads.definition(service, campaign_id, whole=who.may("admin"))


@router.get("/{campaign_id}/progress")
def get_progress(service: TheService, campaign_id: CampaignId) -> schemas.Progress:
    return progress.progress(service, campaign_id)


@router.get("/{campaign_id}/runs")
def list_runs(service: TheService, campaign_id: CampaignId, page: Paging) -> Page[schemas.Run]:
    return reads.runs(service, campaign_id, page.cursor, page.limit)


@router.get("/{campaign_id}/runs/{run}")
def get_run(service: TheService, campaign_id: CampaignId, run: RunKey) -> schemas.RunDetail:
    """By its id or its number, with its rows and fitted curves."""
    return reads.run(service, campaign_id, run)


@router.get("/{campaign_id}/decisions")
def list_decisions(
    service: TheService, campaign_id: CampaignId, page: Paging
) -> Page[schemas.Decision]:
    return reads.decisions(service, campaign_id, page.cursor, page.limit)


@router.get("/{campaign_id}/decisions/{number}")
def get_decision(
    service: TheService,
    campaign_id: CampaignId,
    number: Annotated[int, Path(ge=1, description="The decision's number.")],
) -> schemas.DecisionDetail:
    """With its maps of the misfit and of the knowledge gradient, and its sampler's diagnostics."""
    return reads.decision(service, campaign_id, number)


@router.get("/{campaign_id}/belief")
def get_belief(service: TheService, campaign_id: CampaignId) -> schemas.Belief:
    """The estimates at the best values and at each run, as the last decision stored them."""
    return reads.belief(service, campaign_id)


@router.post("/{campaign_id}/pause", dependencies=OPERATOR)
def pause_campaign(service: TheService, campaign_id: CampaignId) -> Result:
    """Start nothing more. Batches that are running will finish."""
    lifecycle.pause(service, campaign_id)
    return reads.result(service, campaign_id)


@router.post("/{campaign_id}/resume", dependencies=OPERATOR)
def resume_campaign(service: TheService, campaign_id: CampaignId) -> Result:
    """Carry on after a pause or a failure."""
    lifecycle.resume(service, campaign_id)
    return reads.result(service, campaign_id)


@router.post("/{campaign_id}/cancel", dependencies=OPERATOR)
def cancel_campaign(service: TheService, campaign_id: CampaignId) -> Result:
    """End the campaign and its running models."""
    lifecycle.cancel(service, campaign_id)
    return reads.result(service, campaign_id)


@router.post(
    "/{campaign_id}/budget", dependencies=OPERATOR, openapi_extra=takes(Budget, {"max_batches": 40})
)
def set_budget(
    service: TheService, campaign_id: CampaignId, budget: Annotated[Budget, read(Budget)]
) -> Result:
    """Set any of these keys of `search`. A campaign that ended for lack of budget carries on."""
    edits.set_budget(service, campaign_id, budget.model_dump(exclude_unset=True))
    return reads.result(service, campaign_id)
