"""What a poll finds: more rows, or the end of an attempt."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from calibrant.campaigns import failures
from calibrant.campaigns.jobs import Job
from calibrant.campaigns.readings import output_path, read_attempt, shortfall, store_reading
from calibrant.campaigns.service import Change, Service
from calibrant.files.output import Reading
from calibrant.files.table import UnreadableOutput
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.targets import FARTHEST_MISS
from calibrant.store.base import Json, now
from calibrant.store.queries import get_batch, stored_rows
from calibrant.store.tables import Attempt, Batch, Campaign

# 128 and SIGHUP, SIGKILL or SIGTERM: something outside the model ended it.
KILLED = (129, 137, 143)


@dataclass(frozen=True)
class _Found:
    """An output file, read outside the transaction that stores it."""

    definition: Json
    spec: CampaignSpec
    path: Path
    mark: str
    reading: Reading | None = None
    error: str | None = None


def record_progress(service: Service, job: Job) -> None:
    """Store the whole rows so far. A file that cannot be read yet is judged when the model ends."""
    found = _read(service, job, finished=False)
    if found.reading is not None or found.error is not None:
        with _while_live(service, job, found) as live:
            if live:
                live[2].read_mark = found.mark


def record_end(service: Service, job: Job, exit_code: int | None) -> None:
    """`exit_code` is None for a job that vanished without leaving one."""
    found = _read(service, job, finished=exit_code == 0)
    with _while_live(service, job, found, final=exit_code == 0) as live:
        if not live:
            return
        change, campaign, attempt = live
        batch = attempt.batch
        attempt.state = "lost" if exit_code is None else "exited"
        attempt.exit_code, attempt.ended_at = exit_code, now()
        if exit_code is None or exit_code in KILLED:
            failures.lost(service, change, campaign, batch, job, exit_code)
        elif exit_code != 0:
            failures.crashed(change, campaign, batch, job, exit_code)
        elif found.error is not None:
            failures.unreadable(change, campaign, batch, job, found.error)
        elif lack := shortfall(change.session, found.spec, batch, found.path):
            failures.incomplete(change, campaign, batch, job, lack)
        else:
            _land(change, campaign, batch, found.spec)


def record_cancelled(service: Service, job: Job) -> None:
    with service.change() as change:
        attempt = get_batch(change.session, job.batch_id, lock=True)[1].attempts[-1]
        attempt.state, attempt.ended_at = "cancelled", now()


def _read(service: Service, job: Job, finished: bool) -> _Found:
    with service.database.reading() as session:
        attempt = session.get_one(Attempt, job.name)
        campaign, batch = get_batch(session, job.batch_id)
        spec = CampaignSpec.parse(campaign.spec)
        path = output_path(service, spec, batch.run)
        found = (campaign.spec, spec, path, mark := _mark(path))
        if mark == attempt.read_mark and not finished:
            return _Found(*found)
        try:
            return _Found(*found, reading=read_attempt(service, spec, attempt, finished))
        except UnreadableOutput as error:
            return _Found(*found, error=str(error))


def _mark(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_size}:{status.st_mtime_ns}"


@contextmanager
def _while_live(
    service: Service, job: Job, found: _Found, final: bool = False
) -> Iterator[tuple[Change, Campaign, Attempt] | None]:
    """Store the reading, unless another poll, a cancel or an edit came first."""
    with service.change() as change:
        campaign, batch = get_batch(change.session, job.batch_id, lock=True)
        attempt = change.session.get_one(Attempt, job.name)
        running = attempt.state == "live" and batch.state == "running"
        if not running or campaign.spec != found.definition:
            yield None
            return
        if found.reading is not None:
            store_reading(change.session, attempt, found.reading, final)
        yield change, campaign, attempt


def _land(change: Change, campaign: Campaign, batch: Batch, spec: CampaignSpec) -> None:
    batch.state, batch.ended_at, batch.iterations_done = "landed", now(), batch.iterations
    change.note(campaign, "batch_landed", f"Batch {batch.number} landed.")
    rows = [r for n, r in stored_rows(change.session, batch).items() if n <= batch.last_iteration]
    for name, target in spec.targets.items():
        values = [value for row in rows if (value := row.metrics[name]) is not None]
        about = f'Batch {batch.number}: "{name}"'
        if missing := len(rows) - len(values):
            change.note(campaign, "warning", f"{about} is missing in {missing} of its iterations.")
        farthest = max(values, key=lambda value: abs(value - target.value))
        if abs(farthest - target.value) > FARTHEST_MISS * target.width:
            cut = f"counts as only {FARTHEST_MISS:g} tolerances from its target"
            change.note(campaign, "warning", f"{about} reached {farthest:g}, which {cut}.")
    change.reconsider(campaign)
