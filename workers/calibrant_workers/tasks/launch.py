"""Starting a site's waiting batches, after settling any start that was cut short."""

import logging
from datetime import UTC, datetime

from calibrant.errors import InvalidInput, Unavailable
from calibrant.service.admin import sites
from calibrant.service.batches import completion, launches, polls
from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.service.context import Service, Task
from calibrant.service.periodic.locks import SiteTurn, take_turn
from calibrant_workers import job_script
from calibrant_workers.hosts import Refused, SiteError, Unreachable
from calibrant_workers.launcher import Launcher

log = logging.getLogger(__name__)

_LONGEST_REST_SECONDS = 60


def launch(service: Service, site_name: str) -> None:
    with take_turn(service, Task.LAUNCH, site_name) as turn:
        if turn is None:
            return
        launcher = Launcher(turn.site, service.home, service.settings.grace_seconds)
        begun, held_up = polls.live_jobs(service, turn, submitted=False), set[str]()
        try:
            for job in _not_yet_started(service, launcher, turn, begun):
                # What holds up one campaign's jobs may be no obstacle to another's.
                if job.campaign_id not in held_up and not _try_to_start(service, launcher, job):
                    held_up.add(job.campaign_id)
            going_well = _start_new(service, launcher, turn, held_up) and not held_up
        except SiteError as error:
            sites.record_contact(service, site_name, str(error))
            going_well = False
        if not going_well:
            ages = (datetime.now(UTC) - live.job.created_at for live in begun)
            rest = max([service.settings.retry_seconds, *(age.total_seconds() / 2 for age in ages)])
            turn.rest = min(rest, turn.site.poll_interval or _LONGEST_REST_SECONDS)


def _start_new(service: Service, launcher: Launcher, turn: SiteTurn, but_not: set[str]) -> bool:
    while not service.stopping.is_set() and (jobs := launches.admit(service, turn, but_not)):
        if not all(_try_to_start(service, launcher, job) for job in jobs):
            return False
    return True


def _not_yet_started(
    service: Service, launcher: Launcher, turn: SiteTurn, begun: list[polls.LiveJob]
) -> list[Job]:
    """Whoever began these attempts may have died before starting their jobs, or just after."""
    if not begun:
        return []
    statuses, trouble = launcher.look([live.job for live in begun])
    if trouble is not None:
        raise Unreachable(trouble)
    sites.record_contact(service, turn.name, None)
    jobs = []
    for live in begun:
        seen = statuses[live.job.name]
        # From here on a poll will end it, or follow it, or see that it never started.
        if (
            live.cancelled
            or live.job.foreign
            or seen.claimed
            or seen.job_id
            or seen.state != "missing"
        ):
            launches.confirm(service, live.job, seen.job_id)
        elif live.may_start:
            jobs.append(live.job)
        else:
            launcher.end([live.job])
            launches.hold_back(service, live.job)
    return jobs


def _try_to_start(service: Service, launcher: Launcher, job: Job) -> bool:
    """False if it must be tried again later."""
    try:
        _start(service, launcher, job)
    except Unreachable as error:
        launches.postpone(service, job, str(error))
        return False
    except (Refused, OSError, InvalidInput) as error:
        launches.refuse(service, job, str(error))
    except Unavailable:
        raise
    except Exception as error:  # or it would hold up the whole site at every tick
        log.exception(
            "The launch failed.", extra={"campaign_id": job.campaign_id, "batch_id": job.batch_id}
        )
        launches.refuse(service, job, repr(error))
    return True


def _start(service: Service, launcher: Launcher, job: Job) -> None:
    if (before := launches.lost_before(service, job)) is not None:
        record = job_script.records(launcher.host, [before]).get(before.name)
        if record is not None and record.exit_code == 0:
            launches.take_late_result(service, job)
            return
    fault = None
    if not job.afresh and not (job.run_folder.exists() and launcher.host.has(job, job.run_folder)):
        fault = "is gone"
    if unknown_jobs := launcher.unknown_jobs(job):
        fault = fault or "is ahead of the database"
    ready = launches.begin_run_again(service, job, fault) if fault and not job.afresh else job
    if unknown_jobs:
        launcher.end(unknown_jobs)
        launcher.remove(job.label)
    if ready is None:
        return
    job = ready
    try:
        job_id = launcher.start(job)
    except (Refused, Unreachable):
        raise
    except SiteError as error:
        _after_an_unclear_error(service, launcher, job, str(error))
    else:
        launches.confirm(service, job, job_id)


def _after_an_unclear_error(service: Service, launcher: Launcher, job: Job, error: str) -> None:
    """It is tried again a few times, like a job that was lost, unless it was taken after all."""
    statuses, trouble = launcher.look([job])
    if trouble is not None:
        raise Unreachable(trouble)
    if (seen := statuses[job.name]).claimed or seen.job_id:
        launches.confirm(service, job, seen.job_id)
        return
    launcher.end([job])
    loss = Loss("machine", f"could not be submitted ({error})")
    completion.record_end(service, job, JobStatus("ended", loss=loss))
