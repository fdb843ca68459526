"""Whose fault a bad ending is, and what follows from it.

The machine's: the batch is tried again. The model's at these parameters: the batch fails and the
search moves on. The model's everywhere, or the definition's: the campaign waits for a person.
"""

import shlex
import signal
import textwrap
from collections.abc import Sequence
from pathlib import Path

from sqlalchemy import select

from calibrant.model_io.output import model_of
from calibrant.model_io.run_folder import mentions_directory
from calibrant.model_io.shortfall import Shortfall
from calibrant.readers.number_parser import WordForANumber
from calibrant.readers.records import CutShort, UnreadableOutput
from calibrant.readers.text import tail
from calibrant.schemas.campaigns import FailureCode
from calibrant.service.batches.jobs import Job, JobStatus, Loss, LossKind, heartbeat_seconds
from calibrant.service.batches.seed_failures import try_another_seed
from calibrant.service.campaigns.lifecycle import halt, latest_failures
from calibrant.service.context import Service, Transaction
from calibrant.service.states import transition
from calibrant.spec.durations import duration
from calibrant.store.base import after
from calibrant.store.queries import batches_of
from calibrant.store.tables import Attempt, Batch, Campaign, Event

MOST_RETRIES = 3
FAILURES_BEFORE_ANY_LANDS = 4
FAILURES_IN_A_ROW = 6
LEFT_RUNNING = (
    "the command ended while its processes were still running, and its output was not whole. Set "
    "model.wait_for_background = true, or make the command wait for its solver."
)

MAY_BE_UNFINISHED = (
    "The command ended while some of its processes were still running. If they were still "
    "computing, its output is not final: set model.wait_for_background = true."
)

_CANNOT_START = {
    126: "the command cannot be run. Make it executable, or put its interpreter first.",
    127: "the command was not found. It starts in the run's folder, so give a name on PATH "
    "or a full path, such as {model_dir}/model.",
}
_ENDING_SECONDS = 4
_SIGNALLED = (129, 137, 143)  # SIGHUP, SIGKILL and SIGTERM
_NO_ROOM = ("No space left on device", "Disk quota exceeded")
# A try that overran its time will most likely do so again, at the price of all that time.
_RETRIES: dict[LossKind, int] = {"site_time": 1, "own_time": 1, "disk_full": 0}
_CURES: dict[LossKind, str] = {
    "machine": "Check the machine.",
    "site_time": "Raise the site's {site.scheduler_key}.time.",
    "own_time": "Raise search.batch_time_limit.",
    "setup": "Correct the site's setup, shell or container.",
    "disk_full": "Make room there; `calibrant prune` removes old runs.",
}


def loss_in(job: Job, ending: JobStatus) -> Loss | None:
    """What ended the model, if it did not end by itself."""
    if any(words in tail(job.error_log, 3) for words in _NO_ROOM):
        return Loss("disk_full", "ran out of disk space")
    if ending.loss is None and ending.exit_code in _SIGNALLED:
        return Loss("killed", f"was killed ({_exit_text(ending.exit_code)})")
    return ending.loss


