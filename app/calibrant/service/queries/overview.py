"""What pages need in bulk. Each read takes a few columns, so that large campaigns open quickly."""

from dataclasses import dataclass
from typing import Literal

from sqlalchemy import case, func, select
from sqlalchemy.orm import aliased, selectinload

from calibrant import schemas
from calibrant.service.campaigns.labels import Filter
from calibrant.service.context import Service, spec_of
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.series import Array
from calibrant.store import queries
from calibrant.store.queries import get_campaign
from calibrant.store.tables import (
    CAMPAIGN_STATES,
    IN_FLIGHT,
    Batch,
    Campaign,
    Decision,
    Iteration,
    Run,
)

RunOrder = Literal["newest", "best"]


@dataclass(frozen=True)
class Position:
    """Where a run was made."""

    number: int
    parameters: dict[str, float]
    failed: bool
    set_aside: bool


@dataclass(frozen=True)
class Branch:
    """A run's place in the tree of warm starts."""

    number: int
    parent: int | None  # None also if it is another campaign's
    first_iteration: int
    last_iteration: int


@dataclass(frozen=True)
class BatchInFlight:
    """A batch that has been chosen and has not ended."""

    batch: schemas.ChosenBatch
    state: str
    iterations_done: int


@dataclass(frozen=True)
class Named:
    id: str
    name: str | None
    model: str | None


def campaigns_by_state(service: Service, only: Filter) -> dict[str, int]:
    query = select(Campaign.state, func.count()).where(*only.conditions())
    with service.database.reading() as session:
        counts = dict(session.execute(query.group_by(Campaign.state)).all())
    return {state: counts[state] for state in CAMPAIGN_STATES if state in counts}


def campaigns_with_runs(service: Service, limit: int) -> list[Named]:
    """The latest that another campaign could start from."""
    landed = select(Batch.id).where(Batch.campaign_id == Campaign.id, Batch.state == "landed")
    query = select(Campaign.id, Campaign.spec["name"].as_string(), Campaign.model_name)
    query = query.where(landed.exists()).order_by(Campaign.number.desc()).limit(limit)
    with service.database.reading() as session:
        return [Named(*row) for row in session.execute(query)]


def spec(service: Service, campaign_id: str) -> CampaignSpec:
    with service.database.reading() as session:
        return spec_of(get_campaign(session, campaign_id))


def is_recomputing(service: Service, campaign_id: str) -> bool:
    """An edit has discarded the answer, and no decision has replaced it yet."""
    with service.database.reading() as session:
        return get_campaign(session, campaign_id).belief_is_due


def misfit_by_batch(service: Service, campaign_id: str) -> dict[int, float]:
    with service.database.reading() as session:
        return queries.misfit_by_batch(session, campaign_id)


def first_mapped_decision(service: Service, campaign_id: str) -> int | None:
    query = select(Decision.number).filter_by(campaign_id=campaign_id)
    query = query.where(Decision.maps.is_not(None)).order_by(Decision.number).limit(1)
    with service.database.reading() as session:
        return session.scalar(query)


def positions(service: Service, campaign_id: str, decision: int) -> list[Position]:
    """Of the runs that had been chosen before that decision."""
    failed = func.max(case((Batch.state == "failed", 1), else_=0)).label("failed")
    earlier = (
        select(Batch.run_id, failed)
        .where(Batch.campaign_id == campaign_id, Batch.decision_number < decision)
        .where(Batch.state != "cancelled")
        .group_by(Batch.run_id)
        .subquery()
    )
    query = select(Run.number, Run.parameters, earlier.c.failed == 1, Run.set_aside).join(earlier)
    with service.database.reading() as session:
        return [Position(*row) for row in session.execute(query.order_by(Run.number))]


def in_flight(service: Service, campaign_id: str) -> list[BatchInFlight]:
    query = select(Batch).where(Batch.campaign_id == campaign_id, Batch.state.in_(IN_FLIGHT))
    with service.database.reading() as session:
        return [
            BatchInFlight(
                schemas.ChosenBatch.model_validate(batch), batch.state, batch.iterations_done
            )
            for batch in session.scalars(
                query.options(selectinload(Batch.run)).order_by(Batch.number)
            )
        ]


def branches(service: Service, campaign_id: str) -> list[Branch]:
    """Every run that has begun, or none if no run is warm."""
    parent = aliased(Run)
    ours = (parent.id == Run.parent_id) & (parent.campaign_id == Run.campaign_id)
    span = func.min(Batch.first_iteration), func.max(Batch.first_iteration + Batch.iterations_done)
    query = select(Run.number, parent.number, *span).join(Batch, Batch.run_id == Run.id)
    query = query.outerjoin(parent, ours).where(Run.campaign_id == campaign_id)
    with service.database.reading() as session:
        rows = session.execute(query.group_by(Run.number, parent.number).order_by(Run.number)).all()
    found = [Branch(number, source, first, end - 1) for number, source, first, end in rows]
    return found if any(branch.first_iteration > 1 for branch in found) else []


def chain(service: Service, campaign_id: str, run_number: int) -> list[tuple[int, int, Array]]:
    """The rows that led up to a warm run's first, each with its run and its iteration."""
    by_number, ends = {each.number: each for each in branches(service, campaign_id)}, {}
    branch = by_number.get(run_number)
    while branch and branch.parent:
        ends[branch.parent], branch = branch.first_iteration, by_number[branch.parent]
    query = select(Run.number, Iteration.number, Iteration.packed).join(Run)
    query = query.where(Run.campaign_id == campaign_id, Run.number.in_(ends))
    with service.database.reading() as session:
        rows = session.execute(query.order_by(Iteration.number))
        return [(run, n, queries.unpacked(packed)) for run, n, packed in rows if n < ends[run]]


def run_count(service: Service, campaign_id: str) -> int:
    with service.database.reading() as session:
        return session.scalar(select(func.count()).where(Run.campaign_id == campaign_id)) or 0


def runs(
    service: Service, campaign_id: str, order: RunOrder, limit: int, skip: int = 0
) -> list[schemas.Run]:
    query = select(Run).filter_by(campaign_id=campaign_id)
    if order == "best":
        query = query.order_by(Run.limits["misfit"].as_float().nulls_last())
    query = query.order_by(Run.number.desc()).offset(skip).limit(limit)
    query = query.options(selectinload(Run.batches).selectinload(Batch.attempts))
    with service.database.reading() as session:
        return list(map(schemas.Run.model_validate, session.scalars(query)))
