"""The API with the dashboard's pages beside it."""

from collections.abc import Callable

from fastapi import FastAPI

from calibrant.api.app import create_app
from calibrant.dashboard import assets
from calibrant.dashboard.render import error_page
from calibrant.dashboard.routes import (
    actions,
    api_reference,
    campaign,
    home,
    new_campaign,
    sign_in,
    what_if,
)
from calibrant.service.context import Service


def create_app_with_pages(service: Service, ping_broker: Callable[[], None]) -> FastAPI:
    app = create_app(service, ping_broker, error_page)
    # /campaigns/new comes before /campaigns/{id}.
    for routes in (assets, sign_in, home, api_reference, new_campaign, campaign, actions, what_if):
        app.include_router(routes.router, include_in_schema=False)
    return app