def lost(
    service: Service, tx: Transaction, campaign: Campaign, job: Job, attempt: Attempt, loss: Loss
) -> None:
    batch, retries = attempt.batch, _RETRIES.get(loss.kind, MOST_RETRIES)
    if loss.kind == "checkpoint":
        checkpoint_lost(tx, campaign, batch, f"the model {loss.how}.")
        return
    # A run that gets further each time will finish, however often it is preempted.
    advanced = job.spec.continuation == "resume" and batch.iterations_done > attempt.done_before
    batch.losses = 1 if advanced else batch.losses + 1
    cause = f"the model {loss.how}"
    if batch.losses <= retries:
        delay = service.settings.retry_seconds * 4 ** (batch.losses - 1)
        if attempt.exit_code is None and attempt.started_at and (job.foreign or job.site.scheduler):
            # It was only told to stop, from afar, and must have done so before the next one starts.
            delay = max(delay, heartbeat_seconds(service.settings.grace_seconds) + _ENDING_SECONDS)
        batch.not_before = after(delay)
        message = f"Batch {batch.number}: {cause}. Trying it again in {duration(delay)}."
        transition(tx, batch, "lose", message)
        return
    cause += ", on every try." if retries else "."
    others_land = any(b.state == "landed" for b in batches_of(tx.session, campaign.id))
    if loss.kind == "killed" or (loss.kind == "own_time" and others_land):
        # Every time at the same parameters: most likely it runs out of memory, or hangs, there.
        fail(tx, campaign, batch, report(cause, job, attempt.exit_code))
    else:
        why = report(f"{cause} {_CURES[loss.kind].format(site=job.site)}", job, attempt.exit_code)
        transition(tx, batch, "requeue")
        halt(tx, campaign, "batch_lost", f"Batch {batch.number}: {why}", batch)


def checkpoint_lost(tx: Transaction, campaign: Campaign, batch: Batch, why: str) -> None:
    batch.failure, batch.checkpoint_lost, batch.cost = why, True, 0
    sequel = "It costs nothing, and the search goes on from another run."
    transition(tx, batch, "fail", f"Batch {batch.number}: {why} {sequel}")
    tx.request_decision(campaign)


def crashed(tx: Transaction, campaign: Campaign, job: Job, attempt: Attempt) -> None:
    batch, why = attempt.batch, crash_report(job, attempt.exit_code)
    batches = batches_of(tx.session, campaign.id)
    if _began_before_a_repair(tx, campaign, attempt):
        transition(tx, batch, "requeue")
        message = f"Batch {batch.number} began before the campaign stopped, and has failed."
        tx.event(campaign, "warning", f"{message} Trying it again.", batch)
    elif _missing_directory(job) or (_did_not_start(attempt) and not _only_here(batch, batches)):
        transition(tx, batch, "requeue")
        # If those before it failed alike, their parameters were not to blame after all.
        campaign.blames_model |= any(
            _did_not_start(other.attempts[-1]) for other in latest_failures(batches)
        )
        halt(tx, campaign, "cannot_start", f"Batch {batch.number}: {why}", batch)
    elif not try_another_seed(tx, campaign, job, batch, batches):
        fail(tx, campaign, batch, why)


def _began_before_a_repair(tx: Transaction, campaign: Campaign, attempt: Attempt) -> bool:
    stops = select(Event.number).filter_by(campaign_id=campaign.id, kind="failed")
    since = stops.where(Event.created_at > attempt.created_at).limit(1)
    return campaign.state != "failed" and tx.session.scalar(since) is not None


def _did_not_start(attempt: Attempt) -> bool:
    return attempt.exit_code in _CANNOT_START


def _only_here(batch: Batch, batches: Sequence[Batch]) -> bool:
    """A person has looked and carried on, and the command has worked at other parameters."""
    again = sum(map(_did_not_start, batch.attempts)) > 1
    return again and any(other.state == "landed" for other in batches)


def _missing_directory(job: Job) -> str | None:
    """A host has a copy of its own."""
    model = model_of(job.spec)
    if job.site.host or model.directory is None or Path(model.directory).exists():
        return None
    return model.directory if mentions_directory(model) else None


def unreadable(
    tx: Transaction, campaign: Campaign, batch: Batch, job: Job, error: UnreadableOutput
) -> None:
    has_worked = any(b.state == "landed" for b in batches_of(tx.session, campaign.id))
    if isinstance(error, CutShort) or (has_worked and isinstance(error, WordForANumber)):
        incomplete(tx, campaign, batch, job, Shortfall(str(error), may_have_given_up=True))
        return
    cure = (
        "When you have corrected that, the files are read again without running the model. If the "
        "model wrote them wrongly, remove the folder below, and the batch runs again."
    )
    transition(tx, batch, "reject_output")
    _hold(tx, campaign, batch, "unreadable_output", report(f"{error}\n{cure}", job, 0))


