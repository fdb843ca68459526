"""The states that a campaign, a batch, an attempt and a check may move between.

`transition` is the only code that changes a state. docs/architecture.md draws these tables.
"""

from typing import NamedTuple

from calibrant.schemas.campaigns import EventKind
from calibrant.service.context import Transaction
from calibrant.store.admin_tables import CHECK_UNFINISHED, Check
from calibrant.store.base import now
from calibrant.store.queries import loaded_campaign
from calibrant.store.tables import ACTIVE, IN_FLIGHT, LAUNCHED, Attempt, Batch, Campaign


class Transition(NamedTuple):
    sources: tuple[str, ...]
    target: str
    event: EventKind | None = None


_STOPPED = ("paused", "finished", "failed")
_HELD = ("unreadable", "incomplete")
_ENDED = ("finished", "landed", "exited", "lost", "passed", "failed", "cancelled")

TRANSITIONS: dict[type, dict[str, Transition]] = {
    Campaign: {
        "start": Transition(("queued",), "running"),
        "pause": Transition(ACTIVE, "paused", "paused"),
        "resume": Transition(_STOPPED, "running", "resumed"),
        "requeue": Transition(_STOPPED, "queued", "resumed"),
        "finish": Transition(ACTIVE, "finished", "finished"),
        "fail": Transition((*ACTIVE, "paused"), "failed", "failed"),
        "cancel": Transition((*ACTIVE, "paused", "failed"), "cancelled", "cancelled"),
    },
    Batch: {
        "launch": Transition(("waiting",), "queued"),
        "start": Transition(("queued",), "running", "batch_started"),
        "land": Transition(LAUNCHED, "landed", "batch_landed"),
        "hold": Transition(("queued",), "waiting", "batch_held"),
        "lose": Transition(LAUNCHED, "waiting", "batch_lost"),
        "find": Transition(("waiting",), "running", "batch_found"),
        "requeue": Transition((*LAUNCHED, *_HELD, "failed"), "waiting"),
        "fail": Transition(("waiting", *LAUNCHED), "failed", "batch_failed"),
        "fail_campaign": Transition(("waiting", *LAUNCHED), "failed"),
        "reject_output": Transition(LAUNCHED, "unreadable"),
        "lack_rows": Transition(LAUNCHED, "incomplete"),
        "reread": Transition((*_HELD, "failed"), "running"),
        "cancel": Transition(IN_FLIGHT, "cancelled"),
    },
    Attempt: {
        "exit": Transition(("live", "lost"), "exited"),
        "lose": Transition(("live",), "lost"),
        "revive": Transition(("exited", "lost"), "live"),
        "cancel_job": Transition(("live",), "cancelled", "batch_cancelled"),
        "cancel_lease": Transition(("live",), "cancelled"),
    },
    Check: {
        "start": Transition(("waiting",), "running"),
        "pass": Transition(("running",), "passed"),
        "fail": Transition(("running",), "failed"),
        "cancel": Transition(CHECK_UNFINISHED, "cancelled"),
    },
}


def can(row: Campaign | Batch | Attempt | Check, action: str) -> bool:
    return row.state in TRANSITIONS[type(row)][action].sources


def transition(
    tx: Transaction,
    row: Campaign | Batch | Attempt | Check,
    action: str,
    message: str | None = None,
    because_of: Batch | None = None,
) -> None:
    """An action that has an event needs its `message`. The campaign's row must be locked."""
    _, target, event = TRANSITIONS[type(row)][action]
    if not can(row, action) or (event is None) != (message is None):
        raise AssertionError(f"A {row.state} {type(row).__name__} cannot {action}: {message}")
    row.state = target
    if isinstance(row, Attempt):
        # Reading its files again does not make its model run for longer.
        row.ended_at = row.ended_at or (now() if target in _ENDED else None)
    else:
        row.ended_at = now() if target in _ENDED else None
    if event is None or message is None or isinstance(row, Check):
        return
    if isinstance(row, Campaign):
        tx.event(row, event, message, because_of)
    else:
        batch = row if isinstance(row, Batch) else row.batch
        tx.event(loaded_campaign(tx.session, row.campaign_id), event, message, batch)
