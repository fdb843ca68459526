"""Reading campaigns. Nothing here computes a belief."""

from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from typing import TypeVar

from sqlalchemy import Select, func, select
from sqlalchemy.orm import InstrumentedAttribute, Session, joinedload, selectinload

from calibrant import schemas
from calibrant.errors import NotFound
from calibrant.schemas import Page
from calibrant.service.campaigns.labels import Filter
from calibrant.service.context import Service, spec_of
from calibrant.service.queries.wait_reasons import Waiting
from calibrant.spec.outputs import PlainRow
from calibrant.store.base import Json
from calibrant.store.queries import get_batch, get_campaign, get_run, last_decision, stored_rows
from calibrant.store.tables import Batch, Campaign, Decision, Event, Run

Row = TypeVar("Row", Campaign, Run, Decision, Event)

PAGE_SIZE = 100

_LISTED = Filter()


def result(service: Service, campaign_id: str) -> schemas.Result:
    with service.database.reading() as session:
        return result_of(session, Waiting(session, service), get_campaign(session, campaign_id))


def has_ended(service: Service, campaign_id: str) -> bool:
    with service.database.reading() as session:
        return get_campaign(session, campaign_id).ended_at is not None


def campaigns(
    service: Service,
    after: int = 0,
    limit: int = PAGE_SIZE,
    only: Filter = _LISTED,
    newest_first: bool = False,
) -> Page[schemas.Result]:
    query = select(Campaign).where(*only.conditions())
    with service.database.reading() as session:
        rows, cursor = _page(session, query, Campaign.number, after, limit, newest_first)
        waiting = Waiting(session, service)
        return Page(items=[result_of(session, waiting, row) for row in rows], next=cursor)


def definition(service: Service, campaign_id: str, whole: bool) -> Json:
    """What would create it again. Unless `whole`, without a model that only an admin may define."""
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
    spec = {key: value for key, value in deepcopy(campaign.spec).items() if whole or key != "model"}
    return spec | {"model": campaign.model_name} if campaign.model_name else spec


def runs(
    service: Service, campaign_id: str, after: int = 0, limit: int = PAGE_SIZE
) -> Page[schemas.Run]:
    with service.database.reading() as session:
        query = select(Run).where(Run.campaign_id == get_campaign(session, campaign_id).id)
        query = query.options(selectinload(Run.batches).selectinload(Batch.attempts))
        rows, cursor = _page(session, query, Run.number, after, limit)
        return Page(items=list(map(schemas.Run.model_validate, rows)), next=cursor)


def run(service: Service, campaign_id: str, key: str) -> schemas.RunDetail:
    """By id or number, with every row so far and the believed curves."""
    with service.database.reading() as session:
        found = get_run(session, campaign_id, key)
        rows = stored_rows(session, found.id, 1, found.batches[-1].last_iteration)
        outputs = spec_of(get_campaign(session, campaign_id)).outputs
        return schemas.RunDetail(
            **dict(schemas.Run.model_validate(found)),
            rows=[_row(number, outputs.plain(rows[number])) for number in sorted(rows)],
            curves=found.curves if found.limits and found.curves else {},
        )


def _row(number: int, values: PlainRow) -> schemas.Row:
    metrics = {name: value for name, value in values.items() if not isinstance(value, dict)}
    series = {name: value for name, value in values.items() if isinstance(value, dict)}
    return schemas.Row(iteration=number, metrics=metrics, series=series)


def batch(service: Service, batch_id: str) -> schemas.StoredBatch:
    with service.database.reading() as session:
        return schemas.StoredBatch.model_validate(get_batch(session, batch_id)[1])


def logs(service: Service, batch_id: str) -> list[schemas.Logs]:
    """The end of each attempt's output and error output."""
    with service.database.reading() as session:
        attempts = get_batch(session, batch_id)[1].attempts
        return [schemas.Logs(attempt=each.number, **each.logs or {}) for each in attempts]


def decisions(
    service: Service, campaign_id: str, after: int = 0, limit: int = PAGE_SIZE
) -> Page[schemas.Decision]:
    with service.database.reading() as session:
        query = select(Decision).filter_by(campaign_id=get_campaign(session, campaign_id).id)
        rows, cursor = _page(session, query, Decision.number, after, limit)
        return Page(items=_decisions(session, campaign_id, rows), next=cursor)


