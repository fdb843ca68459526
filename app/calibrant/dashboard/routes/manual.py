"""The manual: a static site that is built into this package when Calibrant is installed."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles

from calibrant.errors import NotFound

router = APIRouter()

SITE = Path(__file__).parents[1] / "manual"


@router.get("/manual")
def manual_home() -> Response:
    """The site's links are relative, so they need the slash."""
    return RedirectResponse("/manual/")


@router.get("/manual/{path:path}")
async def manual_file(request: Request, path: str) -> Response:
    if not SITE.is_dir():
        raise NotFound("The manual has not been built. Run `make docs` in Calibrant's folder.")
    response = await StaticFiles(directory=SITE, html=True).get_response(path, request.scope)
    response.headers["Cache-Control"] = "private, no-cache"  # kept, but checked by its ETag
    return response
