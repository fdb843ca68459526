"""A stored campaign as a Calibration, to decide, explain or predict. This loads SciPy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sqlalchemy import null, update
from sqlalchemy.orm import Session
from threadpoolctl import threadpool_limits

from calibrant.calibration.core import StoredCalibration
from calibrant.errors import Conflict
from calibrant.schemas import Prediction
from calibrant.service.context import Service
from calibrant.service.decisions import history
from calibrant.spec.batch import Outcome
from calibrant.store.base import Json
from calibrant.store.database import Database
from calibrant.store.queries import batches_of, get_campaign, last_decision
from calibrant.store.tables import Campaign, Decision


def for_next_decision(
    session: Session, campaign: Campaign, last: Decision | None, launch_cost: float | None = None
) -> tuple[StoredCalibration, Json]:
    """As it stands, with the basis from which `as_decided` can rebuild it."""
    outcomes, aside = _outcomes(session, campaign), history.set_aside(session, campaign.id)
    in_flight = [outcome.batch.id for outcome in outcomes if outcome.in_flight]
    sampler = last.sampler if last else None
    calibration = StoredCalibration.restore(
        campaign.spec,
        outcomes,
        sampler,
        earlier=campaign.earlier,
        set_aside=aside,
        launch_cost=launch_cost,
        outside=history.outside_bounds(session, campaign.id),
    )
    return calibration, {"batches": len(outcomes), "in_flight": in_flight, "set_aside": aside}


def as_decided(session: Session, campaign: Campaign, decision: Decision) -> StoredCalibration:
    """With the very belief that the decision stored, whatever has landed since."""
    basis = decision.basis
    outcomes = [
        replace(each, values=None, failure=None, checkpoint_lost=False)
        if each.batch.id in basis["in_flight"]
        else each
        for each in _outcomes(session, campaign)[: basis["batches"]]
    ]
    return StoredCalibration.restore(
        campaign.spec,
        outcomes,
        decision.sampler,
        earlier=campaign.earlier,
        set_aside=basis["set_aside"],
        as_stored=True,
        launch_cost=decision.launch_cost,
        outside=history.outside_bounds(session, campaign.id),
    )


def _outcomes(session: Session, campaign: Campaign) -> list[Outcome]:
    return history.outcomes(session, batches_of(session, campaign.id))


def explain_last_decision(service: Service, campaign_id: str, wait: bool = False) -> bool:
    """False if it was no longer due, or another worker is at it."""
    with service.database.lock(f"explain-{campaign_id}", wait) as held:
        with service.database.reading() as session:
            last = last_decision(session, campaign_id)
            if not held or last is None or get_campaign(session, campaign_id).explain_at is None:
                return False
        with threadpool_limits(1):
            if (calibration := _restored(service.database, campaign_id, last.number)) is None:
                return False
            found = calibration.explain().model_dump(mode="json") if calibration.best() else None
        with service.transaction() as tx:
            campaign = get_campaign(tx.session, campaign_id, lock=True)
            if last.number <= campaign.edited_decision:
                return False
            if found is not None:  # only the latest is ever read, and each is large
                older = update(Decision).filter_by(campaign_id=campaign_id)
                older = older.where(Decision.explanation.is_not(None))
                tx.session.execute(older.values(explanation=null()))
            tx.session.get_one(Decision, (campaign_id, last.number)).explanation = found
            if tx.session.get(Decision, (campaign_id, last.number + 1)) is None:
                campaign.explain_at = None
        return True


def predict(
    service: Service, campaign_id: str, decision: int, vector: Mapping[str, float]
) -> Prediction | None:
    calibration = _remembered(service.database, campaign_id, decision)
    try:
        return calibration.predict(vector) if calibration else None
    except Conflict:
        return None


def _restored(database: Database, campaign_id: str, number: int) -> StoredCalibration | None:
    """None if an edit has come since, so that the decision was about other targets or bounds."""
    with database.reading() as session:
        if number <= (campaign := get_campaign(session, campaign_id)).edited_decision:
            return None
        return as_decided(session, campaign, session.get_one(Decision, (campaign_id, number)))


# People ask "what if" many times over, and a large belief takes seconds to put together.
_remembered = lru_cache(maxsize=2)(_restored)
