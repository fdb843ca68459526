"""A campaign's events: as pages, or as they happen."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from calibrant.api.auth import TheService, authenticate
from calibrant.api.request_bodies import CampaignId, Paging
from calibrant.errors import NotFound, Unavailable
from calibrant.schemas import Event, Page
from calibrant.service.context import Service
from calibrant.service.queries import reads

router = APIRouter(tags=["Campaigns"])

_STREAM = "text/event-stream"
_LOOK_SECONDS = 0.5
_KEEP_ALIVE_SECONDS = 10
_AS_A_STREAM = {"content": {_STREAM: {"schema": {"type": "string"}}}}
_ENDED = {"description": "To a stream: the campaign has ended, and every event has been sent."}


@router.get(
    "/campaigns/{campaign_id}/events",
    response_model=Page[Event],
    responses={200: _AS_A_STREAM, 204: _ENDED},
)
def list_events(
    request: Request,
    service: TheService,
    campaign_id: CampaignId,
    page: Paging,
    last_seen: Annotated[
        int,
        Header(
            alias="Last-Event-ID",
            ge=0,
            lt=2**31,
            description="The last event that a stream has had.",
        ),
    ] = 0,
) -> Page[Event] | Response:
    """What has happened, in words.

    With `Accept: text/event-stream` they come as server-sent events, from after `Last-Event-ID`
    or `cursor`, until the campaign has ended.
    """
    if _STREAM not in request.headers.get("accept", ""):
        return reads.events(service, campaign_id, page.cursor, page.limit)
    seen = last_seen or page.cursor
    if reads.has_ended(service, campaign_id) and not reads.events(service, campaign_id, seen).items:
        return Response(status_code=204)  # after a 200, a browser would reconnect for ever
    lines = _stream(request, service, campaign_id, seen)
    return StreamingResponse(lines, media_type=_STREAM, headers={"X-Accel-Buffering": "no"})


async def _stream(
    request: Request, service: Service, campaign_id: str, seen: int
) -> AsyncIterator[str]:
    yield "retry: 2000\n\n"
    checked_at = time.monotonic()
    try:
        while not service.stopping.is_set():
            ended = await run_in_threadpool(reads.has_ended, service, campaign_id)
            page = await run_in_threadpool(reads.events, service, campaign_id, seen)
            for event in page.items:
                seen = event.number
                # Unnamed, so that a browser's `onmessage` gets every kind, later ones too.
                yield f"id: {seen}\ndata: {event.model_dump_json()}\n\n"
            if page.next is not None:
                continue
            if ended:
                return
            if time.monotonic() - checked_at > _KEEP_ALIVE_SECONDS:
                if await authenticate(request) is None:
                    return
                checked_at = time.monotonic()
                yield ": still here\n\n"
            await asyncio.sleep(_LOOK_SECONDS)
    except (Unavailable, NotFound):
        return  # the caller reconnects, and carries on from its last id
