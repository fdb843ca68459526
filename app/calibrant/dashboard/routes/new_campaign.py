"""The form for a new campaign. Every button posts it whole, and only one queues it."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from calibrant.api.auth import OPERATOR, TheService, Who, check_role
from calibrant.dashboard.campaign_form import (
    COLUMNS,
    COPIED_MODEL,
    NO_MODEL,
    CampaignForm,
    TargetUpload,
    definition_of,
    kept_tables,
    kept_targets,
    likely_cost,
)
from calibrant.dashboard.forms import FormErrors, OperatorForm, go_to, typed
from calibrant.dashboard.render import page
from calibrant.errors import InvalidInput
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
    return _page(request, service, form, FormErrors(), TargetUpload())


@router.post("")
def submit(posted: OperatorForm, request: Request, service: TheService, who: Who) -> Response:
    form, table, faults = CampaignForm.posted(posted), TargetUpload.posted(posted), FormErrors()
    action, _, subject = typed(posted, "action").partition(":")
    focus, notice = _edit(service, form, action, subject), None
    if table:
        try:
            form.set_targets(targets := table.targets())
            table, notice = TargetUpload(), (table.source, len(targets))
        except InvalidInput as error:
            faults.place(error, otherwise="table")
    elif action == "read":
        faults.add("table", "Paste a table, or choose a file.")
    if action in ("queue", "") and (campaign_id := _queue(service, who, form, faults)):
        return go_to(f"/campaigns/{campaign_id}")
    return _page(request, service, form, faults, table, focus, notice)


@router.post("/cost")
def cost_fragment(posted: OperatorForm, request: Request, service: TheService) -> Response:
    form = CampaignForm.posted(posted)
    model = next((each for each in models.models(service) if each.name == form.model), None)
    return page(request, "new/cost.html", form=form, cost=likely_cost(form, model))


def _edit(service: Service, form: CampaignForm, action: str, subject: str) -> str | None:
    """Do what a button other than Queue asks. Return the element that should then have focus."""
    table, _, place = subject.partition(":")
    if action == "add" and table in COLUMNS:
        form.add_row(table)
        return f"{table}-{len(form.rows[table]) - 1}-name"
    if action == "remove" and table in COLUMNS:
        form.rows[table] = [row for i, row in enumerate(form.rows[table]) if str(i) != place]
        return f"add-{table}"
    if action == "model" and subject != form.model:
        form.model = subject
        if subject != NO_MODEL:  # with none, what is there makes as good a start as any
            form.fill(_defaults(service, form))
    return None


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
    table: TargetUpload,
    focus: str | None = None,
    notice: tuple[str, int] | None = None,
) -> Response:
    registered = {model.name: model for model in models.models(service)}
    original = reads.result(service, form.copy) if form.copy else None
    earlier = overview.campaigns_with_runs(service, _EARLIER_CHOICES)
    if original and original.batches and original.id not in (each.id for each in earlier):
        earlier.append(overview.Named(original.id, original.name, original.model))
    return page(
        request,
        "new/form.html",
        form=form,
        faults=faults,
        table=table,
        focus=focus,
        notice=notice,
        models=registered,
        copied_model=COPIED_MODEL,
        original=original,
        kept_targets=list(kept_targets(_original(service, form))),
        kept_derived=list(kept_tables(form, _original(service, form)).get("derived", ())),
        earlier=earlier,
        cost=likely_cost(form, registered.get(form.model)),
    )
