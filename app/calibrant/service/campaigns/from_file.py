"""The campaign that belongs to a file: found again, edited in place, or started anew."""

from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.service.campaigns import creation, edits, lifecycle
from calibrant.service.campaigns.file_owner import owner_of, way_from_home
from calibrant.service.context import Service, Transaction
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.base import Json
from calibrant.store.queries import get_campaign
from calibrant.store.tables import Campaign


def attach(service: Service, source: str, data: object, new: bool = False) -> str:
    """The id of the campaign of `source`, made ready to carry on if it has not finished."""
    with service.database.lock("sources", wait=True), service.transaction() as tx:
        draft = creation.draft_of(tx.session, data, from_file=True)
        if draft.spec.model is None:
            raise InvalidInput.of(creation.NO_MODEL)
        if (campaign := owner_of(service, tx.session, source)) is not None:
            tx.session.expire(campaign)  # it is read again under its lock
            campaign = get_campaign(tx.session, campaign.id, lock=True)
            if campaign.source != source and not new:
                _follow_move(tx, campaign, draft.spec)
        if campaign is None or new:
            campaign = _replace(service, tx, campaign, draft)
        elif campaign.state != "cancelled":
            spec = _with_budget_kept(campaign, draft.spec)
            reading_edited = edits.edit(service, tx, campaign, spec)
            if campaign.state in ("failed", "paused"):
                lifecycle.reopen(tx, campaign, reading_edited)
        campaign.source, campaign.source_from_home = source, way_from_home(service, source)
        campaign.source_budget = _budget_in(draft.spec.to_dict())
        return campaign.id


def campaign_of(service: Service, file: Path) -> str | None:
    with service.database.reading() as session:
        campaign = owner_of(service, session, str(file.resolve()))
        return campaign.id if campaign else None


def _follow_move(tx: Transaction, campaign: Campaign, spec: CampaignSpec) -> None:
    """Its earlier work was copied at the start, so where that lies now is only a record."""
    then, now = campaign.spec.get("start_from"), spec.to_dict().get("start_from")
    if then and now and _without_folders(then) == _without_folders(now):
        campaign.spec = campaign.spec | {"start_from": now}
    tx.event(campaign, "edited", "Its file has moved.")


def _without_folders(start: Json) -> Json:
    logs = [log | {"file": Path(log["file"]).name} for log in start.get("logs") or ()]
    return start | {"campaign": Path(start.get("campaign") or "").name, "logs": logs}


def _replace(
    service: Service, tx: Transaction, old: Campaign | None, draft: creation.Draft
) -> Campaign:
    successor = creation.add(service, tx, draft)  # first, as it may start from the old one
    if old is not None:
        old.source = None
        if old.state not in ("finished", "cancelled"):
            lifecycle.abandon(tx, old)
        tx.session.flush()
    return successor


def _with_budget_kept(campaign: Campaign, spec: CampaignSpec) -> CampaignSpec:
    """What `calibrant budget` has set stays, unless the file's own value has been edited."""
    data, before, present = spec.to_dict(), campaign.source_budget or {}, _budget_in(campaign.spec)
    kept = {k: present[k] for k, v in _budget_in(data).items() if before and before.get(k) == v}
    if "max_seed" not in spec.search.model_fields_set:
        kept["max_seed"] = campaign.spec["search"]["max_seed"]  # it may be an earlier release's
    return CampaignSpec.parse(data | {"search": data["search"] | kept})


def _budget_in(definition: Json) -> Json:
    return {key: definition["search"].get(key) for key in edits.SETTABLE_KEYS}
