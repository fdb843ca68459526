"""The two routes that need no credential. So they say nothing of where things are."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from calibrant.api.openapi import PROBLEM, REFUSALS
from calibrant.api.problem_details import problem
from calibrant.errors import Unavailable
from calibrant.service.periodic.health import readiness

router = APIRouter(tags=["Health"])

_FAULTS = {
    "database": "The database cannot be used.",
    "broker": "The broker cannot be reached.",
    "sweep": "No scheduler has run recently.",
}
_NOT_READY = {"description": "`detail` says which part is not.", "content": PROBLEM}
Parts = Annotated[Literal["all", "database"], Query(description="Which parts to check.")]


class Health(BaseModel):
    status: str = Field(description="Always ok: a failed check answers 503.")


@router.get("/healthz")
async def is_alive() -> Health:
    """The process is up."""
    return Health(status="ok")


@router.get("/readyz", response_model=Health, responses={422: REFUSALS[422], 503: _NOT_READY})
def is_ready(request: Request, only: Parts = "all") -> Health | JSONResponse:
    """The database and the broker answer, and a scheduler is sweeping.

    The API itself needs only the database, so a load balancer should ask for `only=database`.
    """
    state = request.app.state
    checks = readiness(state.service, state.ping_broker, only_database=only == "database")
    faults = [_FAULTS[part] for part, is_well in checks.items() if not is_well]
    return problem(503, Unavailable(" ".join(faults))) if faults else Health(status="ok")
