"""The FastAPI application."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from anyio import to_thread
from fastapi import FastAPI

from calibrant.api import metrics, openapi
from calibrant.api.grouping import Grouped
from calibrant.api.middleware import AccessMiddleware
from calibrant.api.problem_details import ErrorPage, answer_errors
from calibrant.api.routes import admin, answers, batches, campaigns, edits, events, health, run_data
from calibrant.service.admin import tokens
from calibrant.service.batches import leases
from calibrant.service.context import Service

_THREADS = 12  # more would only queue for the interpreter and for connections
_DESCRIPTION = """Calibrates slow, noisy simulators.

Send `Authorization: Bearer TOKEN`. A `viewer` reads; an `operator` also runs campaigns on \
registered models, or with none; an `admin` also defines commands, sites, tokens and webhooks. \
Errors are RFC 9457 problem details."""


def create_app(
    service: Service, ping_broker: Callable[[], None], error_page: ErrorPage | None = None
) -> FastAPI:
    app = FastAPI(
        title="Calibrant",
        version=version("calibrant"),
        description=_DESCRIPTION,
        openapi_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        webhooks=openapi.webhooks,
    )
    app.state.service, app.state.ping_broker = service, ping_broker
    app.state.look_up_token = Grouped(partial(tokens.principals_of, service))
    app.state.store_rows = Grouped(partial(leases.tell_all, service))
    app.add_middleware(
        AccessMiddleware, service.settings.requests_per_second, answer_errors(app, error_page)
    )
    metrics.install(app, service)
    for routes in (campaigns, edits, run_data, events, batches, answers, admin):
        app.include_router(
            routes.router,
            prefix="/api/v1",
            dependencies=[openapi.TOKEN],
            responses=openapi.REFUSALS,
        )
    app.include_router(health.router)

    @app.get("/openapi.json", include_in_schema=False)
    def describe_api() -> dict[str, Any]:
        return openapi.document(app)

    return app


@asynccontextmanager
async def _lifespan(_app: FastAPI) -> AsyncIterator[None]:
    to_thread.current_default_thread_limiter().total_tokens = _THREADS
    yield
