"""Reading campaigns. Nothing here computes a belief."""

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Select, func, select
from sqlalchemy.orm import InstrumentedAttribute, Session, selectinload

from calibrant.campaigns import shapes
from calibrant.campaigns.service import Service
from calibrant.campaigns.shapes import Item, Page
from calibrant.store.queries import get_campaign, last_decision
from calibrant.store.tables import Batch, Campaign, Decision, Event, Run

Row = TypeVar("Row", Campaign, Run, Decision, Event)

PAGE_SIZE = 100


def result(service: Service, campaign_id: str) -> shapes.Result:
    with service.database.reading() as session:
        return result_of(session, get_campaign(session, campaign_id))


def campaigns(service: Service, after: int = 0, limit: int = PAGE_SIZE) -> Page[shapes.Result]:
    with service.database.reading() as session:
        return _page(session, select(Campaign), Campaign.number, after, limit, result_of)


def runs(
    service: Service, campaign_id: str, after: int = 0, limit: int = PAGE_SIZE
) -> Page[shapes.Run]:
    with service.database.reading() as session:
        query = select(Run).where(Run.campaign_id == get_campaign(session, campaign_id).id)
        query = query.options(selectinload(Run.batches).selectinload(Batch.attempts))
        return _page(session, query, Run.number, after, limit, _run)


def decisions(
    service: Service, campaign_id: str, after: int = 0, limit: int = PAGE_SIZE
) -> Page[shapes.Decision]:
    with service.database.reading() as session:
        ours = Decision.campaign_id == get_campaign(session, campaign_id).id
        query = select(Decision).where(ours)
        return _page(session, query, Decision.number, after, limit, _decision)


def events(
    service: Service, campaign_id: str, after: int = 0, limit: int = PAGE_SIZE
) -> Page[shapes.Event]:
    with service.database.reading() as session:
        query = select(Event).where(Event.campaign_id == get_campaign(session, campaign_id).id)
        return _page(session, query, Event.number, after, limit, _event)


def belief(service: Service, campaign_id: str) -> shapes.Belief:
    """The belief as the last decision stored it."""
    with service.database.reading() as session:
        last = last_decision(session, get_campaign(session, campaign_id).id)
        if last is None:
            return shapes.Belief(decision=None, best=None, runs=[])
        limits = [{"run_number": run, **estimate} for run, estimate in last.run_limits.items()]
        return shapes.Belief.model_validate(
            {"decision": last.number, "best": last.best, "runs": limits}
        )


def result_of(session: Session, campaign: Campaign) -> shapes.Result:
    last = last_decision(session, campaign.id)
    spent = select(func.sum(Batch.cost)).where(
        Batch.campaign_id == campaign.id, Batch.state.in_(("landed", "failed"))
    )
    return shapes.Result(
        id=campaign.id,
        name=campaign.spec.get("name"),
        state=campaign.state,
        stop_reason=campaign.stop_reason,
        batches=session.scalar(spent) or 0,
        max_batches=campaign.spec["search"]["max_batches"],
        best=shapes.Estimate.model_validate(last.best) if last and last.best else None,
        error=campaign.error,
    )


def _page(
    session: Session,
    query: Select[Row],
    number: InstrumentedAttribute[int],
    after: int,
    limit: int,
    shape: Callable[[Session, Row], Item],
) -> Page[Item]:
    rows = session.scalars(query.where(number > after).order_by(number).limit(limit + 1)).all()
    cursor = str(rows[limit - 1].number) if len(rows) > limit else None
    return Page(items=[shape(session, row) for row in rows[:limit]], next=cursor)


def _run(_session: Session, run: Run) -> shapes.Run:
    landed = [batch.last_iteration for batch in run.batches if batch.state == "landed"]
    return shapes.Run(
        id=run.id,
        number=run.number,
        parameters=run.parameters,
        seed=run.seed,
        iterations=max(landed, default=0),
        batches=list(map(shapes.Batch.model_validate, run.batches)),
    )


def _decision(session: Session, decision: Decision) -> shapes.Decision:
    query = select(Batch).where(
        Batch.campaign_id == decision.campaign_id, Batch.decision_number == decision.number
    )
    chosen = [
        shapes.Chosen(
            id=batch.id,
            run_id=batch.run_id,
            parameters=batch.run.parameters,
            first_iteration=batch.first_iteration,
            last_iteration=batch.last_iteration,
            reason=batch.reason,
        )
        for batch in session.scalars(query.order_by(Batch.number))
    ]
    return shapes.Decision(
        number=decision.number,
        created_at=decision.created_at,
        batches_spent=decision.batches_spent,
        stop_reason=decision.stop_reason,
        best=shapes.Estimate.model_validate(decision.best) if decision.best else None,
        chosen=chosen,
    )


def _event(_session: Session, event: Event) -> shapes.Event:
    return shapes.Event.model_validate(event)
