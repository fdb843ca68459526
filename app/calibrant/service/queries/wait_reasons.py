"""What a campaign is waiting for, as a code and in words."""

from datetime import datetime
from functools import cached_property

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.schemas.campaigns import WaitCode
from calibrant.service.batches.polls import IS_SUSPENDED, OUTPUT_IS_LATE
from calibrant.service.batches.site_queue import places_held
from calibrant.service.campaigns import time_budget
from calibrant.service.context import Service
from calibrant.service.periodic.heartbeats import LiveWorkers
from calibrant.service.periodic.sweep import is_sweeping
from calibrant.spec.durations import duration
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Site
from calibrant.store.base import now, seconds_since
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign, Run

Reason = tuple[WaitCode, str]


class Waiting:
    """One moment of the service, to be asked about any number of campaigns."""

    def __init__(self, session: Session, service: Service) -> None:
        self._session, self._service = session, service

    def of(self, campaign: Campaign) -> Reason | None:
        """None if it has ended, or if all of its batches are simply running."""
        if campaign.state not in ACTIVE:
            return None
        undecided = campaign.is_undecided
        if undecided and not self._live_workers.deciders:
            return "worker", "A worker: none is taking the queue of decisions."
        columns = Batch.number, Batch.state, Batch.not_before, Run.home, Run.host
        flying = select(*columns, Attempt.remark, Attempt.submitted_at).join(Batch.run)
        flying = flying.outerjoin(
            Attempt, (Attempt.batch_id == Batch.id) & (Attempt.state == "live")
        )
        flying = flying.where(Batch.state.in_(("waiting", "queued", "running")))
        batches = self._session.execute(flying.where(Batch.campaign_id == campaign.id)).all()
        site = self._session.get(Site, campaign.site) if campaign.site else None
        if site and (obstacle := self._obstacle(site, {b.home: b.host for b in batches})):
            return obstacle
        if not self._is_sweeping:
            if self._service.settings.broker_url is None:
                return "scheduler", "The scheduler: none is running."
            return "scheduler", "The scheduler: none is running, or it cannot reach the broker."
        scheduler = SiteSpec.parse(site.spec).scheduler if site else None
        for batch in sorted(batches, key=lambda batch: batch.number):
            if batch.remark == OUTPUT_IS_LATE:
                return "site", f"Batch {batch.number}: {batch.remark}."
            if batch.remark == IS_SUSPENDED and scheduler:
                return "queue", f"{scheduler.title} to resume batch {batch.number} (suspended)."
            if batch.state == "queued" and batch.submitted_at and scheduler:
                why_queued = batch.remark or "just submitted"
                return "queue", f"{scheduler.title} to start batch {batch.number} ({why_queued})."
            if batch.state == "queued" and batch.remark:
                return (
                    "launch",
                    f"Site {campaign.site} to take batch {batch.number}. {batch.remark}",
                )
            if batch.state == "waiting" and (why := self._not_started(site, batch.not_before)):
                return why
        if any(batch.state != "running" for batch in batches) and not time_budget.has_run_out(
            campaign
        ):
            return "launch", f"Its turn to launch on site {campaign.site}."
        return ("decision", "The next decision.") if undecided else None

    def _obstacle(self, site: Site, hosts: dict[str | None, str | None]) -> Reason | None:
        homes = {place.home for place in self._live_workers.serving(site.name)}
        if not homes:
            return "worker", f"A worker: none is taking the queue of site {site.name}."
        for home, host in hosts.items():
            if home is not None and home not in homes:
                return "host", f"A worker on {host}, which holds the folder of one of its runs."
        if (since := site.unreachable_since) and hosts:
            when = f"{since:%Y-%m-%d %H:%M} UTC ({duration(seconds_since(since))})"
            return "site", f"Site {site.name}, unreachable since {when}. {site.trouble}"
        return None

    def _not_started(self, site: Site | None, not_before: datetime) -> Reason | None:
        if site is None:
            return "caller", "A caller to ask for a batch."
        if not_before > now():
            return "retry", f"A retry, in {duration(-seconds_since(not_before))}."
        capacity = site.spec.get("capacity")
        if capacity and places_held(self._session, site.name).total() >= capacity:
            return "capacity", f"A place: site {site.name} is full, at its capacity of {capacity}."
        return None

    @cached_property
    def _live_workers(self) -> LiveWorkers:
        return LiveWorkers.read(self._session, self._service)

    @cached_property
    def _is_sweeping(self) -> bool:
        return is_sweeping(self._session)
