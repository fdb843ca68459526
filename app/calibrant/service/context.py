"""What every use case works with: the database, the folders, and a way to send tasks."""

import json
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from sqlalchemy.orm import Session

from calibrant.errors import Unavailable
from calibrant.schemas.campaigns import EventKind
from calibrant.service.events import post
from calibrant.service.location import Location
from calibrant.settings import Settings
from calibrant.spec.campaign import CampaignSpec
from calibrant.store import host_claim, upgrade
from calibrant.store.base import now
from calibrant.store.cached_json import text_of
from calibrant.store.database import Database
from calibrant.store.tables import Attempt, Batch, Campaign, Event, Run

log = logging.getLogger(__name__)
event_log = logging.getLogger("calibrant.events")


class Task(StrEnum):
    DECIDE = "calibrant.decide"
    NOTIFY = "calibrant.notify"
    LAUNCH = "calibrant.launch"
    POLL = "calibrant.poll"
    PRUNE = "calibrant.prune"
    CHECK = "calibrant.check"


class Message(NamedTuple):
    """It says only "look for what is due", so it may be lost or come twice."""

    task: Task
    site: str | None = None
    station: str | None = None  # None for any of the site's workers


Send = Callable[[Message], None]


@dataclass(frozen=True)
class Transaction:
    """One transaction, and the messages to send once it has been committed."""

    session: Session
    actor: str | None
    messages: list[Message] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def event(
        self, campaign: Campaign, kind: EventKind, message: str, batch: Batch | None = None
    ) -> Event:
        """The campaign's row must be locked, so that its events commit in their order."""
        about = {"campaign_id": campaign.id, "batch_id": batch and batch.id}
        event = Event(**about, kind=kind, message=message, actor=self.actor, created_at=now())
        self.session.add(event)
        self.events.append(event)
        if post(self.session, campaign, event):
            self.messages.append(Message(Task.NOTIFY))
        return event

    def request_decision(self, campaign: Campaign) -> None:
        if not campaign.is_undecided:
            campaign.revised_at = now()
        campaign.revision += 1
        self.messages.append(Message(Task.DECIDE))

    def enqueue(self, task: Task, campaign: Campaign) -> None:
        if campaign.site is not None:
            self.messages.append(Message(task, campaign.site))


@dataclass(frozen=True)
class Service:
    settings: Settings
    home: Path
    database: Database
    location: Location
    send: Send
    actor: str | None = None
    only_campaign: str | None = None  # if set, no other is decided or launched
    # Called last in each transaction, to add to a use case's change or to call it off.
    before_commit: Callable[[Transaction], None] | None = None
    stopping: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def open(cls, settings: Settings, send: Send) -> "Service":
        """Create the home and the tables if this is their first use."""
        database, home = Database.at(settings), settings.home_folder()
        upgrade.prepare(database)
        return cls(settings, home, database, Location.here(home), send)

    def acting_as(self, actor: str) -> "Service":
        return replace(self, actor=actor)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self.database.writing() as session:
            tx = Transaction(session, self.actor)
            yield tx
            if self.before_commit is not None:
                self.before_commit(tx)
        for event in tx.events:
            facts = {
                key: getattr(event, key) for key in ("campaign_id", "batch_id", "kind", "actor")
            }
            event_log.info("%s", event.message, extra=facts)
        try:
            for message in dict.fromkeys(tx.messages):
                self.send(message)
        except Unavailable as error:
            log.warning("%s The next sweep will try again.", error)

    def campaign_folder(self, campaign_id: str) -> Path:
        return self.home.joinpath("campaigns", campaign_id)

    def run_folder(self, run: Run) -> Path:
        return self.campaign_folder(run.campaign_id) / f"run-{run.number}"

    def attempt_folder(self, attempt: Attempt) -> Path:
        """Outside the run's folder, which belongs to the model."""
        name = f"batch-{attempt.batch.number}-attempt-{attempt.number}"
        return self.campaign_folder(attempt.batch.campaign_id).joinpath("attempts", name)


def upgrade_database(settings: Settings) -> tuple[str | None, str]:
    """The schema before and after."""
    return upgrade.upgrade(Database.at(settings))


def leave_databases() -> None:
    """As the process ends, so that another host may use a SQLite database at once."""
    host_claim.release_all()


def spec_of(campaign: Campaign) -> CampaignSpec:
    return _parsed(text_of(campaign.spec))


def is_same(one: CampaignSpec, other: CampaignSpec) -> bool:
    """Equal dicts may differ in order, and stored rows go by the order of the outputs."""
    orders = [[*spec.targets, *(spec.forecasts or ())] for spec in (one, other)]
    return one is other or (orders[0] == orders[1] and one == other)


@lru_cache(maxsize=4096)
def _parsed(spec: str) -> CampaignSpec:
    return CampaignSpec.parse(json.loads(spec))
