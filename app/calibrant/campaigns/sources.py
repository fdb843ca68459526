"""The campaign that belongs to a file: found again, edited in place, or started anew."""

from pathlib import Path

from sqlalchemy import select

from calibrant.campaigns import creating, editing, lifecycle
from calibrant.campaigns.service import Service
from calibrant.errors import InvalidInput
from calibrant.store.queries import find
from calibrant.store.tables import Campaign


def attach(service: Service, source: str, data: object, new: bool = False) -> str:
    """The id of the campaign of `source`, made ready to carry on if it has not finished."""
    with service.database.lock("sources", wait=True), service.change() as change:
        draft = creating.draft_of(change.session, data, from_file=True)
        if draft.spec.model is None:
            raise InvalidInput(creating.NO_MODEL)
        query = select(Campaign).where(Campaign.source == source).with_for_update()
        campaign = change.session.scalar(query)
        if campaign is not None and not new:
            if campaign.state != "cancelled":
                reading_edited = editing.edit(service, change, campaign, draft.spec)
                if campaign.state in ("failed", "paused"):
                    lifecycle.reopen(change, campaign, reading_edited)
            return campaign.id
        successor = creating.add(change, draft)  # first, since it may start from the old one
        if campaign is not None:
            campaign.source = None
            if campaign.state not in ("finished", "cancelled"):
                lifecycle.abandon(change, campaign)
            change.session.flush()
        successor.source = source
        return successor.id


def campaign_of(service: Service, file: Path) -> str | None:
    with service.database.reading() as session:
        campaign = find(session, Campaign.source, str(file.resolve()))
        return campaign.id if campaign else None
