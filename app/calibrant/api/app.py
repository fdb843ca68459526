"""The FastAPI application."""

from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI

from calibrant.api import campaigns
from calibrant.api.access import needs
from calibrant.api.problems import answer_errors_as_problems
from calibrant.campaigns import reads
from calibrant.campaigns.service import Service
from calibrant.errors import Unavailable


def create_app(service: Service) -> FastAPI:
    app = FastAPI(title="Calibrant", version=version("calibrant"), openapi_url=None)
    app.state.service = service
    answer_errors_as_problems(app)
    app.include_router(campaigns.router)

    @app.get("/healthz")
    async def is_alive() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/readyz")
    def is_ready() -> dict[str, str]:
        try:
            reads.campaigns(service, limit=1)
        except Unavailable:
            # Anyone may ask, so the answer does not say where the database is.
            raise Unavailable("The database cannot be used.") from None
        return {"status": "ok"}

    @app.get("/openapi.json", include_in_schema=False, dependencies=[Depends(needs("viewer"))])
    def describe_api() -> dict[str, Any]:
        return app.openapi()

    return app
