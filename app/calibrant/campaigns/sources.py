"""The campaign that belongs to a file: found again, edited in place, or started anew."""

import os
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.campaigns import creating, editing, lifecycle
from calibrant.campaigns.service import Change, Service
from calibrant.errors import InvalidInput
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.base import Json
from calibrant.store.queries import find, get_campaign
from calibrant.store.tables import Campaign


def attach(service: Service, source: str, data: object, new: bool = False) -> str:
    """The id of the campaign of `source`, made ready to carry on if it has not finished."""
    with service.database.lock("sources", wait=True), service.change() as change:
        draft = creating.draft_of(change.session, data, from_file=True)
        if draft.spec.model is None:
            raise InvalidInput(creating.NO_MODEL)
        if (campaign := _owner(service, change.session, source)) is not None:
            change.session.expire(campaign)  # it is read again under its lock
            campaign = get_campaign(change.session, campaign.id, lock=True)
            if campaign.source != source:
                _follow_move(change, campaign, source, draft.spec)
        if campaign is None or new:
            campaign = _replace(change, campaign, draft)
        elif campaign.state != "cancelled":
            spec = _with_budget_kept(campaign, draft.spec)
            reading_edited = editing.edit(service, change, campaign, spec)
            if campaign.state in ("failed", "paused"):
                lifecycle.reopen(change, campaign, reading_edited)
        campaign.source, campaign.source_from_home = source, _from_home(service, source)
        campaign.source_budget = _budget_in(draft.spec.to_dict())
        return campaign.id


def campaign_of(service: Service, file: Path) -> str | None:
    with service.database.reading() as session:
        campaign = _owner(service, session, str(file.resolve()))
        return campaign.id if campaign else None


def _owner(service: Service, session: Session, source: str) -> Campaign | None:
    """By the file's path or, if the file and the home have moved together, by the way between."""
    campaign: Campaign | None = find(session, Campaign.source, source)
    if campaign is not None or (way := _from_home(service, source)) is None:
        return campaign
    alike = session.scalars(select(Campaign).filter_by(source_from_home=way))
    return next((each for each in alike if each.source and not os.path.lexists(each.source)), None)


def _from_home(service: Service, source: str) -> str | None:
    if not (Path(source).is_absolute() and source.isprintable()):
        return None
    return f"{service.place.home}/{os.path.relpath(source, service.home.resolve())}"


def _follow_move(change: Change, campaign: Campaign, source: str, spec: CampaignSpec) -> None:
    """Its earlier work was copied at the start, so where that lies now is only a record."""
    if spec.start_from is not None and (start := campaign.spec.get("start_from")):
        paths = {k: v for k, v in spec.start_from.to_dict().items() if k != "model_changed"}
        campaign.spec = campaign.spec | {"start_from": start | paths}
    change.note(campaign, "edited", "Its file has moved.")
    campaign.source = source
    change.session.flush()


def _replace(change: Change, old: Campaign | None, draft: creating.Draft) -> Campaign:
    successor = creating.add(change, draft)  # first, since it may start from the old one
    if old is not None:
        old.source = None
        if old.state not in ("finished", "cancelled"):
            lifecycle.abandon(change, old)
        change.session.flush()
    return successor


def _with_budget_kept(campaign: Campaign, spec: CampaignSpec) -> CampaignSpec:
    """What `calibrant budget` has set stays, unless the file's own value has been edited."""
    data, before, present = spec.to_dict(), campaign.source_budget or {}, _budget_in(campaign.spec)
    kept = {k: present[k] for k, v in _budget_in(data).items() if k in before and before[k] == v}
    return CampaignSpec.parse(data | {"search": data["search"] | kept})


def _budget_in(definition: Json) -> Json:
    return {key: definition["search"].get(key) for key in editing.BUDGET_KEYS}
