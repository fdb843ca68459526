"""The campaign that belongs to a file: found again, edited in place, or started anew."""

from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.service.campaigns import creation, edits, lifecycle
from calibrant.service.campaigns.differences import differences, merged
from calibrant.service.campaigns.file_owner import owner_of, way_from_home
from calibrant.service.context import Service, Transaction, spec_of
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
            spec = _with_edits_kept(campaign, draft.spec)
            reading_edited = edits.edit(service, tx, campaign, spec)
            if campaign.state in ("failed", "paused"):
                lifecycle.reopen(tx, campaign, reading_edited)
        campaign.source, campaign.source_from_home = source, way_from_home(service, source)
        campaign.source_spec = draft.spec.to_dict()
        return campaign.id


def campaign_of(service: Service, file: Path) -> str | None:
    with service.database.reading() as session:
        campaign = owner_of(service, session, str(file.resolve()))
        return campaign.id if campaign else None


def edits_beside_the_file(service: Service, campaign_id: str) -> str:
    """In words: where the campaign differs from its file, as that was when it was last run."""
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        stored = spec_of(campaign).to_dict()
        found = differences(campaign.source_spec or stored, stored)
        return edits.described([each for each in found if each.key != ("search", "max_seed")])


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
        old.source = old.source_spec = None
        if old.state not in ("finished", "cancelled"):
            lifecycle.abandon(tx, old)
        tx.session.flush()
    return successor


def _with_edits_kept(campaign: Campaign, spec: CampaignSpec) -> CampaignSpec:
    """What was edited in another way stays, unless the file's own value has been edited too."""
    data = merged(campaign.source_spec or campaign.spec, campaign.spec, spec.to_dict())
    if "max_seed" not in spec.search.model_fields_set:
        # It may be an earlier release's.
        data["search"] = data["search"] | {"max_seed": campaign.spec["search"]["max_seed"]}
    return CampaignSpec.parse(data)
