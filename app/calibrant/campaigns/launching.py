"""Beginning an attempt. It is committed before its job starts, so no job goes unrecorded."""

import socket
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from calibrant.campaigns.jobs import Job, job_of
from calibrant.campaigns.lifecycle import halt
from calibrant.campaigns.service import Service
from calibrant.errors import InvalidInput
from calibrant.files.output import keep_earlier_output, model_of
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.base import new_id, now
from calibrant.store.queries import get_batch
from calibrant.store.tables import ACTIVE, Attempt, Batch


@dataclass(frozen=True)
class LiveJob:
    job: Job
    started: bool
    cancelled: bool


def begin_attempt(service: Service, batch_id: str) -> Job | None:
    """The job to start; None if the batch already has one, or must wait."""
    with service.change() as change:
        campaign, batch = get_batch(change.session, batch_id, lock=True)
        spec = CampaignSpec.parse(campaign.spec)
        due = campaign.state in ACTIVE and batch.state == "waiting" and batch.not_before <= now()
        if not due or _ahead_of(change.session, batch) >= spec.search.parallel:
            return None
        number = len(batch.attempts) + 1
        attempt = Attempt(id=new_id(), batch=batch, number=number, host=socket.gethostname())
        change.session.add(attempt)
        job = job_of(service, spec, attempt)
        if job.afresh and spec.continuation == "resume" and job.run_folder.exists():
            job.folder.mkdir(parents=True, exist_ok=True)
            job.run_folder.rename(job.folder / "failed-run")
        torn = number > 1 and batch.attempts[-2].exit_code != 0
        keep_earlier_output(model_of(spec), job.run_folder, job.folder, torn)
        campaign.state, batch.state = "running", "queued"
        return job


def confirm_start(service: Service, job: Job) -> None:
    with service.change() as change:
        campaign, batch = get_batch(change.session, job.batch_id, lock=True)
        attempt = batch.attempts[-1]
        if batch.state == "queued" and attempt.id == job.name:
            batch.state, batch.started_at = "running", now()
            again = f", attempt {attempt.number}" if attempt.number > 1 else ""
            change.note(campaign, "batch_started", f"Batch {batch.number} started{again}.")


def record_launch_error(service: Service, batch_id: str, error: OSError | InvalidInput) -> None:
    """The disk is full, or an input has gone: no batch can start until that is put right."""
    with service.change() as change:
        campaign, batch = get_batch(change.session, batch_id, lock=True)
        halt(change, campaign, f"Batch {batch.number} could not start: {error}")


def live_job(service: Service, batch_id: str) -> LiveJob | None:
    """The batch's job, if it has one that this machine can see."""
    with service.database.reading() as session:
        campaign, batch = get_batch(session, batch_id)
        if not batch.attempts or (attempt := batch.attempts[-1]).state != "live":
            return None
        job = job_of(service, CampaignSpec.parse(campaign.spec), attempt)
        if batch.state == "queued" and campaign.state == "failed":
            return None  # it could not start, and waits with its campaign
        if attempt.host != socket.gethostname() and not job.folder.exists():
            return None
        return LiveJob(job, started=batch.state == "running", cancelled=batch.state == "cancelled")


def _ahead_of(session: Session, batch: Batch) -> int:
    """Batches that hold one of the campaign's `parallel` places, or come first for one."""
    earlier = (Batch.state == "waiting") & (Batch.number < batch.number)
    ahead = Batch.state.in_(("queued", "running")) | earlier
    query = select(func.count()).where(Batch.campaign_id == batch.campaign_id, ahead)
    return session.scalar(query) or 0
