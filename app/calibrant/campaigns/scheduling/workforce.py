"""Which workers there are. Each reports itself, and one that falls silent is passed over."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from calibrant import shapes
from calibrant.campaigns.place import Place
from calibrant.campaigns.service import Service
from calibrant.spec.site import SiteSpec
from calibrant.store.base import after, new_id, now
from calibrant.store.queries import upsert
from calibrant.store.registry import Site, Worker

_REMEMBERED_SECONDS = 86400


@dataclass(frozen=True)
class Duties:
    sites: list[str] | None  # None for every site
    deciders: int
    id: str = field(default_factory=lambda: new_id()[:12])


@dataclass(frozen=True)
class Workforce:
    """The workers that are alive now."""

    workers: Sequence[Worker]

    @classmethod
    def read(cls, session: Session, service: Service) -> "Workforce":
        recent = Worker.heard_at > after(-service.settings.silence_seconds)
        return cls(session.scalars(select(Worker).where(recent, ~Worker.stopped)).all())

    @property
    def deciders(self) -> int:
        return sum(worker.deciders for worker in self.workers)

    def serving(self, site: str) -> set[Place]:
        willing = (w for w in self.workers if w.sites is None or site in w.sites)
        return {Place(worker.host, worker.home, worker.machine) for worker in willing}


def report(service: Service, duties: Duties, stopped: bool = False) -> None:
    row = asdict(duties) | asdict(service.place) | {"heard_at": now(), "stopped": stopped}
    with service.database.writing() as session:
        upsert(session, Worker, [row])
        if stopped:
            session.execute(delete(Worker).where(Worker.heard_at < after(-_REMEMBERED_SECONDS)))


def stations(service: Service, duties: Duties) -> list[tuple[str, str]]:
    """Each site that the worker serves, and its station there."""
    with service.database.reading() as session:
        every = session.scalars(select(Site)).all()
    ours = (site for site in every if duties.sites is None or site.name in duties.sites)
    return [(site.name, service.place.station(SiteSpec.parse(site.spec))) for site in ours]


def workers(service: Service) -> list[shapes.Worker]:
    """Those heard from in the last day, the latest first."""
    with service.database.reading() as session:
        alive = Workforce.read(session, service).workers
        query = select(Worker).where(Worker.heard_at > after(-_REMEMBERED_SECONDS))
        return [
            shapes.Worker(
                state="alive" if worker in alive else "stopped" if worker.stopped else "silent",
                **{
                    key: getattr(worker, key)
                    for key in shapes.Worker.model_fields.keys() - {"state"}
                },
            )
            for worker in session.scalars(query.order_by(Worker.heard_at.desc()))
        ]
