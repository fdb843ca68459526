"""From an attempt's output file to stored iterations."""

import shutil
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from calibrant.campaigns.service import Service
from calibrant.errors import InvalidInput
from calibrant.files.counter import Counter
from calibrant.files.output import Expected, Reading, drop_torn_line, read_output
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.queries import put_rows, stored_rows
from calibrant.store.tables import Attempt, Batch, Iteration, Run


def output_path(service: Service, spec: CampaignSpec, run: Run) -> Path:
    assert spec.model is not None
    return service.run_folder(run) / spec.model.output


def keep_earlier_output(service: Service, spec: CampaignSpec, attempt: Attempt) -> None:
    """Keep the output as the attempt finds it, to tell old rows from new and to read it again."""
    output, kept = output_path(service, spec, attempt.batch.run), _kept(service, spec, attempt)
    if not output.is_file():
        return
    kept.parent.mkdir(parents=True, exist_ok=True)
    if spec.continuation != "resume":
        output.replace(kept)
        return
    if attempt.number > 1 and attempt.batch.attempts[-2].exit_code != 0:
        drop_torn_line(output)
    shutil.copy2(output, kept)


def read_attempt(
    service: Service, spec: CampaignSpec, attempt: Attempt, finished: bool, path: Path | None = None
) -> Reading:
    batch, resumed = attempt.batch, spec.continuation == "resume"
    # The count's origin is measured afresh only while the output is sure to hold the run's start.
    at_start = batch.first_iteration == 1 and (attempt.number == 1 or not resumed)
    expected = Expected(
        batch.first_iteration,
        batch.last_iteration,
        earlier=_kept(service, spec, attempt) if resumed else None,
        counter=Counter(**batch.run.counter) if batch.run.counter and not at_start else None,
        is_retry=attempt.number > 1,
    )
    return read_output(path or output_path(service, spec, batch.run), spec, expected, finished)


def store_reading(session: Session, attempt: Attempt, reading: Reading, final: bool) -> None:
    batch = attempt.batch
    stored = stored_rows(session, batch)
    own = {number for number, row in stored.items() if row.attempt_id == attempt.id}
    # Under `restart` the rows of landed batches are replayed: they stay until this one ends.
    landed = max((b.last_iteration for b in batch.run.batches if b.state == "landed"), default=0)
    if final and (withdrawn := {n for n in own - reading.rows.keys() if n > landed}):
        gone = (Iteration.run_id == batch.run_id) & Iteration.number.in_(withdrawn)
        session.execute(delete(Iteration).where(gone))
    changed = {
        number: row
        for number, row in reading.rows.items()
        if (final or number > landed) and (number not in own or stored[number].metrics != row)
    }
    put_rows(session, attempt, changed)
    if reading.counter is not None:
        batch.run.counter = asdict(reading.counter)
    reached = min(max(reading.rows, default=0), batch.last_iteration)
    batch.iterations_done = max(reached - batch.first_iteration + 1, 0)


def shortfall(session: Session, spec: CampaignSpec, batch: Batch, output: Path) -> str | None:
    """What keeps the stored rows from making a whole batch."""
    stored = stored_rows(session, batch)
    first, last = batch.first_iteration, batch.last_iteration
    absent = [number for number in range(first, last + 1) if number not in stored]
    if absent and not output.exists():
        folder = output.parent
        names = sorted(path.name for path in folder.iterdir())[:12] if folder.is_dir() else []
        there = f"The folder has: {', '.join(names)}" if names else "The folder is empty"
        return f"it wrote no {output}. {there}. Check model.output."
    if absent:
        resuming = first > 1 and len(absent) == batch.iterations
        cure = (
            'If the model cannot carry on from a checkpoint, set continuation = "restart".'
            if resuming
            else "The model must run to {last_iteration} and write a row for each iteration."
        )
        return (
            f"{output} has {batch.iterations - len(absent)} of the {batch.iterations} rows for "
            f"iterations {first} to {last}, and lacks iteration {absent[0]}. {cure}"
        )
    for metric in spec.targets:
        if all(stored[number].metrics[metric] is None for number in range(first, last + 1)):
            return f'{output} has no number for "{metric}" in iterations {first} to {last}.'
    return None


def read_again(service: Service, session: Session, campaign_id: str, spec: CampaignSpec) -> None:
    """Replace the campaign's iterations by what its kept files say under an edited definition."""
    for run in session.scalars(select(Run).where(Run.campaign_id == campaign_id)).all():
        try:
            _read_run_again(service, session, spec, run)
        except InvalidInput as error:
            raise InvalidInput(
                f"Run {run.number} cannot be read again under the edited definition: {error} "
                "Nothing was changed. Undo the edit, or start again with --new."
            ) from None


def _read_run_again(service: Service, session: Session, spec: CampaignSpec, run: Run) -> None:
    session.execute(delete(Iteration).where(Iteration.run_id == run.id))
    run.counter, output = None, output_path(service, spec, run)
    attempts = [attempt for batch in run.batches for attempt in batch.attempts]
    for attempt, following in zip_longest(attempts, attempts[1:]):
        attempt.read_mark, finished = None, attempt.exit_code == 0
        path = _kept(service, spec, following) if following else output
        if attempt.batch.state == "failed" or (attempt.batch.state != "landed" and not following):
            continue
        if not finished and not path.exists():
            continue
        reading = read_attempt(service, spec, attempt, finished, path if path.exists() else output)
        if not path.exists() and reading.counter is None:
            raise InvalidInput(f"{output} has no counter to show which rows are which batch's.")
        store_reading(session, attempt, reading, final=True)
    for batch in run.batches:
        if batch.state == "landed" and (lack := shortfall(session, spec, batch, output)):
            raise InvalidInput(lack)


def _kept(service: Service, spec: CampaignSpec, attempt: Attempt) -> Path:
    assert spec.model is not None
    return service.attempt_folder(attempt) / "before" / spec.model.output
