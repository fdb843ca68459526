"""The routes under /api/v1/campaigns."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from calibrant.api.access import TheService, needs
from calibrant.campaigns import lifecycle, reads, shapes
from calibrant.campaigns.shapes import Page, Result
from calibrant.files.campaign_file import parse_json
from calibrant.files.text import LARGEST_DEFINITION, decode
from calibrant.spec.campaign import CampaignSpec

router = APIRouter(prefix="/api/v1/campaigns", dependencies=[Depends(needs("viewer"))])

_OPERATOR = [Depends(needs("operator"))]
_ADMIN = [Depends(needs("admin"))]
_JSON_OBJECT = {"required": True, "content": {"application/json": {"schema": {"type": "object"}}}}


@dataclass(frozen=True)
class _Paging:
    cursor: Annotated[int, Query(ge=0, lt=2**31, description="`next` of the page before")] = 0
    limit: Annotated[int, Query(ge=1, le=1000)] = reads.PAGE_SIZE


Paging = Annotated[_Paging, Depends()]


async def _spec(request: Request) -> CampaignSpec:
    """Read here and not by FastAPI, which would parse the body before it checks the token."""
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_DEFINITION:
            raise HTTPException(413, "The body is over 1 MiB, which is too large for a campaign.")
    return CampaignSpec.parse(parse_json(decode(body)))


@router.post("", status_code=201, dependencies=_ADMIN, openapi_extra={"requestBody": _JSON_OBJECT})
def create_campaign(
    service: TheService, spec: Annotated[CampaignSpec, Depends(_spec)], response: Response
) -> Result:
    """Create and queue a campaign. It names a command to run, so this needs the admin role."""
    campaign_id = lifecycle.create(service, spec)
    response.headers["Location"] = f"{router.prefix}/{campaign_id}"
    return reads.result(service, campaign_id)


@router.get("")
def list_campaigns(service: TheService, page: Paging) -> Page[Result]:
    return reads.campaigns(service, page.cursor, page.limit)


@router.get("/{campaign_id}")
def get_campaign(service: TheService, campaign_id: str) -> Result:
    return reads.result(service, campaign_id)


@router.get("/{campaign_id}/runs")
def list_runs(service: TheService, campaign_id: str, page: Paging) -> Page[shapes.Run]:
    return reads.runs(service, campaign_id, page.cursor, page.limit)


@router.get("/{campaign_id}/decisions")
def list_decisions(service: TheService, campaign_id: str, page: Paging) -> Page[shapes.Decision]:
    return reads.decisions(service, campaign_id, page.cursor, page.limit)


@router.get("/{campaign_id}/belief")
def get_belief(service: TheService, campaign_id: str) -> shapes.Belief:
    return reads.belief(service, campaign_id)


@router.get("/{campaign_id}/events")
def list_events(service: TheService, campaign_id: str, page: Paging) -> Page[shapes.Event]:
    return reads.events(service, campaign_id, page.cursor, page.limit)


@router.post("/{campaign_id}/pause", dependencies=_OPERATOR)
def pause_campaign(service: TheService, campaign_id: str) -> Result:
    """Start nothing more. Batches that are running will land."""
    lifecycle.pause(service, campaign_id)
    return reads.result(service, campaign_id)


@router.post("/{campaign_id}/resume", dependencies=_OPERATOR)
def resume_campaign(service: TheService, campaign_id: str) -> Result:
    """Carry on after a pause or a failure."""
    lifecycle.resume(service, campaign_id)
    return reads.result(service, campaign_id)


@router.post("/{campaign_id}/cancel", dependencies=_OPERATOR)
def cancel_campaign(service: TheService, campaign_id: str) -> Result:
    """End the campaign and its running models."""
    lifecycle.cancel(service, campaign_id)
    return reads.result(service, campaign_id)
