"""Beginning attempts. Each is committed before its job starts, so no job goes unrecorded."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from sqlalchemy import delete

from calibrant.service.batches import failures
from calibrant.service.batches.ingest import forget_unlanded
from calibrant.service.batches.jobs import Job, job_of
from calibrant.service.batches.site_queue import share_of
from calibrant.service.campaigns import time_budget
from calibrant.service.campaigns.lifecycle import halt
from calibrant.service.context import Service, Task, Transaction, spec_of
from calibrant.service.periodic.locks import SiteTurn
from calibrant.service.states import can, transition
from calibrant.store.base import new_id, now
from calibrant.store.queries import get_batch, get_site
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign

_AT_ONCE = 10  # so that a long row of launches sees priorities and pauses as they change
_MOST_RANKINGS = 100  # each reads every waiting batch, so of thousands more go at once


def admit(service: Service, turn: SiteTurn, but_not: Collection[str] = ()) -> list[Job]:
    """Give the site's free places to the batches that come first, and return their jobs.

    `but_not` names campaigns to skip.
    """
    jobs = []
    with service.transaction() as tx:
        get_site(tx.session, turn.name, lock=True)
        share = share_of(tx.session, service, turn.name, turn.site, but_not)
        for batch_id in share[: max(_AT_ONCE, len(share) // _MOST_RANKINGS)]:
            campaign, batch = get_batch(tx.session, batch_id, lock=True)
            if campaign.state in ACTIVE and batch.state == "waiting":
                attempt = begin_attempt(tx, campaign, batch, service.location.host)
                attempt.home, attempt.machine = service.location.home, service.location.machine
                batch.run.home, batch.run.host = attempt.home, attempt.host
                jobs.append(job_of(service, spec_of(campaign), turn.site, attempt))
    return jobs


def begin_attempt(tx: Transaction, campaign: Campaign, batch: Batch, host: str) -> Attempt:
    begins_run = batch.first_iteration == 1 or batch.parent
    if begins_run and batch.attempts and batch.attempts[-1].state != "lost":
        forget_unlanded(tx.session, batch)
    reached = max([batch.iterations_done, *(before.done_before for before in batch.attempts)])
    number = len(batch.attempts) + 1
    attempt = Attempt(
        id=new_id(), batch=batch, number=number, host=host, done_before=reached, created_at=now()
    )
    attempt.campaign_id, attempt.site = campaign.id, campaign.site
    tx.session.add(attempt)
    transition(tx, batch, "launch")
    if can(campaign, "start"):
        transition(tx, campaign, "start")
    time_budget.start(campaign)
    return attempt


def mark_running(tx: Transaction, attempt: Attempt, where: str = "") -> None:
    batch, attempt.remark = attempt.batch, None
    batch.started_at = attempt.started_at = now()
    again = f", attempt {attempt.number}" if attempt.number > 1 else ""
    transition(tx, batch, "start", f"Batch {batch.number} started{where}{again}.")


def confirm(service: Service, job: Job, job_id: str | None) -> None:
    """The site has the job, so from now on it is polled."""
    with _unconfirmed(service, job) as found:
        if found is None:
            return
        tx, campaign, attempt = found
        attempt.submitted_at, attempt.job_id, attempt.remark = now(), job_id, None
        if (batch := attempt.batch).state != "queued":
            return
        if job.site.scheduler is None:
            mark_running(tx, attempt, f" on {job.site.host or attempt.host}")
        else:
            submitted = (
                f"Batch {batch.number} is {job.site.scheduler.title} job {job_id or job.name}."
            )
            tx.event(campaign, "batch_submitted", submitted, batch)


def postpone(service: Service, job: Job, why: str) -> None:
    """The site may have the job all the same, so the next launch looks for it first."""
    with _unconfirmed(service, job) as found:
        if found is not None:
            tx, campaign, attempt = found
            if attempt.remark is None:
                message = f"Batch {attempt.batch.number} could not start yet. Trying again. {why}"
                tx.event(campaign, "warning", message, attempt.batch)
            attempt.remark = why


def refuse(service: Service, job: Job, why: str) -> None:
    """An input has gone, the disk is full, or the site will not have it: a person must look."""
    with _unconfirmed(service, job) as found:
        if found is not None:
            tx, campaign, attempt = found
            batch = _withdraw(tx, attempt)
            message = f"Batch {batch.number} could not start: {why}"
            halt(tx, campaign, "launch_refused", message, batch)
            tx.enqueue(Task.LAUNCH, campaign)


def hold_back(service: Service, job: Job) -> None:
    """Its campaign stopped before the job started, and the job has been told not to."""
    with _unconfirmed(service, job) as found:
        if found is not None and found[2].batch.state == "queued":
            tx, _, attempt = found
            transition(tx, attempt, "lose")
            attempt.remark = "It had not started when its campaign stopped."
            message = f"Batch {attempt.batch.number} had not started, and waits for the campaign."
            transition(tx, attempt.batch, "hold", message)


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
            tx, _, attempt = found
            batch = _withdraw(tx, attempt)
            transition(tx, late := batch.attempts[attempt.number - 2], "revive")
            late.missing_since = late.remark = None
            late.submitted_at = late.submitted_at or now()
            message = f"Batch {batch.number} finished after it was given up, and is not run again."
            transition(tx, batch, "find", message)


def begin_run_again(service: Service, job: Job, fault: str) -> Job | None:
    """The run's folder has no checkpoint to carry on from. None if nothing can take its place."""
    if job.parent_folder:
        return replace(job, afresh=True)
    with _unconfirmed(service, job) as found:
        if found is None:
            return None
        tx, campaign, attempt = found
        batch, folder = attempt.batch, f"folder of run {attempt.batch.run.number}"
        if batch.run.parent_id:  # from scratch it would be another run
            transition(tx, attempt, "lose")
            failures.checkpoint_lost(tx, campaign, batch, f"the {folder} {fault}.")
            return None
        batch.restarted_by = attempt.number
        if batch.first_iteration > 1:
            tx.event(campaign, "warning", f"The {folder} {fault}, so it starts again.", batch)
    return replace(job, afresh=True, batch=replace(job.batch, first_iteration=1))


def _withdraw(tx: Transaction, attempt: Attempt) -> Batch:
    if (batch := attempt.batch).state == "queued":
        transition(tx, batch, "requeue")
    tx.session.execute(delete(Attempt).where(Attempt.id == attempt.id))
    return batch


@contextmanager
def _unconfirmed(
    service: Service, job: Job
) -> Iterator[tuple[Transaction, Campaign, Attempt] | None]:
    with service.transaction() as tx:
        campaign, _ = get_batch(tx.session, job.batch_id, lock=True)
        attempt = tx.session.get(Attempt, job.name)
        if attempt is None or attempt.state != "live" or attempt.submitted_at is not None:
            yield None
        else:
            yield tx, campaign, attempt
