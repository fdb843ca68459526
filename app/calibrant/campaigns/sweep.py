"""Sending whatever is due, so that a lost message costs one tick."""

from sqlalchemy import select, true

from calibrant.campaigns.service import Service, Task
from calibrant.store.base import now
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign


def sweep(service: Service, only_campaign: str | None = None) -> None:
    """`only_campaign` leaves the others alone, except to end models that were cancelled."""
    ours = true() if only_campaign is None else Campaign.id == only_campaign
    active = ours & Campaign.state.in_(ACTIVE)
    batches = select(Batch.id).join(Campaign).order_by(Batch.number)
    undecided = Campaign.revision != Campaign.decided_revision
    queries = {
        Task.POLL: batches.join(Attempt).where(
            Attempt.state == "live", ours | (Batch.state == "cancelled")
        ),
        Task.LAUNCH: batches.where(active, Batch.state == "waiting", Batch.not_before <= now()),
        Task.DECIDE: select(Campaign.id).where(active, undecided),
    }
    with service.database.reading() as session:
        due = [(task, row) for task, query in queries.items() for row in session.scalars(query)]
    for task, row_id in due:
        service.send(task, row_id)