def incomplete(
    tx: Transaction, campaign: Campaign, batch: Batch, job: Job, lack: Shortfall
) -> None:
    why, batches = (
        report(f"the model ended, but {lack.text}", job, 0),
        batches_of(tx.session, campaign.id),
    )
    # If such a batch has landed before, the definition is right and the model gave up here.
    has_worked = any(b.state == "landed" and _kind(b) == _kind(batch) for b in batches)
    if has_worked or lack.may_have_given_up or _kind(batch) == "from earlier work":
        if not try_another_seed(tx, campaign, job, batch, batches):
            fail(tx, campaign, batch, why)
    else:
        transition(tx, batch, "lack_rows")
        _hold(tx, campaign, batch, "incomplete_output", why)


def ended_too_soon(tx: Transaction, campaign: Campaign, batch: Batch, job: Job) -> None:
    transition(tx, batch, "lack_rows")
    _hold(tx, campaign, batch, "incomplete_output", report(LEFT_RUNNING, job, 0))


def _kind(batch: Batch) -> str:
    if batch.parent is None:
        return "first" if batch is batch.run.batches[0] else "extension"
    return "warm" if batch.parent.campaign_id == batch.campaign_id else "from earlier work"


def _hold(tx: Transaction, campaign: Campaign, batch: Batch, code: FailureCode, why: str) -> None:
    batch.failure = why
    halt(tx, campaign, code, f"Batch {batch.number}: {why}", batch)


def fail(tx: Transaction, campaign: Campaign, batch: Batch, why: str) -> None:
    batch.failure, batches = why, batches_of(tx.session, campaign.id)
    failures = latest_failures(batches, failing=batch)
    if any(other.state == "landed" for other in batches):
        fresh = [other for other in failures if other.number > campaign.reopened_at_batch]
        broken = len(fresh) >= FAILURES_IN_A_ROW
    else:
        budget = campaign.spec["search"]["max_batches"]
        broken = len(failures) >= min(FAILURES_BEFORE_ANY_LANDS, budget)
    if broken:
        campaign.blames_model = True
        streak = f"{len(failures)} batches in a row have failed. " if len(failures) > 1 else ""
        transition(tx, batch, "fail_campaign")
        wrote_too_little = bool(batch.attempts) and batch.attempts[-1].exit_code == 0
        code: FailureCode = "incomplete_output" if wrote_too_little else "model_failed"
        halt(tx, campaign, code, f"{streak}Batch {batch.number}: {why}", batch)
    else:
        transition(tx, batch, "fail", f"Batch {batch.number}: {why}")
    tx.request_decision(campaign)


def crash_report(job: Job, code: int | None) -> str:
    cause = _CANNOT_START.get(code or 0, "the model failed.")
    if directory := _missing_directory(job):
        cause = (
            f"the model's directory, {directory}, is gone. Put it back, or `calibrant run` the "
            "campaign's file with the new place in it."
        )
    return report(cause, job, code)


def report(cause: str, job: Job, code: int | None) -> str:
    folder = f"{job.site.host}:" * bool(job.site.host) + job.there(job.run_folder)
    lines = [cause, f"  command: {shlex.join(job.command)}", f"  folder: {folder}"]
    if code is not None:
        lines.append(f"  {_exit_text(code)}")
    if errors := tail(job.error_log):
        lines += ["  its error output ends:", textwrap.indent(errors, "    ")]
    elif output := tail(job.output_log):
        lines += ["  it wrote no error output; its output ends:", textwrap.indent(output, "    ")]
    else:
        lines.append("  it wrote no error output")
    return "\n".join(lines)


def _exit_text(code: int) -> str:
    names = {128 + number: f", {number.name}" for number in signal.Signals}
    return f"exit code {code}{names.get(code, '')}"
