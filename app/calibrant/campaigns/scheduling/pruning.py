"""Which folders are old enough to remove. All that the database holds stays."""

from sqlalchemy import select

from calibrant.campaigns.service import Service
from calibrant.store.base import after
from calibrant.store.tables import Attempt, Campaign


def prunable(service: Service, site: str, seconds: float, only: str | None = None) -> list[str]:
    """The site's campaigns that have a folder in this home, and ended more than `seconds` ago."""
    # A failed campaign's folders are what a person needs to put it right.
    ended = Campaign.state.in_(("finished", "cancelled")) & (Campaign.ended_at < after(-seconds))
    live = Campaign.id.in_(select(Attempt.campaign_id).filter_by(state="live"))
    with service.database.reading() as session:
        query = select(Campaign.id).where(ended, Campaign.site == site, ~live)
        old = session.scalars(query if only is None else query.where(Campaign.id == only))
        return [each for each in old if service.campaign_folder(each).exists()]