def decision(service: Service, campaign_id: str, number: int) -> schemas.DecisionDetail:
    with service.database.reading() as session:
        key = get_campaign(session, campaign_id).id, min(max(number, 0), 2**31 - 1)
        if (row := session.get(Decision, key)) is None:
            raise NotFound(f"The campaign has no decision {number}.")
        (summary,) = _decisions(session, campaign_id, [row])
        # A decision with no belief only hands on the sampler of the one before.
        diagnostics = _diagnostics(session, row) if row.best else None
        detail = {"maps": row.maps or [], "diagnostics": diagnostics}
        return schemas.DecisionDetail.model_validate(dict(summary) | detail)


def _diagnostics(session: Session, row: Decision) -> Json | None:
    """Without loading the sampler's draws, which are large."""
    query = select(Decision.sampler["diagnostics"])
    found: Json | None = session.scalar(
        query.where(Decision.campaign_id == row.campaign_id, Decision.number == row.number)
    )
    return found


def events(
    service: Service,
    campaign_id: str,
    after: int = 0,
    limit: int = PAGE_SIZE,
    newest_first: bool = False,
) -> Page[schemas.Event]:
    with service.database.reading() as session:
        query = select(Event).where(Event.campaign_id == get_campaign(session, campaign_id).id)
        rows, cursor = _page(session, query, Event.number, after, limit, newest_first)
        return Page(items=list(map(schemas.Event.model_validate, rows)), next=cursor)


def belief(service: Service, campaign_id: str) -> schemas.Belief:
    """The belief as the last decision stored it."""
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        last = last_decision(session, campaign.id)
        if last is None:
            return schemas.Belief(decision=None, best=None, runs=[], maps=[])
        ours = (
            select(Run.number, Run.limits).filter_by(campaign_id=campaign_id).order_by(Run.number)
        )
        limits = [{"run_number": n, **found} for n, found in session.execute(ours) if found]
        return schemas.Belief.model_validate(
            {"decision": last.number, "best": last.best, "runs": limits, "maps": last.maps or []}
            | {"outdated": bool(last.best) and campaign.is_outdated}
        )


def result_of(session: Session, waiting: Waiting, campaign: Campaign) -> schemas.Result:
    last = last_decision(session, campaign.id)
    iterations = select(func.sum(Batch.last_iteration - Batch.first_iteration + 1))
    paid = Batch.state.in_(("landed", "failed")), ~Batch.checkpoint_lost
    spent = session.scalar(iterations.where(Batch.campaign_id == campaign.id, *paid)) or 0
    spec, disk = (
        spec_of(campaign),
        select(func.sum(Run.disk_bytes)).filter_by(campaign_id=campaign.id),
    )
    waiting_code, waiting_for = waiting.of(campaign) or (None, None)
    return schemas.Result(
        id=campaign.id,
        name=campaign.spec.get("name"),
        state=campaign.state,
        stop_reason=campaign.stop_reason,
        batches=spec.in_batches(spent),
        iterations=spent,
        disk_bytes=session.scalar(disk) if spec.warm_start else None,
        max_batches=campaign.spec["search"]["max_batches"],
        best=schemas.Estimate.model_validate(last.best) if last and last.best else None,
        outdated=bool(last and last.best) and campaign.is_outdated,
        error=campaign.error,
        error_code=campaign.error_code,
        waiting_for=waiting_for,
        waiting_code=waiting_code,
        model=campaign.model_name,
        site=campaign.site,
        horizon=campaign.spec["search"].get("horizon"),
        goal=spec.goal,
        decisions=last.number if last else 0,
        created_by=campaign.created_by,
        created_at=campaign.created_at,
        ended_at=campaign.ended_at,
        tags=campaign.tags or [],
        notes=campaign.notes,
        archived=campaign.archived_at is not None,
    )


def _page(
    session: Session,
    query: Select[Row],
    number: InstrumentedAttribute[int],
    after: int,
    limit: int,
    newest_first: bool = False,
) -> tuple[Sequence[Row], str | None]:
    if after:
        query = query.where(number < after if newest_first else number > after)
    query = query.order_by(number.desc() if newest_first else number).limit(limit + 1)
    rows = session.scalars(query).all()
    return rows[:limit], str(rows[limit - 1].number) if len(rows) > limit else None


def _decisions(
    session: Session, campaign_id: str, rows: Sequence[Decision]
) -> list[schemas.Decision]:
    query = select(Batch).filter_by(campaign_id=campaign_id).options(joinedload(Batch.run))
    query = query.where(Batch.decision_number.in_([row.number for row in rows]))
    chosen = defaultdict(list)
    for each in session.scalars(query.order_by(Batch.number)):
        chosen[each.decision_number].append(schemas.ChosenBatch.model_validate(each))
    fields = schemas.Decision.model_fields.keys() - {"chosen"}
    return [
        schemas.Decision(**{key: getattr(row, key) for key in fields}, chosen=chosen[row.number])
        for row in rows
    ]
