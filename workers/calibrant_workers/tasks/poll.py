"""One look at all of a site's jobs."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from calibrant.errors import Unavailable
from calibrant.service.admin import sites
from calibrant.service.batches import completion, polls
from calibrant.service.batches.jobs import Job
from calibrant.service.batches.polls import LiveJob
from calibrant.service.context import Service, Task
from calibrant.service.periodic.locks import poll_pause, take_turn
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import Refused, SiteError, Unreachable
from calibrant_workers.launcher import Launcher

log = logging.getLogger(__name__)

# Of a site's `poll_interval`, for the rows of running jobs. Those left over come first next time.
_READING_SHARE = 0.5


def poll(service: Service, site_name: str) -> None:
    with take_turn(service, Task.POLL, site_name) as turn:
        if turn is None:
            return
        began, trouble = time.monotonic(), None
        if jobs := polls.live_jobs(service, turn, submitted=True):
            launcher = Launcher(turn.site, service.home, service.settings.grace_seconds)
            try:
                trouble = _follow(service, launcher, turn.site, jobs)
            except SiteError as error:
                trouble = str(error)
            sites.record_contact(service, site_name, trouble)
        # A site in trouble is asked at its slowest pace, however young its jobs are.
        pause = poll_pause(turn.site, service.settings, math.inf if trouble else 0)
        # However many jobs there are, polling them takes at most half of the time.
        turn.rest = max(pause, time.monotonic() - began)


def _follow(
    service: Service, launcher: Launcher, site: SiteSpec, jobs: list[LiveJob]
) -> str | None:
    seen, trouble = launcher.look([live.job for live in jobs])
    cancelled = [live.job for live in jobs if live.cancelled and trouble is None]
    jobs = [live for live in jobs if not live.cancelled and not _discard(service, launcher, live)]
    seen = {live.job.name: polls.judge(service, live, seen[live.job.name]) for live in jobs}
    ended = [live.job for live in jobs if seen[live.job.name].state == "ended"]
    # One that is given up must not go on writing beside the next attempt.
    launcher.end([*cancelled, *(job for job in ended if seen[job.name].exit_code is None)])
    for job in cancelled:
        completion.record_cancelled(service, job)
    try:
        launcher.host.fetch(ended, final=True)
        one_by_one = False
    except Refused:
        one_by_one = True
    for live in (live for live in jobs if seen[live.job.name].state == "ended"):
        with _apart(service, job := live.job):
            launcher.host.fetch([job] * one_by_one, final=True)
            # Output that is read again may have been corrected by hand.
            is_late = not live.is_reread and not launcher.has_output(job, seen[job.name])
            if not (is_late and polls.wait_for_output(service, live)):
                completion.record_end(service, job, seen[job.name])
    begun = [live for live in jobs if seen[live.job.name].claimed]
    running = [live for live in begun if seen[live.job.name].state != "ended"]
    launcher.host.fetch([live.job for live in running], final=False)
    deadline = time.monotonic() + _READING_SHARE * poll_pause(site, service.settings, math.inf)
    for live in sorted(running, key=lambda live: live.looked_at):
        live.known.looked_at = time.time()
        with _apart(service, live.job):
            completion.record_progress(service, live.job, live.polled)
        if time.monotonic() > deadline:
            break
    return trouble


def _discard(service: Service, launcher: Launcher, live: LiveJob) -> bool:
    """True if its output was to be read again, and a person has removed the run's folder."""
    if not live.is_reread or launcher.host.has(live.job, live.job.run_folder):
        return False
    completion.record_discarded(service, live.job)
    return True


@contextmanager
def _apart(service: Service, job: Job) -> Iterator[None]:
    """A fault in reading one job must not hold up the rest of the site."""
    try:
        yield
    except (Unavailable, Unreachable):
        raise
    except Refused as error:
        completion.record_fault(service, job, str(error))
    except Exception as error:
        log.exception(
            "The poll failed.", extra={"campaign_id": job.campaign_id, "batch_id": job.batch_id}
        )
        completion.record_fault(service, job, repr(error))
