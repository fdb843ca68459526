"""What the answer means, questions to put to it, and files to take away."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from calibrant.api import openapi
from calibrant.api.auth import OPERATOR, TheService
from calibrant.api.request_bodies import (
    CampaignId,
    IdempotencyKey,
    Paging,
    RunKey,
    Vector,
    VerificationRequest,
    read,
    takes,
)
from calibrant.api.routes.batches import NOT_YET, not_yet
from calibrant.report.exports import MEDIA_TYPES
from calibrant.schemas import Page, Prediction, Result, StoredExplanation, Verification
from calibrant.service.campaigns import manual_runs
from calibrant.service.queries import answers, exports, reads
from calibrant.service.queries.exports import EXPORTS

router = APIRouter(prefix="/campaigns/{campaign_id}", tags=["Answers"])

_BEING_EXPLAINED = "The explanation is still being computed."
_FILES = {
    "description": "The file.",
    "content": {media_type: {} for media_type in MEDIA_TYPES.values()},
}
_VECTOR = takes(Vector, openapi.VECTOR)


@router.get("/explanation", response_model=StoredExplanation, responses=NOT_YET)
def get_explanation(service: TheService, campaign_id: CampaignId) -> StoredExplanation | Response:
    """The answer's uncertainty, the parameters' effects, what is undetermined, and warnings."""
    return answers.explanation(service, campaign_id) or not_yet(_BEING_EXPLAINED)


@router.post("/predict", openapi_extra=_VECTOR)
def predict(
    service: TheService, campaign_id: CampaignId, body: Annotated[Vector, read(Vector)]
) -> Prediction:
    """What if: the metrics that are expected at any parameter values. It changes nothing."""
    return answers.predict(service, campaign_id, body.parameters)


@router.post("/runs", status_code=202, dependencies=OPERATOR, openapi_extra=_VECTOR)
def request_run(
    service: TheService,
    campaign_id: CampaignId,
    body: Annotated[Vector, read(Vector)],
    key: IdempotencyKey = None,
) -> Result:
    """Queue one batch at parameter values of your own, even beyond the budget."""
    manual_runs.request_run(service, campaign_id, body.parameters, key)
    return reads.result(service, campaign_id)


@router.post("/runs/{run}/set-aside", dependencies=OPERATOR)
def set_run_aside(service: TheService, campaign_id: CampaignId, run: RunKey) -> Result:
    """Exclude a run from the estimates. Its rows stay stored."""
    manual_runs.set_aside(service, campaign_id, run)
    return reads.result(service, campaign_id)


@router.post("/runs/{run}/bring-back", dependencies=OPERATOR)
def bring_run_back(service: TheService, campaign_id: CampaignId, run: RunKey) -> Result:
    """Include a run that was excluded."""
    manual_runs.set_aside(service, campaign_id, run, aside=False)
    return reads.result(service, campaign_id)


@router.get("/verifications")
def list_verifications(
    service: TheService, campaign_id: CampaignId, page: Paging
) -> Page[Verification]:
    return page.of(answers.verifications(service, campaign_id))


@router.post(
    "/verifications",
    status_code=202,
    dependencies=OPERATOR,
    openapi_extra=takes(VerificationRequest, {"batches": 2}, False),
)
def request_verification(
    service: TheService,
    campaign_id: CampaignId,
    body: Annotated[VerificationRequest, read(VerificationRequest, False)],
    key: IdempotencyKey = None,
) -> Result:
    """Queue a fresh run at the answer, with a new seed, to compare with the prediction."""
    manual_runs.request_verification(service, campaign_id, body.batches, key)
    return reads.result(service, campaign_id)


@router.get("/exports/{name}", response_class=Response, responses={200: _FILES, **NOT_YET})
def export(
    service: TheService,
    campaign_id: CampaignId,
    name: Annotated[
        str, Path(description="The file's name.", json_schema_extra={"enum": [*EXPORTS]})
    ],
) -> Response:
    """`inputs.zip` holds the model's own input files, written at the answer."""
    if (file := exports.export(service, campaign_id, name)) is None:
        return not_yet(_BEING_EXPLAINED)
    how = "inline" if name == "report.html" else "attachment"
    headers = {"Content-Disposition": f'{how}; filename="{campaign_id[:8]}-{name}"'}
    return Response(file, media_type=MEDIA_TYPES[name.partition(".")[2]], headers=headers)
