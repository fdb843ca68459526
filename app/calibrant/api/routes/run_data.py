"""What runs left beside their targets' values: other outputs, and files."""

import os
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Annotated, BinaryIO
from urllib.parse import quote

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse

from calibrant import schemas
from calibrant.api.auth import TheService
from calibrant.api.request_bodies import CampaignId, Paging, RunKey
from calibrant.schemas import Page
from calibrant.service.queries import outputs, run_files

router = APIRouter(prefix="/campaigns/{campaign_id}", tags=["Campaigns"])

# Whatever a model wrote, a browser must save it and not run it.
_BYTES = "application/octet-stream"
_PIECE = 2**18


@router.get("/outputs")
def list_stored_outputs(
    service: TheService, campaign_id: CampaignId, page: Paging
) -> Page[schemas.StoredOutput]:
    """The outputs that are stored beside the targets, as the latest run has them."""
    return page.of(outputs.stored_outputs(service, campaign_id))


@router.get("/runs/{run}/outputs")
def list_run_outputs(
    service: TheService, campaign_id: CampaignId, run: RunKey, page: Paging
) -> Page[schemas.Row]:
    """The values of those outputs in one run, with a row for each iteration."""
    return page.of(outputs.run_outputs(service, campaign_id, run))


@router.get("/runs/{run}/files")
def list_run_files(
    service: TheService,
    campaign_id: CampaignId,
    run: RunKey,
    folder: Annotated[str, Query(description="A folder inside the run's own.")] = "",
    cursor: Annotated[str, Query(description="`next` of the page before.")] = "",
) -> schemas.RunFiles:
    """One folder of a run, 1,000 entries at a time. `note` says if some files are elsewhere."""
    return run_files.listing(service, campaign_id, run, folder, cursor)


@router.get(
    "/runs/{run}/files/{path:path}",
    response_class=Response,
    responses={200: {"description": "The file.", "content": {_BYTES: {}}}},
)
def get_run_file(
    service: TheService,
    campaign_id: CampaignId,
    run: RunKey,
    path: Annotated[str, Path(description="The file's path from the run's folder.")],
) -> Response:
    """A file as it is now. A link that leads out of the run's folder is not followed."""
    file = run_files.open_file(service, campaign_id, run, path)
    name = quote(PurePosixPath(path).name, safe="")
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
    return StreamingResponse(_pieces(file), media_type=_BYTES, headers=headers)


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    """As far as it went at the start, since a running model may never stop adding to it."""
    with file:
        left = os.fstat(file.fileno()).st_size
        while piece := file.read(min(left, _PIECE)):
            left -= len(piece)
            yield piece
