"""From what a user sent to a queued campaign."""

import json
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.config.earlier_logs import read_earlier_logs
from calibrant.errors import InvalidInput, fault, invalid, under
from calibrant.readers.records import listing
from calibrant.service.admin import models
from calibrant.service.admin.tokens import digest
from calibrant.service.campaigns import labels
from calibrant.service.campaigns.carry_over import with_stored_outputs
from calibrant.service.campaigns.file_owner import owner_of
from calibrant.service.context import Message, Service, Task, Transaction, spec_of
from calibrant.service.decisions.history import earlier_work
from calibrant.spec.campaign import CampaignSpec, StartFrom, campaign_meant
from calibrant.spec.earlier_runs import Earlier, check_earlier
from calibrant.spec.model import Model
from calibrant.store.base import Json, new_id
from calibrant.store.queries import find, get_campaign
from calibrant.store.tables import Campaign

NO_MODEL = fault("model", "required", "is required.", "Add a [model] with its command and output.")


@dataclass(frozen=True)
class Draft:
    """A valid campaign, with its registered model put in."""

    spec: CampaignSpec
    model_name: str | None
    given_runs: object  # earlier runs that came with it
    from_file: bool = False  # so it may name files and other campaigns' files


def create(service: Service, data: object, key: str | None = None, from_file: bool = False) -> str:
    """Queue a campaign and return its id. The same `key` from the same actor gives the same id."""
    if key is None:
        with service.transaction() as tx:
            return add(service, tx, draft_of(tx.session, data, from_file)).id
    key, body = digest(service.actor or "", key), digest(json.dumps(data, sort_keys=True))
    with service.database.lock(f"create-{key[0]}", wait=True), service.transaction() as tx:
        campaign = tx.session.scalar(select(Campaign).filter_by(request_key=key))
        if campaign is None:
            campaign = add(service, tx, draft_of(tx.session, data, from_file))
            campaign.request_key, campaign.request_digest = key, body
        elif campaign.request_digest != body:
            raise InvalidInput("This Idempotency-Key came with another campaign. Use a new key.")
        return campaign.id


def names_files(data: object) -> bool:
    """Whether it defines a command or a path, soundly or not. Only an admin may."""
    if not isinstance(data, dict):
        return False
    start = data.get("start_from")
    has_logs = isinstance(start, dict) and "logs" in start
    return has_logs or not isinstance(data.get("model"), str | None)


def check(service: Service, data: object, site: str | None) -> tuple[CampaignSpec, list[str]]:
    """A campaign file as it would run, on `site` if one is given, and any warnings."""
    with service.database.reading() as session:
        draft = draft_of(session, data, from_file=True)
        if not isinstance(model := draft.spec.model, Model):
            raise InvalidInput.of(NO_MODEL)
        spec = draft.spec.model_copy(
            update={"model": model.model_copy(update={"site": site or model.site})}
        )
        warnings = models.check_runnable(session, spec)
        _earlier(service, session, draft, warnings)
        return spec, warnings


def draft_of(session: Session, data: object, from_file: bool = False) -> Draft:
    name, runs = None, None
    if isinstance(data, dict):
        if isinstance(start := data.get("start_from"), dict) and "runs" in start:
            runs, start = start["runs"], {k: v for k, v in start.items() if k != "runs"}
            data = data | {"start_from": start}
        if isinstance(data.get("model"), str):
            name = str(data["model"])
            data = models.filled_in(session, data)
    return Draft(CampaignSpec.parse(data), name, runs, from_file)


def add(service: Service, tx: Transaction, draft: Draft) -> Campaign:
    spec = draft.spec
    warnings = models.check_runnable(tx.session, spec) if spec.model else []
    earlier, checkpoints_from = _earlier(service, tx.session, draft, warnings)
    campaign = Campaign(
        id=new_id(),
        spec=spec.to_dict(),
        model_name=draft.model_name,
        site=spec.model.site if isinstance(spec.model, Model) else None,
        earlier=earlier,
        checkpoints_from=checkpoints_from,
        created_by=tx.actor,
    )
    labels.index(campaign)
    tx.session.add(campaign)
    tx.session.flush()
    tx.event(campaign, "created", f"Queued, with a budget of {spec.search.max_batches} batches.")
    for warning in warnings:
        tx.event(campaign, "warning", warning)
    tx.messages.append(Message(Task.DECIDE))
    return campaign


