"""Setting what the service has stored against what the models say they did."""

import json
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

NAMES_THE_DISK = re.compile("No space left on device|out of disk space")
_OWN_LOGGERS = ("calibrant", "celery.app.trace", "uvicorn")


class Finding(NamedTuple):
    kind: str
    text: str


@dataclass(frozen=True)
class Stored:
    """One campaign, as the API gives it."""

    result: Any
    runs: list
    events: list
    rows: list[tuple[int, int, tuple[float, ...]]]  # run, iteration and values

    @classmethod
    def read(cls, client, campaign_id):
        table = json.loads(client.export(campaign_id, "iterations.json"))
        rows = [(row.pop("run"), row.pop("iteration"), tuple(row.values())) for row in table]
        lists = (list(each(campaign_id)) for each in (client.runs, client.events))
        return cls(client.campaign(campaign_id), *lists, rows)

    @property
    def batches(self):
        return {batch.number: (run, batch) for run in self.runs for batch in run.batches}


def judge(stored, calls, struck, full_at):
    """One campaign's findings.

    `struck` names the attempts that a fault ended, and `full_at` has the times of full disks.
    """
    batches, by_run = stored.batches, defaultdict(list)
    for call in calls:
        if call.batch in batches:
            by_run[batches[call.batch][0].number].append(call)
        else:
            yield Finding("unknown batch", f"{call} ran, and is not stored")
    # A row that is written again replaces the old one.
    written = {(run, n): v for run in by_run for call in by_run[run] for n, v in call.rows.items()}
    for run in stored.runs:
        yield from _starts(by_run[run.number], struck)
        yield from _inputs(run, by_run[run.number], written)
    yield from _rows(stored, written)
    yield from _accounts(stored, calls)
    yield from _endings(stored, full_at)


def _starts(calls, struck):
    """Of one run, in order."""
    for before, call in pairwise(calls):
        if before.lines[-1] > call.lines[0]:
            yield Finding("run twice", f"{call} began while {before} still ran in its folder")
        if before.batch != call.batch:
            continue
        if before.attempt == call.attempt:
            yield Finding("run twice", f"{call} was started twice")
        elif before.attempt not in struck and before.ending != "refused":
            yield Finding("run twice", f"{call} began, though no fault had ended the one before")
        # The ledger is told first, so a fault may have kept the last row from the disk.
        elif call.resumes and (again := set(list(before.rows)[:-1]) & set(call.rows)):
            yield Finding("run twice", f"{call} computed iterations {sorted(again)} again")


def _inputs(run, calls, written):
    spans = {batch.number: (batch.first_iteration, batch.last_iteration) for batch in run.batches}
    for call in calls:
        given = call.seed, call.x, call.first, call.last
        if given != (stored := (run.seed, run.parameters["x"], *spans[call.batch])):
            yield Finding("wrong input", f"{call} was given {given}, and {stored} is stored")
        done, value = call.checkpoint
        owner = run.number if done >= run.first_iteration else run.parent_number
        is_right = done == 0 or written.get((owner, done), ())[-1:] == (float(value),)
        if call.resumes and not (is_right and call.first - 1 <= done <= call.last):
            yield Finding("wrong checkpoint", f"{call} found {done} iterations, ending in {value}")


def _rows(stored, written):
    name, kept = stored.result.name, {(run, n): values for run, n, values in stored.rows}
    counts = Counter((run, n) for run, n, _ in stored.rows)
    for key in sorted(written.keys() | kept.keys()):
        where = f"{name}: iteration {key[1]} of run {key[0]}"
        if key not in kept:
            yield Finding("lost row", f"{where} was written, and is not stored")
        elif key not in written or counts[key] > 1:
            yield Finding("extra row", f"{where} is stored more often than it was written")
        elif kept[key] != written[key]:
            yield Finding("wrong row", f"{where} was {written[key]}, and is stored as {kept[key]}")


def _accounts(stored, calls):
    name, batches = stored.result.name, [batch for _, batch in stored.batches.values()]
    ran = {call.batch for call in calls if call.last in call.rows}
    told = Counter(event.batch_id for event in stored.events if event.kind == "batch_landed")
    for batch in batches:
        if (batch.state, told[batch.id], batch.number in ran) != ("landed", 1, True):
            facts = f"is {batch.state}, with {told[batch.id]} events of its landing"
            never = ", and never ran to its end" * (batch.number not in ran)
            yield Finding("wrong account", f"{name}: batch {batch.number} {facts}{never}")
    asked = sum(batch.last_iteration - batch.first_iteration + 1 for batch in batches)
    if stored.result.iterations != asked:
        spent = stored.result.iterations
        yield Finding("wrong account", f"{name}: {spent} iterations are spent, for {asked} run")


def _endings(stored, full_at):
    """The model never fails by itself. Only a full disk may stop a campaign, and must be named."""
    result = stored.result
    if result.state != "finished":
        why = result.waiting_for or result.error
        yield Finding("never ended", f"{result.name} is {result.state}: {why}")
    for event in stored.events:
        was_full = any(at < event.created_at.timestamp() for at in full_at)
        is_excused = event.kind == "failed" and was_full and NAMES_THE_DISK.search(event.message)
        if event.kind in ("failed", "batch_failed") and not is_excused:
            yield Finding("false failure", f"{result.name}: {event.message}")


def errors_in(log):
    """Celery's own tracebacks about its broker are no fault of the service. A task's are."""
    for line in log.splitlines():
        if line.startswith("Traceback"):
            yield Finding("exception", "a traceback outside the log's records")
        record = json.loads(line) if line.startswith("{") else {}
        if "exception" in record and record["logger"].startswith(_OWN_LOGGERS):
            yield Finding("exception", record["exception"])
