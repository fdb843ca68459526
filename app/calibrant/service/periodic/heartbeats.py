"""Which workers there are. Each reports itself, and one that falls silent is skipped."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from calibrant import schemas
from calibrant.service.context import Service
from calibrant.service.location import Location
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Site, Worker
from calibrant.store.base import after, new_id, now
from calibrant.store.queries import upsert

_REMEMBERED_SECONDS = 86400


@dataclass(frozen=True)
class WorkerConfig:
    sites: list[str] | None  # None for every site
    deciders: int
    id: str = field(default_factory=lambda: new_id()[:12])


@dataclass(frozen=True)
class LiveWorkers:
    """The workers that are alive now."""

    workers: Sequence[Worker]

    @classmethod
    def read(cls, session: Session, service: Service) -> "LiveWorkers":
        recent = Worker.heard_at > after(-service.settings.silence_seconds)
        return cls(session.scalars(select(Worker).where(recent, ~Worker.stopped)).all())

    @property
    def deciders(self) -> int:
        return sum(worker.deciders for worker in self.workers)

    def serving(self, site: str) -> set[Location]:
        willing = (w for w in self.workers if w.sites is None or site in w.sites)
        return {Location(worker.host, worker.home, worker.machine) for worker in willing}


def report(service: Service, config: WorkerConfig, stopped: bool = False) -> None:
    row = asdict(config) | asdict(service.location) | {"heard_at": now(), "stopped": stopped}
    with service.database.writing() as session:
        upsert(session, Worker, [row])
        if stopped:
            session.execute(delete(Worker).where(Worker.heard_at < after(-_REMEMBERED_SECONDS)))


def stations(service: Service, config: WorkerConfig) -> list[tuple[str, str]]:
    """Each site that the worker serves, and its station there."""
    with service.database.reading() as session:
        every = session.scalars(select(Site)).all()
    ours = (site for site in every if config.sites is None or site.name in config.sites)
    return [(site.name, service.location.station(SiteSpec.parse(site.spec))) for site in ours]


def workers(service: Service) -> list[schemas.Worker]:
    """Those heard from in the last day, the latest first."""
    with service.database.reading() as session:
        alive = LiveWorkers.read(session, service).workers
        query = select(Worker).where(Worker.heard_at > after(-_REMEMBERED_SECONDS))
        return [
            schemas.Worker(
                state="alive" if worker in alive else "stopped" if worker.stopped else "silent",
                **{
                    key: getattr(worker, key)
                    for key in schemas.Worker.model_fields.keys() - {"state"}
                },
            )
            for worker in session.scalars(query.order_by(Worker.heard_at.desc()))
        ]
