"""What the commands need of a Client, done on this environment's own database."""

import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

from celery import Celery

from calibrant import shapes
from calibrant.campaigns import creating, editing, lifecycle, sources, wishes
from calibrant.campaigns.service import Service
from calibrant.campaigns.showing import answering, exports, progress, reads
from calibrant.cli.opening import as_user, open_here
from calibrant.errors import Unavailable
from calibrant.shapes import Prediction, Result, Verification
from calibrant_workers.embedded import in_background
from calibrant_workers.tasks.launch import launch
from calibrant_workers.tasks.poll import poll

_EVERY = 10**6
_CANCEL_SECONDS = 10
_SUPERSEDED = "The campaign is deciding just now. Try again."


class LocalClient:
    def __init__(self, service: Service, celery: Celery) -> None:
        self._service, self._celery = as_user(service), celery
        self._unattended = service  # what a worker does is not the user's doing

    @classmethod
    def here(cls) -> "LocalClient":
        return cls(*open_here())

    @property
    def has_broker(self) -> bool:
        return self._service.settings.broker_url is not None

    def submit_file(self, definition: dict[str, Any]) -> Result:
        return self.campaign(creating.create(self._service, definition, from_file=True))

    def attach(self, source: str, definition: dict[str, Any], new: bool) -> Result:
        return self.campaign(sources.attach(self._service, source, definition, new))

    def campaign_of(self, file: Path) -> str | None:
        return sources.campaign_of(self._service, file)

    def driving(self, campaign_id: str) -> AbstractContextManager[None]:
        """With no server or broker, a command that waits for a campaign must also run it."""
        return in_background(replace(self._unattended, only_campaign=campaign_id), self._celery)

    def advice(self, result: Result) -> str | None:
        if self.has_broker or "none is" not in (result.waiting_for or ""):
            return None
        return f"With no broker, `calibrant watch {result.id[:8]}` or `serve` runs it."

    def campaigns(self) -> Iterator[Result]:
        return iter(reads.campaigns(self._service, limit=_EVERY).items)

    def campaign(self, campaign_id: str) -> Result:
        return reads.result(self._service, campaign_id)

    def progress(self, campaign_id: str) -> shapes.Progress:
        return progress.progress(self._service, campaign_id)

    def events(self, campaign_id: str, after: int = 0) -> Iterator[shapes.Event]:
        return iter(reads.events(self._service, campaign_id, after, _EVERY).items)

    def pause(self, campaign_id: str) -> Result:
        lifecycle.pause(self._service, campaign_id)
        return self.campaign(campaign_id)

    def resume(self, campaign_id: str) -> Result:
        lifecycle.resume(self._service, campaign_id)
        return self.campaign(campaign_id)

    def cancel(self, campaign_id: str) -> Result:
        lifecycle.cancel(self._service, campaign_id)
        result, deadline = self.campaign(campaign_id), time.monotonic() + _CANCEL_SECONDS
        # With no broker there may be no worker either, and the models must not run on.
        while result.site and not self.has_broker and time.monotonic() < deadline:
            runs = reads.runs(self._service, campaign_id, limit=_EVERY).items
            if not any(a.state == "live" for run in runs for b in run.batches for a in b.attempts):
                break
            launch(replace(self._service, only_campaign=campaign_id), result.site)
            poll(self._service, result.site)
            time.sleep(0.1)
        return result

    def set_budget(self, campaign_id: str, **search: int | float | str | None) -> Result:
        editing.set_budget(self._service, campaign_id, search)
        return self.campaign(campaign_id)

    def explain(self, campaign_id: str) -> shapes.StoredExplanation:
        answering.explain_now(self._service, campaign_id)
        if (found := answering.explanation(self._service, campaign_id)) is None:
            raise Unavailable(_SUPERSEDED)
        return found

    def predict(self, campaign_id: str, parameters: Mapping[str, float]) -> Prediction:
        return answering.predict(self._service, campaign_id, parameters)

    def request_run(self, campaign_id: str, parameters: Mapping[str, float]) -> Result:
        wishes.request_run(self._service, campaign_id, parameters)
        return self.campaign(campaign_id)

    def set_aside(self, campaign_id: str, run: int | str) -> Result:
        wishes.set_aside(self._service, campaign_id, str(run))
        return self.campaign(campaign_id)

    def bring_back(self, campaign_id: str, run: int | str) -> Result:
        wishes.set_aside(self._service, campaign_id, str(run), aside=False)
        return self.campaign(campaign_id)

    def verify(self, campaign_id: str, batches: int | None = None) -> Result:
        wishes.request_verification(self._service, campaign_id, batches)
        return self.campaign(campaign_id)

    def verifications(self, campaign_id: str) -> Iterator[Verification]:
        return iter(answering.verifications(self._service, campaign_id))

    def export(self, campaign_id: str, name: str) -> bytes:
        if name == "report.html":
            answering.explain_now(self._service, campaign_id)
        if (file := exports.export(self._service, campaign_id, name)) is None:
            raise Unavailable(_SUPERSEDED)
        return file.content
