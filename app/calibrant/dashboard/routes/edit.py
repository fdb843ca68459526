"""Correcting, labelling, archiving and deleting a campaign."""

import json
from functools import partial
from typing import Any

from fastapi import APIRouter, Response
from starlette.datastructures import FormData

from calibrant.api.auth import OPERATOR, TheService, Who
from calibrant.config.campaign_file import parse_json
from calibrant.dashboard.confirmation import ask_or_apply
from calibrant.dashboard.edit_form import EditForm
from calibrant.dashboard.forms import FormErrors, OperatorForm, go_to, typed
from calibrant.dashboard.routes.campaign import CampaignPage, TheCampaign
from calibrant.errors import Denied, InvalidInput
from calibrant.service.campaigns import deletion, patches
from calibrant.service.queries import outputs

router = APIRouter(prefix="/campaigns/{campaign_id}")

_OVERTAKEN = (
    "The campaign was edited after you opened this page, so nothing was saved. These are its "
    "values now."
)


@router.get("/edit", dependencies=OPERATOR)
def edit_page(campaign: TheCampaign, who: Who) -> Response:
    return _page(campaign, EditForm(campaign.spec, campaign.result, who.may("admin")), FormErrors())


@router.post("/edit")
def save_edit(posted: OperatorForm, campaign: TheCampaign, who: Who) -> Response:
    form, faults = EditForm(campaign.spec, campaign.result, who.may("admin")), FormErrors()
    if typed(posted, "version") != form.version:
        faults.elsewhere.append(_OVERTAKEN)
        return _page(campaign, form, faults)
    form.take(posted)
    if (kind := typed(posted, "add")) in ("target", "forecast"):
        return _page(campaign, form, faults, focus=form.add_row(kind))
    try:
        changes = _changes(campaign, posted, form, faults)
        if not faults:
            fields = {"version": form.version, "changes": json.dumps(changes)}
            change = partial(
                patches.patch, campaign_id=campaign.id, changes=changes, is_admin=who.may("admin")
            )
            asking = ask_or_apply(campaign, posted, change, "Save the changes?", True, fields)
            return asking or go_to(campaign.home)
    except InvalidInput as error:
        faults.place(error)
    except Denied as error:
        faults.elsewhere.append(str(error))
    return _page(campaign, form, faults)


def _changes(campaign: CampaignPage, posted: FormData, form: EditForm, faults: FormErrors) -> Any:
    if "changes" in posted:  # from the page that asked, which cannot post an upload again
        return parse_json(typed(posted, "changes"))
    stored = [each.name for each in outputs.stored_outputs(campaign.service, campaign.id)]
    columns = [*stored, *campaign.spec.outputs.columns.values()]
    return form.changes(
        faults, columns if outputs.has_values(campaign.service, campaign.id) else None
    )


@router.post("/archive")
def archive(posted: OperatorForm, service: TheService, campaign_id: str) -> Response:
    archived = typed(posted, "archived") == "yes"
    patches.patch(service, campaign_id, {"archived": archived})
    return go_to("/" if archived else f"/campaigns/{campaign_id}")


@router.post("/delete")
def delete(posted: OperatorForm, campaign: TheCampaign, who: Who) -> Response:
    if typed(posted, "confirmed") != "yes":
        return campaign.page("delete.html")
    deletion.delete_campaign(campaign.service, campaign.id, who.may("admin"))
    return go_to("/")


def _page(
    campaign: CampaignPage, form: EditForm, faults: FormErrors, focus: str | None = None
) -> Response:
    stored = outputs.stored_outputs(campaign.service, campaign.id)
    return campaign.page("edit.html", form=form, faults=faults, stored=stored, focus=focus)
