"""What a poll finds: more rows, or the end of an attempt."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from calibrant.campaigns import failures
from calibrant.campaigns.jobs import Job, is_loss
from calibrant.campaigns.readings import expected_of, lack_of, store_reading
from calibrant.campaigns.service import Change, Service
from calibrant.files.expectation import Expected
from calibrant.files.output import Reading, model_of, output_files, read_output
from calibrant.files.records import UnreadableOutput
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.targets import FARTHEST_MISS
from calibrant.store.base import Json, now
from calibrant.store.queries import get_batch, stored_rows
from calibrant.store.tables import Attempt, Batch, Campaign

_TROUBLES_BEFORE_A_WARNING = 3  # a file's first lines often cannot be read by themselves


def record_progress(service: Service, job: Job) -> None:
    """Store the whole rows that are new. What cannot be read yet is judged when the model ends."""
    expected, counters, polled = _prepare(service, job)
    if (mark := _mark(job)) == polled.get("mark"):
        return
    found = _read(job.spec, expected, False, counters, polled.get("cursors"))
    with _while_live(service, job) as live:
        if not live or (live[2].polled or {}) != polled:
            return
        change, campaign, attempt = live
        if isinstance(found, Reading):
            store_reading(change.session, attempt, found, ended=False)
            attempt.polled = {"mark": mark, "cursors": found.cursors}
            return
        attempt.polled = {"mark": mark, "troubles": polled.get("troubles", 0) + 1}
        if attempt.polled["troubles"] == _TROUBLES_BEFORE_A_WARNING:
            trouble = f"Batch {attempt.batch.number} is running, but cannot be read so far"
            change.note(campaign, "warning", f"{trouble}: {found}")


def record_end(service: Service, job: Job, exit_code: int | None) -> None:
    """`exit_code` is None for a job that vanished without leaving one."""
    expected, counters, polled = _prepare(service, job)
    found = _read(job.spec, expected, exit_code == 0, counters, None)
    with _while_live(service, job) as live:
        if not live:
            return
        change, campaign, attempt = live
        batch = attempt.batch
        attempt.state = "lost" if exit_code is None else "exited"
        attempt.exit_code, attempt.ended_at = exit_code, now()
        if isinstance(found, Reading):
            store_reading(change.session, attempt, found, ended=True)
        if exit_code is None or is_loss(exit_code):
            failures.lost(service, change, campaign, batch, job, exit_code)
        elif exit_code != 0:
            failures.crashed(change, campaign, batch, job, exit_code)
        elif not isinstance(found, Reading):
            failures.unreadable(change, campaign, batch, job, found)
        elif not (lack := lack_of(change.session, job.spec, batch, expected, found.sources)):
            _land(change, campaign, batch, job.spec)
        elif polled.get("run_again_if_short"):
            batch.state = "waiting"
        else:
            failures.incomplete(change, campaign, batch, job, lack)


def record_cancelled(service: Service, job: Job) -> None:
    with service.change() as change:
        attempt = get_batch(change.session, job.batch_id, lock=True)[1].attempts[-1]
        attempt.state, attempt.ended_at = "cancelled", now()


def _prepare(service: Service, job: Job) -> tuple[Expected, Json | None, Json]:
    """All that is needed to read the output outside any transaction."""
    with service.database.reading() as session:
        attempt = session.get_one(Attempt, job.name)
        expected = expected_of(service, job.spec, attempt)
        return expected, attempt.batch.run.counters, attempt.polled or {}


def _read(
    spec: CampaignSpec,
    expected: Expected,
    finished: bool,
    counters: Json | None,
    cursors: Json | None,
) -> Reading | str:
    try:
        return read_output(spec, expected, finished, counters, cursors)
    except UnreadableOutput as error:
        return str(error)


def _mark(job: Job) -> list[int]:
    """Changes whenever any output does."""
    model, size, latest = model_of(job.spec), 0, 0
    logs = [job.folder / f"{output.stream}.log" for output in model.output if output.stream]
    for path in (*logs, *output_files(model, job.run_folder)):
        with suppress(OSError):
            status = path.stat()
            size, latest = size + status.st_size, max(latest, status.st_mtime_ns)
    return [size, latest]


@contextmanager
def _while_live(service: Service, job: Job) -> Iterator[tuple[Change, Campaign, Attempt] | None]:
    """None if another poll, a cancel or an edit came first."""
    with service.change() as change:
        campaign, batch = get_batch(change.session, job.batch_id, lock=True)
        attempt = change.session.get_one(Attempt, job.name)
        running = attempt.state == "live" and batch.state == "running"
        unedited = CampaignSpec.parse(campaign.spec) == job.spec
        yield (change, campaign, attempt) if running and unedited else None


def _land(change: Change, campaign: Campaign, batch: Batch, spec: CampaignSpec) -> None:
    batch.state, batch.ended_at, batch.iterations_done = "landed", now(), batch.iterations
    change.note(campaign, "batch_landed", f"Batch {batch.number} landed.")
    rows = stored_rows(change.session, batch.run_id, batch.first_iteration, batch.last_iteration)
    for name, target in spec.targets.items():
        values = [row[name] for row in rows.values() if row[name] is not None]
        about = f'Batch {batch.number}: "{name}"'
        if missing := len(rows) - len(values):
            change.note(campaign, "warning", f"{about} is missing in {missing} of its iterations.")
        farthest = max(values, key=lambda value: abs(value - target.aim))
        if abs(farthest - target.aim) > FARTHEST_MISS * target.width:
            cut = f"counts as only {FARTHEST_MISS:g} tolerances from its target"
            change.note(campaign, "warning", f"{about} reached {farthest:g}, which {cut}.")
    change.reconsider(campaign)
