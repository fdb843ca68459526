"""What a poll finds in a job's files: more rows, or the end of its attempt."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from sqlalchemy import select

from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import OutputRows, model_of, output_files, read_output
from calibrant.readers.missing_codes import suspected_codes
from calibrant.readers.records import UnreadableOutput
from calibrant.readers.text import tail
from calibrant.service.batches import failures
from calibrant.service.batches.ingest import (
    counters_of,
    expected_of,
    forget_unlanded,
    hold_converged_values,
    lack_of,
    store_reading,
)
from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.service.batches.seed_failures import seed_warning
from calibrant.service.campaigns.lifecycle import halt
from calibrant.service.context import Service, Task, Transaction, is_same, spec_of
from calibrant.service.states import transition
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.series import Array
from calibrant.spec.targets import FARTHEST_MISS, Target
from calibrant.store.base import Json, now
from calibrant.store.queries import batches_of, get_batch, stored_rows
from calibrant.store.tables import LAUNCHED, Attempt, Batch, Campaign, Event

_TROUBLES_BEFORE_A_WARNING = 3  # a file's first lines often cannot be read by themselves
_LOG_LINES = 100


def record_progress(service: Service, job: Job, polled: Json) -> None:
    """Store the whole rows that are new. What cannot be read yet is judged when the model ends."""
    if (mark := _mark(job)) == polled.get("mark"):
        return
    expected, counters, polled = _prepare(service, job)
    found, logs = _read(job.spec, expected, False, counters, polled.get("cursors")), _logs(job)
    with _while_live(service, job) as live:
        if not live or (live[2].polled or {}) != polled:
            return
        tx, campaign, attempt = live
        attempt.logs, read = logs, {"mark": mark, "at": now().timestamp()}
        if "suspended" in polled:
            read["suspended"] = polled["suspended"]
        if isinstance(found, OutputRows):
            store_reading(tx.session, job.spec, attempt, found, ended=False)
            attempt.polled = read | {"cursors": found.cursors}
            return
        attempt.polled = read | {"troubles": polled.get("troubles", 0) + 1}
        if attempt.polled["troubles"] == _TROUBLES_BEFORE_A_WARNING:
            trouble = f"Batch {attempt.batch.number} is running, but cannot be read so far"
            tx.event(campaign, "warning", f"{trouble}: {found}", attempt.batch)


def record_end(service: Service, job: Job, ending: JobStatus) -> None:
    if ending.given_up and job.site.host:
        job = replace(job, foreign=True)  # the order to end it may have reached another login node
    expected, counters, _ = _prepare(service, job)
    code, loss = ending.exit_code, failures.loss_in(job, ending)
    found = _read(job.spec, expected, code == 0, counters, None, with_others=True)
    logs = _logs(job)
    with _while_live(service, job) as live:
        if not live:
            return
        tx, campaign, attempt = live
        batch, reread = attempt.batch, attempt.reread
        attempt.exit_code, attempt.logs, attempt.remark, attempt.reread = code, logs, None, None
        attempt.job_id = ending.job_id or attempt.job_id
        batch.run.disk_bytes = ending.disk_bytes or batch.run.disk_bytes
        if not ending.claimed:
            attempt.started_at = None
        elif attempt.started_at is None:  # it came and went between two polls
            batch.started_at = attempt.started_at = attempt.submitted_at
        lack, is_early = None, ending.left_running and not reread
        if isinstance(found, OutputRows):
            store_reading(tx.session, job.spec, attempt, found, ended=True)
            if code == 0 and not is_early:
                hold_converged_values(tx.session, job.spec, attempt)
            lack = lack_of(tx.session, job.spec, batch, expected, found)
        is_whole = code == 0 and isinstance(found, OutputRows) and lack is None
        transition(tx, attempt, "exit" if is_whole or loss is None else "lose")
        if is_whole:
            assert isinstance(found, OutputRows)
            land(tx, campaign, batch)
            notes = found.notes + [failures.MAY_BE_UNFINISHED] * is_early
            notes += filter(None, [found.others.warning if found.others else None])
            for folder in (job.run_folder, job.folder):
                notes = [note.replace(f"{folder}/", "") for note in notes]
            warn_once(tx, campaign, batch, notes)
            if any(each.replaced_seed for each in batch.attempts):
                warning = seed_warning(batch, batches_of(tx.session, campaign.id))
                tx.event(campaign, "warning", warning, batch)
        elif loss is not None:
            attempt.remark = f"The model {loss.how}."
            failures.lost(service, tx, campaign, job, attempt, loss)
        elif code != 0:
            failures.crashed(tx, campaign, job, attempt)
        elif is_early and not any(b.state == "landed" for b in batches_of(tx.session, campaign.id)):
            failures.ended_too_soon(tx, campaign, batch, job)
        elif isinstance(found, UnreadableOutput):
            failures.unreadable(tx, campaign, batch, job, found)
        elif reread == "unedited":  # then it is the model that was put right
            transition(tx, batch, "requeue")
        elif lack is not None:
            failures.incomplete(tx, campaign, batch, job, lack)
        tx.enqueue(Task.LAUNCH, campaign)


def record_discarded(service: Service, job: Job) -> None:
    with _while_live(service, job) as live:
        if live:
            tx, campaign, attempt = live
            transition(tx, attempt, "exit")
            transition(tx, attempt.batch, "requeue")
            attempt.reread = None
            forget_unlanded(tx.session, attempt.batch)
            tx.enqueue(Task.LAUNCH, campaign)


def record_cancelled(service: Service, job: Job) -> None:
    with service.transaction() as tx:
        campaign, batch = get_batch(tx.session, job.batch_id, lock=True)
        if (attempt := tx.session.get(Attempt, job.name)) and attempt.state == "live":
            transition(tx, attempt, "cancel_job", f"Batch {batch.number} was ended.")
            tx.enqueue(Task.LAUNCH, campaign)


def record_fault(service: Service, job: Job, error: str) -> None:
    with service.transaction() as tx:
        campaign, batch = get_batch(tx.session, job.batch_id, lock=True)
        why = f"Batch {batch.number} could not be read: {error}"
        halt(tx, campaign, "unreadable_output", why, batch)


def land(tx: Transaction, campaign: Campaign, batch: Batch) -> None:
    batch.iterations_done = batch.iterations
    transition(tx, batch, "land", f"Batch {batch.number} finished.")
    rows = stored_rows(tx.session, batch.run_id, batch.first_iteration, batch.last_iteration)
    spec, table = spec_of(campaign), np.array(list(rows.values()))
    outputs = spec.outputs
    for name, place in outputs.places.items():
        target, values = outputs.targets.get(name), table[:, place]
        codes = _codes(target, values) if spec.model is None else ()  # a file's have been removed
        for oddity in (*codes, *_oddities(target, values)):
            tx.event(campaign, "warning", f'Batch {batch.number}: "{name}" {oddity}', batch)
    tx.request_decision(campaign)


def warn_once(tx: Transaction, campaign: Campaign, batch: Batch, notes: list[str]) -> None:
    """Of what a reader had to guess. Every batch would give the same, but for its numbers."""
    query = select(Event.message).filter_by(campaign_id=campaign.id, kind="warning")
    given = {_without_numbers(message) for message in tx.session.scalars(query)} if notes else set()
    for note in notes:
        if _without_numbers(message := f"Batch {batch.number}: {note}") not in given:
            tx.event(campaign, "warning", message, batch)


def _without_numbers(message: str) -> str:
    return re.sub(r"[\d,]+", "", message)


def _codes(target: Target | None, values: Array) -> Iterator[str]:
    usual = [target.series.observed.min(), target.series.observed.max()] if target else []
    for code in suspected_codes(values.ravel(), usual):
        yield f"has {code:.10g}, which looks like a code for a missing value. Send null for those."


def _oddities(target: Target | None, values: Array) -> Iterator[str]:
    """`values` are (iterations, keys)."""
    present = np.isfinite(values)
    if missing := np.count_nonzero(~present.all(axis=1)):
        where = target and target.is_series and target.series.labels[np.argmin(present.all(axis=0))]
        key = f', first at the key "{where}"' if where else ""
        yield f"is missing in {missing} of its iterations{key}."
    if target is None:
        return
    if target.errors == "lognormal" and (low := (values <= 0).any(axis=0)).any():
        key = target.series.labels[np.argmax(low)]
        cure = 'That counts as a large miss. If it is common, use errors = "normal".'
        yield f'is 0 or less at the key "{key}", and has no logarithm. {cure}'
    if not target.is_series and present.any():
        aim = target.aim
        farthest = max(values[present].tolist(), key=lambda value: abs(value - aim))
        if abs(farthest - aim) > FARTHEST_MISS * target.width:
            cut = f"counts as only {FARTHEST_MISS:g} tolerances from its target"
            yield f"reached {farthest:g}, which {cut}."


def _prepare(service: Service, job: Job) -> tuple[Expected, Json | None, Json]:
    """All that is needed to read the output outside any transaction."""
    with service.database.reading() as session:
        attempt = session.get_one(Attempt, job.name)
        expected = expected_of(service, job.spec, attempt)
        return expected, counters_of(attempt.batch.run), attempt.polled or {}


def _read(
    spec: CampaignSpec,
    expected: Expected,
    finished: bool,
    counters: Json | None,
    cursors: Json | None,
    with_others: bool = False,
) -> OutputRows | UnreadableOutput:
    try:
        return read_output(spec, expected, finished, counters, cursors, with_others)
    except UnreadableOutput as error:
        return error


def _logs(job: Job) -> Json:
    """Kept in the database, since the API may be on a host that cannot see the folder."""
    return {"stdout": tail(job.output_log, _LOG_LINES), "stderr": tail(job.error_log, _LOG_LINES)}


def _mark(job: Job) -> list[int]:
    """Changes whenever any output or log does."""
    size, latest = 0, 0
    for path in (job.output_log, job.error_log, *output_files(model_of(job.spec), job.run_folder)):
        with suppress(OSError):
            status = path.stat()
            size, latest = size + status.st_size, max(latest, status.st_mtime_ns)
    return [size, latest]


@contextmanager
def _while_live(
    service: Service, job: Job
) -> Iterator[tuple[Transaction, Campaign, Attempt] | None]:
    """None if another poll, a cancel or an edit came first."""
    with service.transaction() as tx:
        campaign, batch = get_batch(tx.session, job.batch_id, lock=True)
        attempt = tx.session.get_one(Attempt, job.name)
        running = attempt.state == "live" and batch.state in LAUNCHED
        yield (tx, campaign, attempt) if running and is_same(spec_of(campaign), job.spec) else None
