"""What a campaign's answer means: its explanation, predictions and verifications."""

from functools import lru_cache

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant import schemas
from calibrant.answers.verification import verifications_in
from calibrant.errors import Conflict
from calibrant.schemas import Prediction, Verification
from calibrant.service.context import Service, spec_of
from calibrant.service.decisions import history
from calibrant.store.database import Database
from calibrant.store.queries import NO_ANSWER, get_answer, get_campaign
from calibrant.store.tables import Batch, Campaign, Decision


def explanation(service: Service, campaign_id: str) -> schemas.StoredExplanation | None:
    """The latest that a worker has stored; None while one worth waiting for is on its way."""
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        last, explained = get_answer(session, campaign.id), last_explained(session, campaign)
        if is_awaited(campaign, explained):
            return None
        if explained is None:
            raise Conflict("The answer could not be explained. The campaign's events say why.")
        return explanation_of(campaign, explained, last)


def explanation_of(
    campaign: Campaign, explained: Decision, last: Decision
) -> schemas.StoredExplanation:
    """One that is out of date keeps its figures, but not its verdict."""
    facts = {
        "decision": explained.number,
        "current": explained is last and not campaign.is_outdated,
    }
    found = schemas.StoredExplanation.model_validate({**(explained.explanation or {}), **facts})
    if found.current:
        return found
    summary = (
        f"These figures are out of date: the campaign has changed since decision {found.decision}, "
        "which gave them."
    )
    why_not = None if found.why_not and found.why_not.certain else found.why_not
    return found.model_copy(update={"summary": summary, "why_not": why_not})


def with_chart_data(
    service: Service, campaign_id: str, stored: schemas.StoredExplanation
) -> schemas.StoredExplanation:
    """An earlier release stored no bands or sample, so they are worked out when first wanted."""
    if "sample" in stored.model_fields_set or not stored.current:
        return stored
    return stored.model_copy(
        update=dict(_explained(service.database, campaign_id, stored.decision))
    )


@lru_cache(maxsize=4)
def _explained(database: Database, campaign_id: str, number: int) -> schemas.Explanation:
    from calibrant.service.decisions import stored_belief

    with database.reading() as session:
        decision = session.get_one(Decision, (campaign_id, number))
        decided = stored_belief.as_decided(session, get_campaign(session, campaign_id), decision)
    return decided.explain()


def explain_now(service: Service, campaign_id: str) -> None:
    """For a command that will not wait for a worker."""
    with service.database.reading() as session:
        if get_campaign(session, campaign_id).explain_at is None:
            return
    with (
        service.database.lock(f"explain-{campaign_id}", wait=True),
        service.database.reading() as session,
    ):
        if get_campaign(session, campaign_id).explain_at is None:
            return  # a worker was at it, which saves loading SciPy here
    from calibrant.service.decisions import stored_belief

    stored_belief.explain_last_decision(service, campaign_id, wait=True)


def predict(service: Service, campaign_id: str, parameters: object) -> Prediction:
    """By the last decision's belief, with no new sampling."""
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        vector = spec_of(campaign).space.checked(parameters)
        number = get_answer(session, campaign.id).number
    from calibrant.service.decisions import stored_belief

    if (found := stored_belief.predict(service, campaign.id, number, vector)) is None:
        raise Conflict(NO_ANSWER)
    return found


def verifications(service: Service, campaign_id: str) -> list[Verification]:
    with service.database.reading() as session:
        return verifications_of(session, get_campaign(session, campaign_id))


def verifications_of(session: Session, campaign: Campaign) -> list[Verification]:
    ours = (Batch.campaign_id == campaign.id) & Batch.prediction.is_not(None)
    query = select(Batch).where(ours, Batch.state != "cancelled").order_by(Batch.number)
    outcomes = history.outcomes(session, session.scalars(query).all())
    return verifications_in(outcomes, spec_of(campaign).outputs)


def last_explained(session: Session, campaign: Campaign) -> Decision | None:
    query = select(Decision).where(
        Decision.campaign_id == campaign.id, Decision.explanation.is_not(None)
    )
    return session.scalar(query.order_by(Decision.number.desc()).limit(1))


def is_awaited(campaign: Campaign, explained: Decision | None) -> bool:
    """An older explanation will do while the campaign runs, but not as its last word."""
    return campaign.explain_at is not None and (explained is None or campaign.ended_at is not None)
