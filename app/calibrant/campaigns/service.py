"""What every use case works with: the database, the folders, and a way to send tasks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from sqlalchemy.orm import Session

from calibrant.errors import Unavailable
from calibrant.settings import Settings
from calibrant.store.database import Database
from calibrant.store.schema import upgrade
from calibrant.store.tables import Attempt, Campaign, Event, Run

log = logging.getLogger(__name__)


class Task(StrEnum):
    """A message says only "look at this row", so it may be lost or come twice."""

    DECIDE = "calibrant.decide"  # a campaign
    LAUNCH = "calibrant.launch"  # a batch
    POLL = "calibrant.poll"  # a batch


Send = Callable[[Task, str], None]


@dataclass(frozen=True)
class Change:
    """One transaction, and the tasks to send once it has been committed."""

    session: Session
    tasks: list[tuple[Task, str]] = field(default_factory=list)

    def note(self, campaign: Campaign, kind: str, message: str) -> None:
        self.session.add(Event(campaign_id=campaign.id, kind=kind, message=message))

    def reconsider(self, campaign: Campaign) -> None:
        campaign.revision += 1
        self.tasks.append((Task.DECIDE, campaign.id))


@dataclass(frozen=True)
class Service:
    settings: Settings
    home: Path
    database: Database
    send: Send

    @classmethod
    def open(cls, settings: Settings, send: Send) -> "Service":
        """Create the home and the tables if this is their first use."""
        database = Database.at(settings)
        upgrade(database)
        return cls(settings, settings.home_folder(), database, send)

    @contextmanager
    def change(self) -> Iterator[Change]:
        with self.database.writing() as session:
            change = Change(session)
            yield change
        try:
            for task, row_id in change.tasks:
                self.send(task, row_id)
        except Unavailable as error:
            log.warning("%s The next sweep will try again.", error)

    def campaign_folder(self, campaign_id: str) -> Path:
        return self.home / "campaigns" / campaign_id

    def run_folder(self, run: Run) -> Path:
        return self.campaign_folder(run.campaign_id) / f"run-{run.number}"

    def attempt_folder(self, attempt: Attempt) -> Path:
        """Outside the run's folder, which belongs to the model."""
        name = f"batch-{attempt.batch.number}-attempt-{attempt.number}"
        return self.campaign_folder(attempt.batch.campaign_id) / "attempts" / name
