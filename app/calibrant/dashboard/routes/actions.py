"""The forms that change a campaign."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

from fastapi import APIRouter, Response
from starlette.datastructures import FormData

from calibrant.api.auth import OPERATOR, TheService
from calibrant.dashboard import forms
from calibrant.dashboard.confirmation import ask_or_apply
from calibrant.dashboard.forms import FormErrors, OperatorForm, go_to, local_path, typed
from calibrant.dashboard.routes.campaign import CampaignPage, TheCampaign
from calibrant.errors import InvalidInput
from calibrant.service.campaigns import edits, lifecycle, manual_runs

router = APIRouter(prefix="/campaigns/{campaign_id}")

_ACTIONS = {"pause": lifecycle.pause, "resume": lifecycle.resume, "cancel": lifecycle.cancel}


@router.post("/steer/{action}")
def steer(
    form: OperatorForm,
    service: TheService,
    campaign_id: str,
    action: Literal["pause", "resume", "cancel"],
) -> Response:
    _ACTIONS[action](service, campaign_id)
    return _back(form)


@router.post("/verify")
def verify(form: OperatorForm, campaign: TheCampaign) -> Response:
    change = partial(manual_runs.request_verification, campaign_id=campaign.id)
    asking = ask_or_apply(campaign, form, change, "Verify the answer with a fresh run?")
    return asking or go_to(f"{campaign.home}/explanation#verification")


@router.post("/runs/{run}/{action}")
def exclude_or_include(
    form: OperatorForm,
    campaign: TheCampaign,
    run: str,
    action: Literal["exclude", "include", "set-aside", "bring-back"],
) -> Response:
    aside = action in ("exclude", "set-aside")
    change = partial(manual_runs.set_aside, campaign_id=campaign.id, run_key=run, aside=aside)
    question = f"{'Exclude' if aside else 'Include'} run {run}?"
    return ask_or_apply(campaign, form, change, question, can_pause=True) or _back(form)


@router.get("/budget", dependencies=OPERATOR)
def budget_page(campaign: TheCampaign) -> Response:
    return _budget_form(campaign, {}, FormErrors())


@router.post("/budget")
def set_budget(form: OperatorForm, campaign: TheCampaign) -> Response:
    texts = {key: typed(form, key) for key in edits.SETTABLE_KEYS if key in form}
    faults = FormErrors()
    search = forms.read_search(texts, faults)
    if not faults:
        try:
            change = partial(edits.set_budget, campaign_id=campaign.id, search=search)
            asking = ask_or_apply(campaign, form, change, "Save the budget?", can_pause=True)
            return asking or go_to(campaign.home)
        except InvalidInput as error:
            faults.place(error)
    return _budget_form(campaign, texts, faults)


def _budget_form(campaign: CampaignPage, texts: Mapping[str, str], faults: FormErrors) -> Response:
    stored = forms.search_texts(campaign.spec.search.to_dict())
    return campaign.page("budget.html", search=stored | dict(texts), faults=faults)


def _back(form: FormData) -> Response:
    return go_to(local_path(typed(form, "back")))
