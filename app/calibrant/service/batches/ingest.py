"""From an attempt's output to stored iterations."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from sqlalchemy import delete
from sqlalchemy.orm import Session

from calibrant.errors import InvalidInput
from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import OutputRows, counters_after, model_of, read_output
from calibrant.model_io.shortfall import Shortfall, held_to_the_end, shortfall
from calibrant.service.batches.jobs import first_iteration_of
from calibrant.service.context import Service
from calibrant.spec.campaign import CampaignSpec
from calibrant.store import other_outputs
from calibrant.store.base import Json
from calibrant.store.queries import put_rows, stored_rows
from calibrant.store.tables import Attempt, Batch, Iteration, Run


def expected_of(
    service: Service, spec: CampaignSpec, attempt: Attempt, following: Path | None = None
) -> Expected:
    batch = attempt.batch
    return Expected(
        first_iteration_of(attempt),
        batch.last_iteration,
        service.run_folder(batch.run),
        service.attempt_folder(attempt),
        resumes=spec.continuation == "resume",
        is_retry=attempt.number > 1 and attempt.number != batch.restarted_by,
        next_attempt_folder=following,
    )


def counters_of(run: Run) -> Json | None:
    """A warm run's output carries on its parent's count."""
    if run.counters or not (run.parent and run.parent.counters):
        return run.counters
    return counters_after(run.parent.counters)


def store_reading(
    session: Session, spec: CampaignSpec, attempt: Attempt, reading: OutputRows, ended: bool
) -> None:
    """Once the attempt has `ended` well, its whole reading replaces whatever its polls stored."""
    batch = attempt.batch
    # Under `restart` the rows of landed batches are replayed: they stay until it has gone well.
    landed = batch.run.last_landed
    # A crash can empty a file, and then the stored rows are all there is.
    if attempt.exit_code == 0:
        own = (Iteration.run_id == batch.run_id) & (Iteration.attempt_id == attempt.id)
        session.execute(delete(Iteration).where(own, Iteration.number > landed))
    # A cursor shows that there were enough rows to go by.
    if reading.rows and (ended or reading.cursors):
        batch.run.counters = reading.counters or None
    rows = {n: row for n, row in reading.rows.items() if n > landed or attempt.exit_code == 0}
    if rows:
        outputs, stored = spec.outputs, stored_rows(session, batch.run_id, min(rows), max(rows))
        put_rows(session, attempt, {n: outputs.pack(row, stored.get(n)) for n, row in rows.items()})
    store_others(session, attempt, reading, 0 if attempt.exit_code == 0 else landed)
    if reading.rows:
        reached = min(max(reading.rows), batch.last_iteration)
        batch.iterations_done = max(reached - batch.first_iteration + 1, 0)


def store_others(session: Session, attempt: Attempt, reading: OutputRows, after: int = 0) -> None:
    if reading.others is not None:
        batch, later = attempt.batch, (block.after(after) for block in reading.others.blocks)
        blocks = [block for block in later if block.iterations]
        piece = other_outputs.Piece(batch.run_id, attempt.id, batch.first_iteration, blocks)
        other_outputs.put_pieces(session, [piece])


def hold_converged_values(session: Session, spec: CampaignSpec, attempt: Attempt) -> None:
    """After an exit with 0. A run that had converged before may write nothing more."""
    if not model_of(spec).stops_when_converged:
        return
    batch, outputs = attempt.batch, spec.outputs
    first = max(batch.first_iteration - 1, batch.run.first_iteration)
    stored = stored_rows(session, batch.run_id, first, batch.last_iteration)
    rows = dict(zip(stored, map(outputs.unpack, stored.values()), strict=True))
    if held := held_to_the_end(rows, batch.first_iteration, batch.last_iteration):
        put_rows(session, attempt, {n: outputs.pack(row, stored.get(n)) for n, row in held.items()})


def forget_unlanded(session: Session, batch: Batch) -> None:
    """What a broken model wrote must not make up for rows that the next lacks, or number them."""
    unlanded = (Iteration.run_id == batch.run_id) & (Iteration.number > batch.run.last_landed)
    session.execute(delete(Iteration).where(unlanded))
    other_outputs.forget_attempts(session, batch.attempts)
    batch.iterations_done, batch.run.counters = 0, None


def lack_of(
    session: Session,
    spec: CampaignSpec,
    batch: Batch,
    expected: Expected,
    reading: OutputRows,
) -> Shortfall | None:
    """What keeps the stored rows from making a whole batch."""
    stored = stored_rows(session, batch.run_id, batch.first_iteration, batch.last_iteration)
    rows = dict(zip(stored, map(spec.outputs.unpack, stored.values()), strict=True))
    return shortfall(spec, replace(expected, first_iteration=batch.first_iteration), rows, reading)


def read_again(service: Service, session: Session, spec: CampaignSpec, run: Run) -> None:
    """Replace the run's iterations by what its kept files say under an edited definition."""
    session.execute(delete(Iteration).where(Iteration.run_id == run.id))
    other_outputs.forget_run(session, run.id)
    run.counters = None
    attempts = [attempt for batch in run.batches for attempt in batch.attempts]
    for attempt, following in zip_longest(attempts, attempts[1:]):
        batch, finished, attempt.polled = attempt.batch, attempt.exit_code == 0, None
        attempt.reread = attempt.reread and "edited"
        if batch.state == "failed" or (batch.state != "landed" and not following):
            continue  # the next poll reads what is still in flight
        later = service.attempt_folder(following) if following else None
        expected = expected_of(service, spec, attempt, later)
        try:
            reading = read_output(spec, expected, finished, counters_of(run), with_others=True)
        except InvalidInput:
            if batch.state == "landed" and attempt is batch.attempts[-1]:
                raise
            continue
        packed = map(spec.outputs.pack, reading.rows.values())
        put_rows(session, attempt, dict(zip(reading.rows, packed, strict=True)))
        store_others(session, attempt, reading)
        run.counters = reading.counters or run.counters
        landed_here = batch.state == "landed" and attempt is batch.attempts[-1]
        if landed_here:
            hold_converged_values(session, spec, attempt)
        if landed_here and (lack := lack_of(session, spec, batch, expected, reading)):
            raise InvalidInput(lack.text)
