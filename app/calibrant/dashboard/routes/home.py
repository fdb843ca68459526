"""The pages about the whole service: its campaigns, and its sites and workers."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from calibrant.api.auth import TheService
from calibrant.api.routes.campaigns import State
from calibrant.dashboard.forms import go_to
from calibrant.dashboard.render import page
from calibrant.service.admin import models, sites
from calibrant.service.campaigns.labels import Filter
from calibrant.service.periodic import heartbeats
from calibrant.service.queries import overview, reads

router = APIRouter()

Cursor = Annotated[int, Query(ge=0, lt=2**31)]
_CAMPAIGNS_A_PAGE = 30


@router.get("/")
def campaigns_page(
    request: Request, service: TheService, state: State | None = None, before: Cursor = 0
) -> Response:
    return page(
        request,
        "campaigns.html",
        campaigns=reads.campaigns(
            service, before, _CAMPAIGNS_A_PAGE, Filter(state), newest_first=True
        ),
        counts=overview.campaigns_by_state(service, Filter()),
        state=state,
        before=before,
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
        models=models.models(service),
    )
