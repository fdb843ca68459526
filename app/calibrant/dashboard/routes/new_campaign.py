"""The form for a new campaign. Every button posts it whole, and only one queues it."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from calibrant.api.auth import OPERATOR, TheService, Who, check_role
from calibrant.dashboard.campaign_form import (
    COPIED_MODEL,
    NO_MODEL,
    CampaignForm,
    definition_of,
    kept_tables,
    kept_targets,
    likely_cost,
)
from calibrant.dashboard.forms import FormErrors, OperatorForm, go_to, typed
from calibrant.dashboard.render import page
from calibrant.dashboard.target_rows import Tables, edit_rows, unwritten
from calibrant.errors import InvalidInput
from calibrant.schemas.checks import OutputColumn
from calibrant.service.admin import models
from calibrant.service.admin.tokens import Principal, digest
from calibrant.service.campaigns import creation
from calibrant.service.context import Service
from calibrant.service.queries import overview, reads
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.validation import LONGEST_NAME

router = APIRouter(prefix="/campaigns/new", dependencies=OPERATOR)

_EARLIER_CHOICES = 100


@router.get("")
def new_campaign_page(
    request: Request,
    service: TheService,
    model: str | None = None,
    copy: str = "",
    start_from: Annotated[str, Query(alias="from")] = "",
) -> Response:
    form = CampaignForm(copy=start_from or copy, earlier=start_from)
    if form.copy:
        original = reads.result(service, form.copy)
        form.name = f"{original.name[: LONGEST_NAME - 7]} (copy)" if original.name else ""
        is_admins = original.site and request.state.holder.may("admin")
        form.model = original.model or (COPIED_MODEL if is_admins else NO_MODEL)
        form.fill(reads.definition(service, form.copy, whole=False))
    else:
        form.model = models.models(service)[0].name if model is None else model
        form.fill(_defaults(service, form))
    return _page(request, service, form, FormErrors(), Tables())


@router.post("")
def submit(posted: OperatorForm, request: Request, service: TheService, who: Who) -> Response:
    form, tables, faults = CampaignForm.posted(posted), Tables.posted(posted), FormErrors()
    action, _, subject = typed(posted, "action").partition(":")
    focus = edit_rows(form, action, subject)
    if action == "model":
        _choose_model(service, form, subject)
    tables.read_into(form, action, faults)
    if action in ("queue", ""):
        # A mistyped name would cost a batch.
        unknown = {} if typed(posted, "anyway") else unwritten(form, _columns(service, form))
        faults.beside |= unknown
        if campaign_id := _queue(service, who, form, faults):
            return go_to(f"/campaigns/{campaign_id}")
    return _page(request, service, form, faults, tables, focus, bool(typed(posted, "anyway")))


@router.post("/cost")
def cost_fragment(posted: OperatorForm, request: Request, service: TheService) -> Response:
    form = CampaignForm.posted(posted)
    model = next((each for each in models.models(service) if each.name == form.model), None)
    return page(request, "new/cost.html", form=form, cost=likely_cost(form, model))


def _choose_model(service: Service, form: CampaignForm, name: str) -> None:
    if name != form.model:
        form.model = name
        if name != NO_MODEL:  # with none, what is there makes as good a start as any
            form.fill(_defaults(service, form))


def _columns(service: Service, form: CampaignForm) -> list[OutputColumn]:
    return next((m.columns for m in models.models(service) if m.name == form.model), [])


def _defaults(service: Service, form: CampaignForm) -> dict[str, Any]:
    if form.model == COPIED_MODEL:
        return reads.definition(service, form.copy, whole=False)
    return {} if form.model == NO_MODEL else models.model(service, form.model).model_dump()


def _original(service: Service, form: CampaignForm) -> dict[str, Any]:
    """The campaign that the form began as, or else its model's defaults."""
    if form.copy:
        return reads.definition(service, form.copy, whole=False)
    return next((m.model_dump() for m in models.models(service) if m.name == form.model), {})


def _queue(service: Service, who: Principal, form: CampaignForm, faults: FormErrors) -> str | None:
    definition = definition_of(form, faults, _original(service, form))
    original = reads.definition(service, form.copy, whole=True) if form.copy else {}
    if form.search["policy"] == "paper" and "paper" in original.get("search", {}):
        definition["search"]["paper"] = original["search"]["paper"]  # the form has no such fields
    model = original.get("model") if form.model == COPIED_MODEL else form.model or None
    if creation.names_files(whole := definition | {"model": model}):
        check_role(who, "admin", "Copying a model that is not registered")
    try:
        if not faults:
            return creation.create(service, whole, key=digest(form.nonce, json.dumps(whole)))
        CampaignSpec.parse(definition | {"scaling": None})  # so that every fault is shown at once
    except InvalidInput as error:
        # How earlier runs differ from this campaign is said under no key.
        faults.place(error, otherwise="earlier" if form.earlier else None)
    return None


def _page(
    request: Request,
    service: Service,
    form: CampaignForm,
    faults: FormErrors,
    tables: Tables,
    focus: str | None = None,
    anyway: bool = False,
) -> Response:
    registered = {model.name: model for model in models.models(service)}
    columns = registered[form.model].columns if form.model in registered else []
    original = reads.result(service, form.copy) if form.copy else None
    earlier = overview.campaigns_with_runs(service, _EARLIER_CHOICES)
    if original and original.batches and original.id not in (each.id for each in earlier):
        earlier.append(overview.Named(original.id, original.name, original.model))
    return page(
        request,
        "new/form.html",
        form=form,
        faults=faults,
        tables=tables,
        focus=focus,
        anyway=anyway,
        columns=columns,
        unwritten=unwritten(form, columns),
        models=registered,
        copied_model=COPIED_MODEL,
        original=original,
        kept_targets=list(kept_targets(_original(service, form))),
        kept_derived=list(kept_tables(form, _original(service, form)).get("derived", ())),
        earlier=earlier,
        cost=likely_cost(form, registered.get(form.model)),
    )
