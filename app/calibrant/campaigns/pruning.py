"""Which folders are old enough to remove. All that the database holds stays."""

from sqlalchemy import exists, select

from calibrant.campaigns.service import Service
from calibrant.store.base import after
from calibrant.store.tables import Attempt, Batch, Campaign


def prunable(service: Service, site: str, seconds: float) -> list[str]:
    """The site's campaigns that have a folder in this home, and ended more than `seconds` ago."""
    folders = service.home / "campaigns"
    present = {path.name for path in folders.iterdir()} if folders.is_dir() else set()
    # A failed campaign's folders are what a person needs to put it right.
    ended = Campaign.state.in_(("finished", "cancelled")) & (Campaign.ended_at < after(-seconds))
    live = exists().where(
        Attempt.state == "live", Attempt.batch_id == Batch.id, Batch.campaign_id == Campaign.id
    )
    with service.database.reading() as session:
        old = session.scalars(select(Campaign.id).where(ended, Campaign.site == site, ~live))
        return [campaign_id for campaign_id in old if campaign_id in present]
