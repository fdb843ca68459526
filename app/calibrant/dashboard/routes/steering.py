"""The forms that change a campaign."""

from collections.abc import Mapping
from typing import Literal

from fastapi import APIRouter, Response
from starlette.datastructures import FormData

from calibrant.api.access import OPERATOR, TheService
from calibrant.campaigns import editing, lifecycle, wishes
from calibrant.dashboard import search_fields
from calibrant.dashboard.campaign_frame import Frame, TheCampaign
from calibrant.dashboard.faults import Faults
from calibrant.dashboard.posts import OperatorForm, go_to, local_path, typed
from calibrant.errors import InvalidInput

router = APIRouter(prefix="/campaigns/{campaign_id}")

_DEEDS = {"pause": lifecycle.pause, "resume": lifecycle.resume, "cancel": lifecycle.cancel}


@router.post("/steer/{deed}")
def steer(
    form: OperatorForm,
    service: TheService,
    campaign_id: str,
    deed: Literal["pause", "resume", "cancel"],
) -> Response:
    _DEEDS[deed](service, campaign_id)
    return _back(form)


@router.post("/verify")
def verify(_form: OperatorForm, campaign: TheCampaign) -> Response:
    wishes.request_verification(campaign.service, campaign.id)
    return go_to(f"{campaign.home}/explanation#verification")


@router.post("/runs/{run}/{deed}")
def set_aside_or_bring_back(
    form: OperatorForm,
    service: TheService,
    campaign_id: str,
    run: str,
    deed: Literal["set-aside", "bring-back"],
) -> Response:
    wishes.set_aside(service, campaign_id, run, aside=deed == "set-aside")
    return _back(form)


@router.get("/budget", dependencies=OPERATOR)
def budget_page(campaign: TheCampaign) -> Response:
    return _budget_form(campaign, {}, Faults())


@router.post("/budget")
def set_budget(form: OperatorForm, campaign: TheCampaign) -> Response:
    texts = {key: typed(form, key) for key in editing.SETTABLE_KEYS if key in form}
    faults = Faults()
    search = search_fields.read(texts, faults)
    if not faults:
        try:
            editing.set_budget(campaign.service, campaign.id, search)
            return go_to(campaign.home)
        except InvalidInput as error:
            faults.place(error)
    return _budget_form(campaign, texts, faults)


def _budget_form(campaign: Frame, texts: Mapping[str, str], faults: Faults) -> Response:
    stored = search_fields.shown(campaign.spec.search.to_dict())
    return campaign.page("budget.html", search=stored | dict(texts), faults=faults)


def _back(form: FormData) -> Response:
    return go_to(local_path(typed(form, "back")))
