"""The sites that an administrator has registered, and how each is doing."""

from sqlalchemy import ColumnElement, exists, select, update
from sqlalchemy.orm import Session, aliased

from calibrant import schemas
from calibrant.errors import Conflict, InvalidInput, NotFound
from calibrant.schemas.campaigns import EventKind
from calibrant.service.batches.site_queue import places_held
from calibrant.service.checks import subjects
from calibrant.service.context import Service, Task, Transaction
from calibrant.service.periodic.heartbeats import LiveWorkers
from calibrant.service.states import can, transition
from calibrant.spec.site import LOCAL, SiteSpec, check_label
from calibrant.store.admin_tables import Site
from calibrant.store.base import after, now, seconds_since
from calibrant.store.queries import get_batch, get_site
from calibrant.store.tables import ACTIVE, LAUNCHED, Attempt, Batch, Campaign, Event, Run

_FRESH_SECONDS = 5  # `heard_at` is not rewritten more often


def put_site(service: Service, name: str, spec: SiteSpec) -> schemas.Site:
    """Add or replace. Jobs that start from now on get the new settings."""
    try:
        check_label(name)
    except ValueError as error:
        raise InvalidInput(str(error)) from None
    if spec.scheduler:
        spec.scheduler.check_usable()
    with service.database.lock("sites", wait=True), service.transaction() as tx:
        if tx.session.get(Site, name) is None:
            tx.session.add(Site(name=name, spec=spec.to_dict()))
        else:
            row = get_site(tx.session, name, lock=True)
            old = SiteSpec.parse(row.spec)
            # A host that no longer answers may be replaced by another, and its batches retried.
            rehosted = old.host != spec.host and row.unreachable_since is None
            moved = rehosted or old.place != spec.place
            if moved and places_held(tx.session, name):
                raise Conflict(
                    f"Site {name} has batches running, and they would be lost if its host, folder "
                    "or scheduler changed. Pause its campaigns and wait for the batches to finish, "
                    "or add a new site under another name."
                )
            row.spec = spec.to_dict()
    return site(service, name)


def remove_site(service: Service, name: str) -> None:
    with service.transaction() as tx:
        row = get_site(tx.session, name, lock=True)
        if name == LOCAL:
            raise Conflict(f"Site {LOCAL} is the default, and cannot be removed.")
        if tx.session.scalar(select(exists().where(Campaign.site == name))):
            raise Conflict(
                f"Campaigns have run on site {name}, so it stays on record. It cannot be removed."
            )
        subjects.forget_site(tx.session, name)
        tx.session.delete(row)


def site(service: Service, name: str) -> schemas.Site:
    with service.database.reading() as session:
        return _shape(session, LiveWorkers.read(session, service), get_site(session, name))


def sites(service: Service) -> list[schemas.Site]:
    with service.database.reading() as session:
        live_workers, rows = LiveWorkers.read(session, service), select(Site).order_by(Site.name)
        return [_shape(session, live_workers, row) for row in session.scalars(rows)]


def record_contact(service: Service, name: str, trouble: str | None) -> None:
    """After trying to reach the site. Its campaigns hear when it goes, and when it comes back."""
    with service.database.reading() as session:
        row = get_site(session, name)
    fresh = row.heard_at and seconds_since(row.heard_at) < _FRESH_SECONDS
    if trouble == row.trouble and (trouble or fresh):
        return
    with service.transaction() as tx:
        row = get_site(tx.session, name, lock=True)
        if trouble and row.unreachable_since is None:
            row.unreachable_since = now()
            running = select(Batch.campaign_id).where(Batch.state.in_(LAUNCHED))
            message = f"Site {name} cannot be reached. Its batches wait. {trouble}"
            _tell(tx, name, Campaign.id.in_(running), "site_unreachable", message)
        elif row.unreachable_since is not None and not trouble:
            since = (Event.kind == "site_unreachable") & (Event.created_at >= row.unreachable_since)
            told = Campaign.ended_at.is_(None) & exists().where(
                Event.campaign_id == Campaign.id, since
            )
            _tell(tx, name, told, "site_reachable", f"Site {name} can be reached again.")
            row.unreachable_since = None
        row.trouble, row.heard_at = trouble, row.heard_at if trouble else now()


def give_up_host(service: Service, host: str) -> int:
    """A worker's host has gone for good, with its folders. Return how many runs it held."""
    with service.transaction() as tx:
        session, held = tx.session, (Run.host == host) & Run.home.is_not(None)
        if not (homes := set(session.scalars(select(Run.home).where(held)))):
            raise NotFound(f'No run has its folder on "{host}".')
        if any(worker.home in homes for worker in LiveWorkers.read(session, service).workers):
            raise Conflict(f"A worker that can see the folders of {host} is still running.")
        live = select(Attempt.batch_id).where(Attempt.state == "live", Attempt.home.in_(homes))
        for batch_id in session.scalars(live).all():
            campaign, batch = get_batch(session, batch_id, lock=True)
            attempt, why = batch.attempts[-1], f"Its host, {host}, was given up."
            attempt.remark, message = why, f"Batch {batch.number}: {why}"
            transition(tx, attempt, "lose")
            if can(batch, "lose"):
                transition(tx, batch, "lose", message)
            else:  # it was cancelled, and its job had yet to be ended
                tx.event(campaign, "batch_lost", message, batch)
            tx.enqueue(Task.LAUNCH, campaign)
        freed = update(Run).where(Run.home.in_(homes)).values(home=None).returning(Run.id)
        return len(session.scalars(freed).all())


def _tell(
    tx: Transaction, site: str, which: ColumnElement[bool], kind: EventKind, message: str
) -> None:
    affected = select(Campaign).where(Campaign.site == site, which)
    for campaign in tx.session.scalars(affected.with_for_update()).all():
        tx.event(campaign, kind, message)


def _shape(session: Session, live_workers: LiveWorkers, row: Site) -> schemas.Site:
    spec = SiteSpec.parse(row.spec)
    waiting = select(Batch.id).join(Campaign).where(Batch.state == "waiting")
    waiting = waiting.where(Campaign.site == row.name, Campaign.state.in_(ACTIVE))
    return schemas.Site(
        name=row.name,
        kind=spec.kind,
        capacity=spec.capacity,
        running=places_held(session, row.name).total(),
        waiting=len(session.scalars(waiting).all()),
        workers=sum(w.sites is None or row.name in w.sites for w in live_workers.workers),
        heard_at=row.heard_at,
        unreachable_since=row.unreachable_since,
        trouble=row.trouble,
        definition=row.spec,
    )


def prunable(service: Service, site: str, seconds: float, only: str | None = None) -> list[str]:
    """The site's campaigns that have a folder in this home, and ended more than `seconds` ago."""
    # A failed campaign's folders are what a person needs to put it right.
    ended = Campaign.state.in_(("finished", "cancelled")) & (Campaign.ended_at < after(-seconds))
    live = Campaign.id.in_(select(Attempt.campaign_id).filter_by(state="live"))
    heir = aliased(Campaign)
    heirs = select(heir.checkpoints_from).where(heir.state.in_((*ACTIVE, "paused", "failed")))
    needed = Campaign.id.in_(heirs.where(heir.checkpoints_from.is_not(None)))
    with service.database.reading() as session:
        query = select(Campaign.id).where(ended, Campaign.site == site, ~live, ~needed)
        old = session.scalars(query if only is None else query.where(Campaign.id == only))
        return [each for each in old if service.campaign_folder(each).exists()]
