"""Batches, and campaigns with no model, whose batches callers run."""

from typing import Annotated, Any

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse

from calibrant import schemas
from calibrant.api import openapi
from calibrant.api.auth import OPERATOR, TheService
from calibrant.api.request_bodies import (
    BatchId,
    CampaignId,
    Failure,
    IdempotencyKey,
    Paging,
    Rows,
    parsed,
    read,
    takes,
)
from calibrant.service.batches import leases
from calibrant.service.queries import reads

router = APIRouter(tags=["Batches"])

NOT_YET: dict[int | str, dict[str, Any]] = {
    202: {
        "description": "Not ready yet. Ask again after Retry-After seconds.",
        "content": {"application/json": {"schema": {"type": "object"}}},
    }
}


def not_yet(why: str) -> JSONResponse:
    return JSONResponse({"detail": why}, 202, {"Retry-After": "1"})


@router.post(
    "/campaigns/{campaign_id}/ask",
    dependencies=OPERATOR,
    response_model=schemas.Lease,
    responses=NOT_YET,
)
def ask_for_batch(
    service: TheService, campaign_id: CampaignId, key: IdempotencyKey = None
) -> schemas.Lease | JSONResponse:
    """Take the next batch of a campaign with no model. 409 means that the campaign has ended.

    If its lease runs out, the batch is handed to the next caller.
    """
    return leases.ask(service, campaign_id, key) or not_yet("No batch is ready.")


@router.post(
    "/batches/{batch_id}/iterations",
    dependencies=OPERATOR,
    openapi_extra=takes(Rows, openapi.ROWS, False),
)
async def send_iterations(request: Request, batch_id: BatchId) -> schemas.Receipt:
    """Store rows, from the batch's first iteration unless `first_iteration` says otherwise.

    Safe to repeat. Any call renews the lease, and the batch finishes once it has every row.
    """
    body = await parsed(request, Rows, required=False)
    sent = leases.SentRows(request.state.holder.name, batch_id, body.rows, body.first_iteration)
    receipt: schemas.Receipt = await request.app.state.store_rows(sent)
    return receipt


@router.post(
    "/batches/{batch_id}/fail",
    dependencies=OPERATOR,
    openapi_extra=takes(Failure, {"reason": "The solver diverged."}, False),
)
def report_failure(
    service: TheService, batch_id: BatchId, body: Annotated[Failure, read(Failure, False)]
) -> schemas.Receipt:
    """The model failed at these parameters. The batch is spent, and the search avoids them."""
    reason = body.reason or "No reason was given."
    return leases.fail(service, batch_id, reason, body.retry, body.attempt, body.checkpoint_lost)


@router.get("/batches/{batch_id}")
def get_batch(service: TheService, batch_id: BatchId) -> schemas.StoredBatch:
    return reads.batch(service, batch_id)


@router.get("/batches/{batch_id}/logs")
def list_logs(service: TheService, batch_id: BatchId, page: Paging) -> schemas.Page[schemas.Logs]:
    """The last 100 lines of each attempt's output and error output."""
    return page.of(reads.logs(service, batch_id))
