"""A run's folder, and the start of one of its files."""

from pathlib import PurePosixPath

from fastapi import APIRouter, Response

from calibrant.dashboard.routes.campaign import TheCampaign
from calibrant.readers.text import decode
from calibrant.service.queries import run_files

router = APIRouter(prefix="/campaigns/{campaign_id}/runs/{run}/files")

_SHOWN_BYTES = 100_000


@router.get("")
def folder_page(campaign: TheCampaign, run: str, folder: str = "", after: str = "") -> Response:
    listing = run_files.listing(campaign.service, campaign.id, run, folder, after)
    steps = PurePosixPath(listing.folder).parts
    return campaign.page("files.html", run=run, steps=steps, listing=listing, after=after)


@router.get("/{path:path}")
def file_page(campaign: TheCampaign, run: str, path: str) -> Response:
    with run_files.open_file(campaign.service, campaign.id, run, path) as file:
        start, size = file.read(_SHOWN_BYTES), file.seek(0, 2)
    text = decode(start)
    return campaign.page(
        "files.html",
        run=run,
        steps=PurePosixPath(path).parts,
        listing=None,
        text=None if "\0" in text else text,
        size=size,
        shown=len(start),
    )
