"""The two routes that need no credential. So they say nothing of where things are."""

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from calibrant.api.openapi import PROBLEM
from calibrant.api.problem_details import problem
from calibrant.errors import Unavailable
from calibrant.service.periodic.health import readiness

router = APIRouter(tags=["Health"])

_FAULTS = {
    "database": "The database cannot be used.",
    "broker": "The broker cannot be reached.",
    "sweep": "No scheduler has swept lately.",
}
_NOT_READY = {"description": "`detail` says which part is not.", "content": PROBLEM}


class Health(BaseModel):
    status: str


@router.get("/healthz")
async def is_alive() -> Health:
    """The process is up."""
    return Health(status="ok")


@router.get("/readyz", response_model=Health, responses={503: _NOT_READY})
def is_ready(request: Request) -> Health | JSONResponse:
    """The database and the broker answer, and a scheduler is sweeping."""
    checks = readiness(request.app.state.service, request.app.state.ping_broker)
    faults = [_FAULTS[part] for part, is_well in checks.items() if not is_well]
    return problem(503, Unavailable(" ".join(faults))) if faults else Health(status="ok")
