"""Static files. Each address changes with its file, so a browser may keep what it gets for good."""

import gzip
import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response

from calibrant.errors import NotFound

router = APIRouter()

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FOR_GOOD = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    if (path := _files().get(name)) is None:
        raise NotFound(f'There is no file "{name}".')
    media_type = _MEDIA_TYPES[path.suffix]
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_packed(path), 200, _FOR_GOOD | {"Content-Encoding": "gzip"}, media_type)
    return Response(path.read_bytes(), 200, _FOR_GOOD, media_type)


@cache
def address(name: str) -> str:
    with _files()[name].open("rb") as file:
        return f"/static/{name}?v={hashlib.file_digest(file, 'sha256').hexdigest()[:12]}"


def text(name: str) -> str:
    """For the sign-in page, which may fetch nothing."""
    return _files()[name].read_text(encoding="utf-8")


@cache
def _files() -> dict[str, Path]:
    plotly = find_spec("plotly")  # found, not imported: an idle server stays small
    assert plotly is not None and plotly.origin is not None
    library = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    own = Path(__file__).with_name("static").iterdir()
    return {path.name: path for path in (library, *own) if path.suffix in _MEDIA_TYPES}


@cache
def _packed(path: Path) -> bytes:
    return gzip.compress(path.read_bytes(), compresslevel=3)
