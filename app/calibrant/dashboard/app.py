"""The API with the dashboard's pages beside it."""

from collections.abc import Callable
from importlib import import_module
from pkgutil import iter_modules

from fastapi import FastAPI

from calibrant.api.app import create_app
from calibrant.dashboard import assets, routes
from calibrant.dashboard.render import error_page
from calibrant.service.context import Service


def create_app_with_pages(service: Service, ping_broker: Callable[[], None]) -> FastAPI:
    app = create_app(service, ping_broker, error_page)
    pages = [
        import_module(f"{routes.__name__}.{each.name}") for each in iter_modules(routes.__path__)
    ]
    routers = [module.router for module in (assets, *pages)]
    # /campaigns/new must come before /campaigns/{id}.
    for router in sorted(routers, key=lambda router: "{" in router.prefix):
        app.include_router(router, include_in_schema=False)
    return app
