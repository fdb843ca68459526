"""The API with the dashboard's pages beside it."""

from collections.abc import Callable

from fastapi import FastAPI

from calibrant.api.app import create_app
from calibrant.campaigns.service import Service
from calibrant.dashboard import assets
from calibrant.dashboard.rendering import error_page
from calibrant.dashboard.routes import (
    campaign,
    new_campaign,
    overviews,
    reference,
    sign_in,
    steering,
    what_if,
)


def create_app_with_pages(service: Service, ping_broker: Callable[[], None]) -> FastAPI:
    app = create_app(service, ping_broker, error_page)
    # /campaigns/new comes before /campaigns/{id}.
    for routes in (
        assets,
        sign_in,
        overviews,
        reference,
        new_campaign,
        campaign,
        steering,
        what_if,
    ):
        app.include_router(routes.router, include_in_schema=False)
    return app
