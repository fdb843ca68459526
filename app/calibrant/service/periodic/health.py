"""How the service as a whole is doing: for a readiness probe, and for Prometheus."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import func, select

from calibrant.errors import Unavailable
from calibrant.service.context import Service
from calibrant.service.periodic.heartbeats import LiveWorkers
from calibrant.service.periodic.locks import SWEEP
from calibrant.service.periodic.sweep import is_sweeping
from calibrant.store.admin_tables import Delivery, Turn
from calibrant.store.base import seconds_since
from calibrant.store.tables import (
    ATTEMPT_STATES,
    BATCH_STATES,
    CAMPAIGN_STATES,
    UNDECIDED,
    Attempt,
    Batch,
    Campaign,
    Decision,
)


@dataclass(frozen=True)
class Counts:
    campaigns: dict[str, int]  # by state, like the next two
    batches: dict[str, int]
    attempts: dict[str, int]
    decisions: int
    decision_seconds: float
    decisions_due: int
    deliveries_pending: int
    workers: int
    seconds_since_sweep: float | None


def readiness(
    service: Service, ping_broker: Callable[[], None], only_database: bool = False
) -> dict[str, bool]:
    checks = {"database": False, "broker": False, "sweep": False}
    with suppress(Unavailable), service.database.reading() as session:
        checks |= {"sweep": is_sweeping(session), "database": True}
    if only_database:
        return {"database": checks["database"]}
    with suppress(Unavailable):
        ping_broker()
        checks["broker"] = True
    return checks


def require_worker_here(service: Service) -> None:
    with service.database.reading() as session:
        machines = {worker.machine for worker in LiveWorkers.read(session, service).workers}
    if service.location.machine not in machines:
        raise Unavailable(f"No worker on {service.location.host} has reported lately.")


def require_scheduler(service: Service) -> None:
    with service.database.reading() as session:
        if not is_sweeping(session):
            raise Unavailable("No scheduler has run recently.")


def counts(service: Service) -> Counts:
    tables = (
        (Campaign.state, CAMPAIGN_STATES),
        (Batch.state, BATCH_STATES),
        (Attempt.state, ATTEMPT_STATES),
    )
    with service.database.reading() as session:
        campaigns, batches, attempts = (
            dict.fromkeys(states, 0)
            | dict(session.execute(select(state, func.count()).group_by(state)).all())
            for state, states in tables
        )
        decisions, seconds = session.execute(select(func.count(), func.sum(Decision.seconds))).one()
        last = session.get(Turn, SWEEP)
        return Counts(
            campaigns,
            batches,
            attempts,
            decisions,
            seconds or 0.0,
            session.scalar(select(func.count()).where(UNDECIDED)) or 0,
            session.scalar(select(func.count(Delivery.due_at))) or 0,
            len(LiveWorkers.read(session, service).workers),
            seconds_since(last.taken_at) if last else None,
        )
