"""A client whose requests go to the API's routes inside this process, with no server.

So each of `Client`'s methods works here as it is. Those below do what a server's workers would.
"""

import asyncio
import time
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx2
from celery import Celery
from fastapi import FastAPI
from starlette.types import Receive, Scope, Send

from calibrant.api.routes import answers as answer_routes
from calibrant.api.routes import campaigns, edits, events, run_data
from calibrant.cli.client import CommandClient
from calibrant.cli.local_service import as_user, open_here
from calibrant.cli.output import say
from calibrant.client import Connection
from calibrant.schemas import Preview, Result, StoredExplanation
from calibrant.service.admin import sites
from calibrant.service.admin.tokens import Principal
from calibrant.service.campaigns import creation, from_file, previews
from calibrant.service.context import Service
from calibrant.service.decisions import pending
from calibrant.service.queries.answers import explain_now
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import SiteError
from calibrant_workers.tasks.launch import launch
from calibrant_workers.tasks.poll import poll
from calibrant_workers.tasks.prune import remove_deleted
from calibrant_workers.worker import in_background

_CANCEL_SECONDS = 10


class LocalClient(CommandClient):
    def __init__(self, service: Service, celery: Celery) -> None:
        self._service, self._celery = as_user(service), celery
        self._unattended = service  # what a worker does is not the user's doing
        self._server = Connection("http://calibrant.invalid", "none", 0, _InProcess(self._service))
        self.has_broker = service.settings.broker_url is not None

    @classmethod
    def here(cls) -> "LocalClient":
        return cls(*open_here())

    def submit_file(self, definition: dict[str, Any]) -> Result:
        return self.campaign(creation.create(self._service, definition, from_file=True))

    def attach(self, source: str, definition: dict[str, Any], new: bool) -> Result:
        return self.campaign(from_file.attach(self._service, source, definition, new))

    def attach_paused(self, source: str, definition: dict[str, Any], own: str) -> Preview | None:
        """If an edit to the file reopens its campaign, that is paused. Return what it may cost."""
        from_file.attach(previews.pausing(self._service, own), source, definition)
        if self.campaign(own).state != "paused":
            return None
        return previews.cost_of_resuming(self._service, own)

    def edits_beside_the_file(self, campaign_id: str) -> str:
        return from_file.edits_beside_the_file(self._service, campaign_id)

    def update_estimates(self, result: Result) -> Result:
        """With no broker, no worker may come by to do it for a campaign that is not running."""
        if self.has_broker or result.state not in ("paused", "failed"):
            return result
        item = pending.Item("decide", result.id)
        if item in pending.read(self._unattended):
            from calibrant_workers.tasks.decide import decide_or_explain  # it loads SciPy

            decide_or_explain(self._unattended, item)
        return self.campaign(result.id)

    def print_state(self, result: Result) -> None:
        super().print_state(self.update_estimates(result))

    def delete(self, campaign_id: str) -> None:
        name = self.campaign(campaign_id).site
        super().delete(campaign_id)
        for site in (each for each in sites.sites(self._service) if each.name == name):
            try:
                remove_deleted(self._service, site.name, SiteSpec.parse(site.definition))
            except (SiteError, OSError) as error:
                say(f"Its files are still on site {name}, until a worker removes them: {error}")

    def driving(self, campaign_id: str) -> AbstractContextManager[None]:
        """With no server or broker, a command that waits for a campaign must also run it."""
        return in_background(replace(self._unattended, only_campaign=campaign_id), self._celery)

    def cancel(self, campaign_id: str) -> Result:
        result, deadline = super().cancel(campaign_id), time.monotonic() + _CANCEL_SECONDS
        # With no broker there may be no worker either, and the models must not run on.
        while result.site and not self.has_broker and time.monotonic() < deadline:
            batches = (batch for run in self.runs(campaign_id) for batch in run.batches)
            if not any(each.state == "live" for batch in batches for each in batch.attempts):
                break
            launch(replace(self._service, only_campaign=campaign_id), result.site)
            poll(self._service, result.site)
            time.sleep(0.1)
        return result

    def explain(self, campaign_id: str) -> StoredExplanation:
        explain_now(self._service, campaign_id)
        return super().explain(campaign_id)

    def export(self, campaign_id: str, name: str) -> bytes:
        if name == "report.html":
            explain_now(self._service, campaign_id)
        return super().export(campaign_id, name)

    def campaign_of(self, source: str) -> str | None:
        return from_file.campaign_of(self._service, Path(source))

    def _campaign_of(self, file: Path) -> str | None:
        return from_file.campaign_of(self._service, file)

    def _advice(self, result: Result) -> str | None:
        if self.has_broker or result.waiting_code not in ("worker", "scheduler"):
            return None
        return f"To run it, use `calibrant watch {result.id[:8]}` or `calibrant serve`."


class _InProcess(httpx2.BaseTransport):
    """Whoever can open the database is an admin. Errors are raised as the use cases raised them."""

    def __init__(self, service: Service) -> None:
        self._app, self._user = FastAPI(), Principal("", service.actor or "", "admin")
        self._app.state.service = service
        for routes in (campaigns, edits, run_data, events, answer_routes):
            self._app.include_router(routes.router, prefix="/api/v1")

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        async def as_admin(scope: Scope, receive: Receive, send: Send) -> None:
            await self._app({**scope, "state": {"holder": self._user}}, receive, send)

        async def call() -> httpx2.Response:
            sent = await httpx2.ASGITransport(as_admin).handle_async_request(request)
            return httpx2.Response(
                sent.status_code, headers=sent.headers, content=await sent.aread()
            )

        return asyncio.run(call())
