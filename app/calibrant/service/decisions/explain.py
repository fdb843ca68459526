"""Putting questions to a stored belief. Importing this loads SciPy."""

from collections.abc import Mapping
from functools import lru_cache

from threadpoolctl import threadpool_limits

from calibrant.answers import explanation, prediction
from calibrant.answers.view import View
from calibrant.schemas import Prediction
from calibrant.service.context import Service
from calibrant.service.decisions.restore import as_decided
from calibrant.store.database import Database
from calibrant.store.queries import get_campaign, last_decision
from calibrant.store.tables import Decision


def explain_last_decision(service: Service, campaign_id: str, wait: bool = False) -> bool:
    """False if it was no longer due, or another worker is at it."""
    with service.database.lock(f"explain-{campaign_id}", wait) as held:
        with service.database.reading() as session:
            last = last_decision(session, campaign_id)
            if not held or last is None or get_campaign(session, campaign_id).explain_at is None:
                return False
        with threadpool_limits(1):
            view = _view(service.database, campaign_id, last.number)
            found = explanation.explain(view).model_dump(mode="json") if view else None
        with service.transaction() as tx:
            campaign = get_campaign(tx.session, campaign_id, lock=True)
            tx.session.get_one(Decision, (campaign_id, last.number)).explanation = found
            if tx.session.get(Decision, (campaign_id, last.number + 1)) is None:
                campaign.explain_at = None
        return True


def predict(
    service: Service, campaign_id: str, decision: int, vector: Mapping[str, float]
) -> Prediction | None:
    view = _remembered_view(service.database, campaign_id, decision)
    return prediction.predict(view, vector) if view else None


def _view(database: Database, campaign_id: str, number: int) -> View | None:
    with database.reading() as session:
        decision = session.get_one(Decision, (campaign_id, number))
        calibration = as_decided(session, get_campaign(session, campaign_id), decision)
    return calibration.view()


# People ask "what if" many times over, and a large belief takes seconds to put together.
_remembered_view = lru_cache(maxsize=2)(_view)
