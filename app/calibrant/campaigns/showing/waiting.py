"""What a campaign is waiting for, in words."""

from datetime import datetime
from functools import cached_property

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.campaigns import clock
from calibrant.campaigns.batches.queueing import places_held
from calibrant.campaigns.scheduling.sweep import is_sweeping
from calibrant.campaigns.scheduling.workforce import Workforce
from calibrant.campaigns.service import Service
from calibrant.spec.durations import duration
from calibrant.store.base import now, seconds_since
from calibrant.store.registry import Site
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign, Run


class Waiting:
    """One moment of the service, to be asked about any number of campaigns."""

    def __init__(self, session: Session, service: Service) -> None:
        self._session, self._service = session, service

    def of(self, campaign: Campaign) -> str | None:
        """None if it has ended, or if all of its batches are simply running."""
        if campaign.state not in ACTIVE:
            return None
        undecided = campaign.is_undecided
        if undecided and not self._workforce.deciders:
            return "A worker: none is taking the queue of decisions."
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
                return "The scheduler: none is running."
            return "The scheduler: none is running, or it cannot reach the broker."
        for batch in sorted(batches, key=lambda batch: batch.number):
            if batch.state == "queued" and batch.submitted_at:
                return f"Slurm to start batch {batch.number} ({batch.remark or 'just submitted'})."
            if batch.state == "queued" and batch.remark:
                return f"Site {campaign.site} to take batch {batch.number}. {batch.remark}"
            if batch.state == "waiting" and (why := self._not_started(site, batch.not_before)):
                return why
        if any(batch.state != "running" for batch in batches) and not clock.has_run_out(campaign):
            return f"Its turn to launch on site {campaign.site}."
        return "The next decision." if undecided else None

    def _obstacle(self, site: Site, hosts: dict[str | None, str | None]) -> str | None:
        homes = {place.home for place in self._workforce.serving(site.name)}
        if not homes:
            return f"A worker: none is taking the queue of site {site.name}."
        for home, host in hosts.items():
            if home is not None and home not in homes:
                return f"A worker on {host}, which holds the folder of one of its runs."
        if (since := site.unreachable_since) and hosts:
            when = f"{since:%Y-%m-%d %H:%M} UTC ({duration(seconds_since(since))})"
            return f"Site {site.name}, unreachable since {when}. {site.trouble}"
        return None

    def _not_started(self, site: Site | None, not_before: datetime) -> str | None:
        if site is None:
            return "A caller to ask for a batch."
        if not_before > now():
            return f"A retry, in {duration(-seconds_since(not_before))}."
        capacity = site.spec.get("capacity")
        if capacity and places_held(self._session, site.name).total() >= capacity:
            return f"A place: site {site.name} is full, at its capacity of {capacity}."
        return None

    @cached_property
    def _workforce(self) -> Workforce:
        return Workforce.read(self._session, self._service)

    @cached_property
    def _is_sweeping(self) -> bool:
        return is_sweeping(self._session)