def _earlier(
    service: Service, session: Session, draft: Draft, warnings: list[str]
) -> tuple[Json | None, str | None]:
    """A copy, so that neither campaign can change the other, and whose checkpoints may be used."""
    spec, start, source = draft.spec, draft.spec.start_from, None
    if start is None:
        return None, None
    if start.checkpoints and start.campaign is None:
        raise invalid("start_from.checkpoints", "incompatible", "goes with start_from.campaign.")
    if start.logs and not draft.from_file:
        cure = "Send their rows as start_from.runs."
        raise invalid("start_from.logs", "incompatible", "names files.", cure)
    if not (start.campaign or start.logs or draft.given_runs):
        cure = f"Give campaign or {'logs' if draft.from_file else 'runs'}."
        raise invalid("start_from", "required", "names no earlier work.", cure)
    given = Earlier.parse({"runs": draft.given_runs or [], "model_changed": False}).runs
    runs = [*read_earlier_logs(spec), *(run.model_copy(update={"run_id": None}) for run in given)]
    if start.campaign is not None:
        of_file = owner_of(service, session, start.campaign) if draft.from_file else None
        before = of_file or campaign_named(session, start.campaign)
        source = before.id if _may_use_checkpoints(spec, start, before) else None
        own = earlier_work(session, before, checkpoints=source is not None)
        runs = [*with_stored_outputs(session, before, spec, own), *runs]
        if not start.model_changed and _recipe(spec_of(before)) != _recipe(spec):
            warnings.append(
                "The earlier campaign ran another command or other inputs, yet its runs count in "
                "full. If the model has changed, start again with start_from.model_changed = true."
            )
    work = check_earlier(Earlier(runs=runs, model_changed=start.model_changed), spec)
    if unused := work.unused_sources(spec):
        warnings.append(
            f"{len(unused)} of the {len(runs)} earlier runs cannot be used ({listing(unused)}): "
            "they are given twice, have no values after the burn-in, or lie at or below 0 on a "
            "log scale."
        )
    return work.to_dict(), source


def _may_use_checkpoints(spec: CampaignSpec, start: StartFrom, before: Campaign) -> bool:
    """A caller who runs the batches may not have kept its states, so it has to say."""
    old, model = spec_of(before), spec.model if isinstance(spec.model, Model) else None
    obstacles = {
        "needs warm_start = true.": not spec.warm_start,
        'needs an earlier campaign with continuation = "resume".': old.continuation != "resume",
        "needs both campaigns on one site.": before.site != (model and model.site),
        "needs both campaigns to read the same outputs.": _outputs(old) != _outputs(spec),
    }
    obstacle = next((text for text, is_there in obstacles.items() if is_there), None)
    if start.checkpoints and obstacle:
        raise invalid("start_from.checkpoints", "incompatible", obstacle)
    return not obstacle and (model is not None if start.checkpoints is None else start.checkpoints)


def _outputs(spec: CampaignSpec) -> list[object]:
    outputs = spec.model.outputs if isinstance(spec.model, Model) else []
    return [(output.file, output.stream, output.iteration_column) for output in outputs]


def campaign_named(session: Session, key: str) -> Campaign:
    found: Campaign | None = find(session, Campaign.id, key)
    if found is not None:
        return found
    query = select(Campaign.id, Campaign.spec, Campaign.ended_at).order_by(Campaign.number)
    every = ((row.id, row.spec.get("name"), row.ended_at) for row in session.execute(query))
    try:
        campaign_id = campaign_meant(key, every)
    except InvalidInput as error:
        raise under("start_from.campaign", error) from None
    if campaign_id is None:
        raise invalid("start_from.campaign", "unknown_name", f'there is no campaign "{key}".')
    return get_campaign(session, campaign_id)


def _recipe(spec: CampaignSpec) -> object:
    model = spec.model
    if not isinstance(model, Model):
        return None
    return model.command, model.templates, model.environment, spec.scaling
