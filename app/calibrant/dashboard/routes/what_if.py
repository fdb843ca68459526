"""Predicted metrics at any vector, and a run there."""

from collections.abc import Mapping
from functools import partial

from fastapi import APIRouter, Response

from calibrant.answers.number_format import exactly
from calibrant.dashboard.confirmation import ask_or_apply
from calibrant.dashboard.forms import FormErrors, OperatorForm, go_to, number_in
from calibrant.dashboard.routes.campaign import CampaignPage, TheCampaign
from calibrant.errors import InvalidInput
from calibrant.schemas import Prediction
from calibrant.service.campaigns import manual_runs
from calibrant.service.queries import answers
from calibrant.spec.parameter_space import check_vector

router = APIRouter(prefix="/campaigns/{campaign_id}/what-if")


@router.get("")
def what_if_page(campaign: TheCampaign) -> Response:
    """Only a question loads the belief. Until one is put, the stored answer is shown."""
    faults, best = FormErrors(), campaign.result.best
    texts = _texts(campaign, campaign.request.query_params)
    if not campaign.request.query_params:
        stored = campaign.explanation
        explained = stored.answer if stored and stored.current else None
        at_best = explained and best and explained.parameters == best.parameters
        return _page(campaign, texts, faults, explained if at_best else None)
    vector = _vector(campaign, texts, faults)
    if faults or best is None:
        return _page(campaign, texts, faults, None)
    return _page(campaign, texts, faults, answers.predict(campaign.service, campaign.id, vector))


@router.post("")
def queue_a_run(form: OperatorForm, campaign: TheCampaign) -> Response:
    faults, texts = FormErrors(), _texts(campaign, form)
    vector = _vector(campaign, texts, faults)
    if faults:
        return _page(campaign, texts, faults, None)
    change = partial(manual_runs.request_run, campaign_id=campaign.id, parameters=vector)
    asking = ask_or_apply(campaign, form, change, "Run the model at these values?")
    return asking or go_to(f"{campaign.home}#now")


def _texts(campaign: CampaignPage, given: Mapping[str, object]) -> dict[str, str]:
    """By parameter. Fields are numbered, since a parameter may be called "csrf"."""
    parameters, best = campaign.spec.parameters, campaign.result.best
    start = best.parameters if best else campaign.spec.space.guess()
    return {
        name: str(given.get(f"p{place}", exactly(start[name]) if start else "")).strip()
        for place, name in enumerate(parameters)
    }


def _vector(
    campaign: CampaignPage, texts: Mapping[str, str], faults: FormErrors
) -> dict[str, float]:
    vector: dict[str, float] = {}
    for place, (name, parameter) in enumerate(campaign.spec.parameters.items()):
        try:
            vector |= check_vector({name: parameter}, {name: number_in(texts[name])})
        except InvalidInput as error:
            faults.add(f"p{place}", str(error))
    try:
        return vector if faults else campaign.spec.space.checked(vector)
    except InvalidInput as error:
        faults.add("constraints", str(error))
    return vector


def _page(
    campaign: CampaignPage,
    texts: Mapping[str, str],
    faults: FormErrors,
    prediction: Prediction | None,
) -> Response:
    return campaign.page("what_if.html", texts=texts, faults=faults, prediction=prediction)
