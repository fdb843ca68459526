"""A stored campaign as a Calibration. Importing this loads SciPy."""

from dataclasses import replace

from sqlalchemy.orm import Session

from calibrant.calibration.core import StoredCalibration
from calibrant.service.decisions import history
from calibrant.spec.batch import Outcome
from calibrant.store.base import Json
from calibrant.store.queries import batches_of
from calibrant.store.tables import Campaign, Decision


def for_next_decision(
    session: Session, campaign: Campaign, last: Decision | None
) -> tuple[StoredCalibration, Json]:
    """As it stands, with the basis from which `as_decided` can rebuild it."""
    outcomes, aside = _outcomes(session, campaign), history.set_aside(session, campaign.id)
    in_flight = [outcome.batch.id for outcome in outcomes if outcome.in_flight]
    sampler = last.sampler if last else None
    calibration = StoredCalibration.restore(
        campaign.spec, outcomes, sampler, earlier=campaign.earlier, set_aside=aside
    )
    return calibration, {"batches": len(outcomes), "in_flight": in_flight, "set_aside": aside}


def as_decided(session: Session, campaign: Campaign, decision: Decision) -> StoredCalibration:
    """With the very belief that the decision stored, whatever has landed since."""
    basis = decision.basis
    outcomes = [
        replace(each, values=None, failure=None) if each.batch.id in basis["in_flight"] else each
        for each in _outcomes(session, campaign)[: basis["batches"]]
    ]
    return StoredCalibration.restore(
        campaign.spec,
        outcomes,
        decision.sampler,
        earlier=campaign.earlier,
        set_aside=basis["set_aside"],
        as_stored=True,
    )


def _outcomes(session: Session, campaign: Campaign) -> list[Outcome]:
    return history.outcomes(session, campaign, batches_of(session, campaign.id))
