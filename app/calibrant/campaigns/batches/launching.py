"""Beginning attempts. Each is committed before its job starts, so no job goes unrecorded."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from sqlalchemy import delete

from calibrant.campaigns import clock
from calibrant.campaigns.batches.jobs import Job, job_of
from calibrant.campaigns.batches.queueing import share_of
from calibrant.campaigns.batches.readings import forget_unlanded
from calibrant.campaigns.lifecycle import halt
from calibrant.campaigns.scheduling.turns import SiteTurn
from calibrant.campaigns.service import Change, Service, Task, spec_of
from calibrant.store.base import new_id, now
from calibrant.store.queries import get_batch, get_site
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign

_AT_ONCE = 10  # so that a long row of launches sees priorities and pauses as they change


def admit(service: Service, turn: SiteTurn, but_not: Collection[str] = ()) -> list[Job]:
    """Give the site's free places to the batches that come first, and return their jobs.

    `but_not` names campaigns to pass over.
    """
    jobs = []
    with service.change() as change:
        get_site(change.session, turn.name, lock=True)
        for batch_id in share_of(change.session, service, turn.name, turn.site, but_not)[:_AT_ONCE]:
            campaign, batch = get_batch(change.session, batch_id, lock=True)
            if campaign.state in ACTIVE and batch.state == "waiting":
                attempt = begin_attempt(change, campaign, batch, service.place.host)
                attempt.home, attempt.machine = service.place.home, service.place.machine
                batch.run.home, batch.run.host = attempt.home, attempt.host
                jobs.append(job_of(service, spec_of(campaign), turn.site, attempt))
    return jobs


def begin_attempt(change: Change, campaign: Campaign, batch: Batch, host: str) -> Attempt:
    if batch.first_iteration == 1 and batch.attempts and batch.attempts[-1].state != "lost":
        forget_unlanded(change.session, batch)
    reached = max([batch.iterations_done, *(before.done_before for before in batch.attempts)])
    number = len(batch.attempts) + 1
    attempt = Attempt(
        id=new_id(), batch=batch, number=number, host=host, done_before=reached, created_at=now()
    )
    attempt.campaign_id, attempt.site = campaign.id, campaign.site
    change.session.add(attempt)
    campaign.state, batch.state = "running", "queued"
    clock.start(campaign)
    return attempt


def mark_running(change: Change, campaign: Campaign, attempt: Attempt, where: str = "") -> None:
    batch = attempt.batch
    batch.state, attempt.remark = "running", None
    batch.started_at = attempt.started_at = now()
    again = f", attempt {attempt.number}" if attempt.number > 1 else ""
    change.note(campaign, "batch_started", f"Batch {batch.number} started{where}{again}.", batch)


def confirm(service: Service, job: Job, job_id: str | None) -> None:
    """The site has the job, so from now on it is polled."""
    with _unconfirmed(service, job) as found:
        if found is None:
            return
        change, campaign, attempt = found
        attempt.submitted_at, attempt.job_id, attempt.remark = now(), job_id, None
        if (batch := attempt.batch).state != "queued":
            return
        if job.site.slurm is None:
            mark_running(change, campaign, attempt, f" on {job.site.host or attempt.host}")
        else:
            submitted = f"Batch {batch.number} is Slurm job {job_id or job.name}."
            change.note(campaign, "batch_submitted", submitted, batch)


def postpone(service: Service, job: Job, why: str) -> None:
    """The site may have the job all the same, so the next launch looks for it first."""
    with _unconfirmed(service, job) as found:
        if found is not None:
            change, campaign, attempt = found
            if attempt.remark is None:
                message = f"Batch {attempt.batch.number} could not start yet. Trying again. {why}"
                change.note(campaign, "warning", message, attempt.batch)
            attempt.remark = why


def refuse(service: Service, job: Job, why: str) -> None:
    """An input has gone, the disk is full, or the site will not have it: a person must look."""
    with _unconfirmed(service, job) as found:
        if found is not None:
            change, campaign, attempt = found
            batch = _withdraw(change, attempt)
            halt(change, campaign, f"Batch {batch.number} could not start: {why}", batch)
            change.wake(Task.LAUNCH, campaign)


def hold_back(service: Service, job: Job) -> None:
    """Its campaign stopped before the job started, and the job has been forestalled."""
    with _unconfirmed(service, job) as found:
        if found is not None and found[2].batch.state == "queued":
            change, campaign, attempt = found
            attempt.state, attempt.ended_at, attempt.batch.state = "lost", now(), "waiting"
            attempt.remark = "It had not started when its campaign stopped."
            message = f"Batch {attempt.batch.number} had not started, and waits for the campaign."
            change.note(campaign, "batch_held", message, attempt.batch)


def lost_before(service: Service, job: Job) -> Job | None:
    """The attempt before this one, if it was given up without an exit record."""
    with service.database.reading() as session:
        attempt = session.get_one(Attempt, job.name)
        before = attempt.batch.attempts[attempt.number - 2] if attempt.number > 1 else None
        if before is None or (before.state, before.exit_code) != ("lost", None):
            return None
        return job_of(service, job.spec, job.site, before)


def take_late_result(service: Service, job: Job) -> None:
    """The attempt before this one finished after all, so this one is not needed."""
    with _unconfirmed(service, job) as found:
        if found is not None and found[2].batch.state == "queued":
            change, campaign, attempt = found
            batch = _withdraw(change, attempt)
            batch.state, late = "running", batch.attempts[attempt.number - 2]
            late.state, late.missing_since, late.remark = "live", None, None
            late.submitted_at = late.submitted_at or now()
            message = f"Batch {batch.number} finished after it was given up, and is not run again."
            change.note(campaign, "batch_found", message, batch)


def begin_run_again(service: Service, job: Job, fault: str) -> Job:
    """The run's folder has no checkpoint to carry on from."""
    with _unconfirmed(service, job) as found:
        if found is not None:
            change, campaign, attempt = found
            batch = attempt.batch
            batch.restarted_by = attempt.number
            if batch.first_iteration > 1:
                message = f"The folder of run {batch.run.number} {fault}, so it starts again."
                change.note(campaign, "warning", message, batch)
    return replace(job, afresh=True, batch=replace(job.batch, first_iteration=1))


def _withdraw(change: Change, attempt: Attempt) -> Batch:
    batch = attempt.batch
    batch.state = "waiting" if batch.state == "queued" else batch.state
    change.session.execute(delete(Attempt).where(Attempt.id == attempt.id))
    return batch


@contextmanager
def _unconfirmed(service: Service, job: Job) -> Iterator[tuple[Change, Campaign, Attempt] | None]:
    with service.change() as change:
        campaign, _ = get_batch(change.session, job.batch_id, lock=True)
        attempt = change.session.get(Attempt, job.name)
        if attempt is None or attempt.state != "live" or attempt.submitted_at is not None:
            yield None
        else:
            yield change, campaign, attempt
