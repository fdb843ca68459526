"""Correcting, labelling and deleting a campaign, and what a change would cost."""

from functools import partial
from typing import Annotated, Any, Self

from fastapi import APIRouter, Query
from pydantic import Field, model_validator

from calibrant import schemas
from calibrant.api import openapi
from calibrant.api.auth import OPERATOR, TheService, Who
from calibrant.api.request_bodies import (
    AnyJson,
    CampaignId,
    RunKey,
    Vector,
    VerificationRequest,
    read,
    takes,
)
from calibrant.schemas import Result
from calibrant.schemas.edits import Labels
from calibrant.service.campaigns import deletion, manual_runs, patches, previews
from calibrant.service.context import Service
from calibrant.service.queries import reads
from calibrant.spec.validation import Table

router = APIRouter(prefix="/campaigns/{campaign_id}", tags=["Campaigns"])

Pause = Annotated[
    bool, Query(description="Pause the campaign, so that its estimates change but no batch starts.")
]
_Parts = dict[str, dict[str, Any] | None] | None
_TOLERANCE = {"targets": {"home_time": {"tolerance": 0.1}}}


class CampaignPatch(Labels):
    """Only the parts that change, as in JSON Merge Patch. Null removes a key."""

    name: str | None = Field(None, description="A new name.")
    targets: _Parts = Field(
        None,
        description="By name: a new target, the keys of one that change, or null to remove it. To "
        "rename one, remove it and add it with its old name as `column`. A series' `observed` is "
        "replaced whole.",
    )
    forecasts: _Parts = Field(None, description="By name, in the same way as targets.")
    parameters: _Parts = Field(None, description="By name: the bounds and other keys that change.")
    constraints: list[str] | None = Field(
        None, description="All of them. Only an admin may remove one from a campaign with a model."
    )
    search: dict[str, Any] | None = Field(
        None, description="The budget, goal, horizon and burn-in."
    )
    model: dict[str, Any] | None = Field(
        None, description="How output is read. Only an admin may change `output`."
    )
    prior_information: _Parts = Field(None, description="By name, in the same way as targets.")
    regularisation: dict[str, Any] | None = Field(None, description="Its keys that change.")
    start_from: None = Field(None, description="Null goes on without the earlier work.")


class PreviewRequest(Table):
    """Exactly one change."""

    called = "the body"

    edit: dict[str, Any] | None = Field(None, description="The body of a PATCH.")
    exclude: int | str | None = Field(None, description="A run's number or id.")
    include: int | str | None = Field(None, description="A run's number or id.")
    verify: VerificationRequest | None = Field(None, description="A verification to ask for.")
    run: Vector | None = Field(None, description="A run to ask for.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("give exactly one of edit, exclude, include, verify and run.")
        return self


def _acting(service: Service, campaign_id: str, pause: bool) -> Service:
    return previews.pausing(service, campaign_id) if pause else service


@router.patch("", dependencies=OPERATOR, openapi_extra=takes(CampaignPatch, _TOLERANCE))
def edit_campaign(
    service: TheService, who: Who, campaign_id: CampaignId, changes: AnyJson, pause: Pause = False
) -> Result:
    """Correct or label a campaign. Every run is kept, and none is run again.

    After a change to targets, bounds or how output is read, `best` is null until a worker has
    computed it again. A finished campaign then carries on within its budget, and so does one that
    had stopped because its output could not be read.
    """
    patches.patch(_acting(service, campaign_id, pause), campaign_id, changes, who.may("admin"))
    return reads.result(service, campaign_id)


@router.delete("", status_code=204, dependencies=OPERATOR)
def delete_campaign(service: TheService, who: Who, campaign_id: CampaignId) -> None:
    """Delete a campaign that is not running, with its runs and their files. It cannot be undone.

    An operator may delete their own campaigns, and an admin any.
    """
    deletion.delete_campaign(service, campaign_id, who.may("admin"))


@router.post("/runs/{run}/exclude", dependencies=OPERATOR)
def exclude_run(
    service: TheService, campaign_id: CampaignId, run: RunKey, pause: Pause = False
) -> Result:
    """Leave a run out of the estimates. Its values stay stored. A finished campaign carries on."""
    manual_runs.set_aside(_acting(service, campaign_id, pause), campaign_id, run)
    return reads.result(service, campaign_id)


@router.post("/runs/{run}/include", dependencies=OPERATOR)
def include_run(
    service: TheService, campaign_id: CampaignId, run: RunKey, pause: Pause = False
) -> Result:
    """Count an excluded run again. A finished campaign carries on."""
    manual_runs.set_aside(_acting(service, campaign_id, pause), campaign_id, run, aside=False)
    return reads.result(service, campaign_id)


@router.post(
    "/preview", dependencies=OPERATOR, openapi_extra=takes(PreviewRequest, {"run": openapi.VECTOR})
)
def preview_change(
    service: TheService,
    who: Who,
    campaign_id: CampaignId,
    body: Annotated[PreviewRequest, read(PreviewRequest)],
) -> schemas.Preview:
    """What a change would do, and how long it might run the model. It changes nothing."""
    change: previews.Change
    if body.edit is not None:
        change = partial(
            patches.patch, campaign_id=campaign_id, changes=body.edit, is_admin=who.may("admin")
        )
    elif body.verify is not None:
        change = partial(
            manual_runs.request_verification, campaign_id=campaign_id, batches=body.verify.batches
        )
    elif body.run is not None:
        change = partial(
            manual_runs.request_run, campaign_id=campaign_id, parameters=body.run.parameters
        )
    else:
        aside = body.exclude is not None
        run = str(body.exclude if aside else body.include)
        change = partial(manual_runs.set_aside, campaign_id=campaign_id, run_key=run, aside=aside)
    return previews.preview(service, campaign_id, change)
