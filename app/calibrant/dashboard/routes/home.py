"""The pages about the whole service: its campaigns, and its sites and workers."""

from dataclasses import replace
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response

from calibrant.api.auth import TheService
from calibrant.api.routes.campaigns import State
from calibrant.dashboard.forms import go_to
from calibrant.dashboard.render import page
from calibrant.service.admin import sites
from calibrant.service.campaigns.labels import Filter
from calibrant.service.periodic import heartbeats
from calibrant.service.queries import overview, reads

router = APIRouter()

Cursor = Annotated[int, Query(ge=0, lt=2**31)]
_CAMPAIGNS_A_PAGE = 30


@router.get("/")
def campaigns_page(
    request: Request,
    service: TheService,
    state: State | None = None,
    before: Cursor = 0,
    search: str = "",
    tag: str = "",
    archived: bool = False,
) -> Response:
    # A search looks in the archive too.
    is_archived = True if archived else None if search.strip() or tag else False
    only = Filter(tags=(tag,) if tag else (), search=search, archived=is_archived)
    chosen = {"state": state, "search": search, "tag": tag, "archived": "1" if archived else None}

    def address(**changed: object) -> str:
        query = urlencode({key: value for key, value in (chosen | changed).items() if value})
        return f"/?{query}" if query else "/"

    listed = replace(only, state=state)
    in_archive = overview.campaigns_by_state(service, replace(only, archived=True))
    return page(
        request,
        "campaigns.html",
        campaigns=reads.campaigns(service, before, _CAMPAIGNS_A_PAGE, listed, newest_first=True),
        counts=overview.campaigns_by_state(service, only),
        archived_count=sum(in_archive.values()),
        address=address,
        before=before,
        chosen=chosen,
    )


@router.get("/campaigns")
def campaigns_by_their_own_name() -> Response:
    return go_to("/")


@router.get("/sites")
def sites_page(request: Request, service: TheService) -> Response:
    return page(
        request,
        "sites.html",
        sites=sites.sites(service),
        workers=heartbeats.workers(service),
    )
