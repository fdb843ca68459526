"""Deleting a campaign for good. Workers remove its folders, which the API may not see."""

from sqlalchemy import delete, select

from calibrant.errors import Conflict, Denied
from calibrant.service.context import Service, Task
from calibrant.service.periodic.locks import turn_name
from calibrant.store.admin_tables import Turn
from calibrant.store.queries import get_campaign
from calibrant.store.tables import (
    ACTIVE,
    Attempt,
    Batch,
    Campaign,
    Decision,
    Event,
    FolderRemoval,
    Iteration,
    OtherOutput,
    Run,
)


def delete_campaign(service: Service, campaign_id: str, is_admin: bool = False) -> None:
    with service.transaction() as tx:
        session = tx.session
        campaign = get_campaign(session, campaign_id, lock=True)
        if not is_admin and campaign.created_by != service.actor:
            raise Denied(
                "Deleting someone else's campaign needs the admin role. You may archive it."
            )
        if campaign.state in ACTIVE:
            raise Conflict(f"The campaign is {campaign.state}. Cancel it before you delete it.")
        attempts = select(Attempt.home, Attempt.state).filter_by(campaign_id=campaign.id).distinct()
        homes = session.execute(attempts).all()
        if any(state == "live" for _, state in homes):
            cure = "Wait for it to stop" + ", or cancel the campaign" * (
                campaign.state != "cancelled"
            )
            raise Conflict(f"One of the campaign's batches is still running. {cure}.")
        if heir := session.scalar(select(Campaign.id).filter_by(checkpoints_from=campaign.id)):
            raise Conflict(
                f"Campaign {heir[:8]} starts its runs from this one's checkpoints. Delete that one "
                "first, or archive this one."
            )
        runs = select(Run.id).filter_by(campaign_id=campaign.id)
        for part in (Iteration, OtherOutput):
            session.execute(delete(part).where(part.run_id.in_(runs)))
        for table in (Attempt, Batch, Run, Decision, Event):
            session.execute(delete(table).where(table.campaign_id == campaign.id))
        session.delete(campaign)
        if campaign.site is not None:
            for home in {home for home, _ in homes if home}:
                session.add(FolderRemoval(campaign_id=campaign.id, home=home, site=campaign.site))
            pruning = Turn.name.startswith(
                turn_name(Task.PRUNE, campaign.site, ""), autoescape=True
            )
            session.execute(delete(Turn).where(pruning))  # so that it is due at once


def folders_to_remove(service: Service, site: str) -> list[str]:
    """The ids of deleted campaigns that had a folder in this home."""
    query = select(FolderRemoval.campaign_id).filter_by(home=service.location.home, site=site)
    with service.database.reading() as session:
        return list(session.scalars(query))


def record_removal(service: Service, campaign_id: str) -> None:
    own = delete(FolderRemoval).filter_by(campaign_id=campaign_id, home=service.location.home)
    with service.database.writing() as session:
        session.execute(own)
