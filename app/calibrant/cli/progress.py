"""Progress on standard error: a live line on a terminal, and plain lines anywhere else."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from calibrant.cli.output import budget_share
from calibrant.client import Client
from calibrant.errors import Unavailable
from calibrant.schemas import Progress, Result
from calibrant.spec.durations import duration

log = logging.getLogger(__name__)

_WARNINGS = ("batch_failed", "batch_lost", "warning", "paused", "site_unreachable")
_SHOWN = dict.fromkeys(("batch_chosen", "batch_submitted", "batch_found", "site_reachable"), "")
_SHOWN |= dict.fromkeys(_WARNINGS, "yellow")
_REFRESH_SECONDS = 0.2
_LOG_LINE_SECONDS = (1, 600)  # the gap between plain lines grows from the one to the other
_WAIT_WORTH_A_LINE_SECONDS = 5


def watch(client: Client, campaign_id: str, enough: Callable[[], bool] = lambda: False) -> Result:
    """Show the campaign's progress until it ends, or until an event has made `enough` true."""
    console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
    seen = _last_old_event(client, campaign_id)
    began = busy_at = time.monotonic()
    logged, logged_at, satisfied = None, -math.inf, False
    with Live(console=console, transient=True, auto_refresh=False) as live:
        for now in _snapshots(client, campaign_id):
            with suppress(Unavailable):
                for event in client.events(campaign_id, seen) if now.last_event > seen else ():
                    seen = event.number
                    # Only once a decision has followed, so that the campaign is left at rest.
                    satisfied |= event.kind in ("decided", "batch_chosen") and enough()
                    if event.kind in _SHOWN:
                        console.print(event.message, style=_SHOWN[event.kind])
            if now.result.ended_at is not None or satisfied:
                return now.result
            clock, state = (
                time.monotonic(),
                (now.result.batches, now.running, now.result.waiting_for),
            )
            busy_at = clock if now.running else busy_at
            gap = min(max((clock - began) / 20, _LOG_LINE_SECONDS[0]), _LOG_LINE_SECONDS[1])
            worth_a_line = now.running or clock - busy_at > _WAIT_WORTH_A_LINE_SECONDS
            if console.is_terminal:
                live.update(Text(status_line(now), style="bold"), refresh=True)
            elif worth_a_line and state != logged and clock - logged_at >= gap:
                console.print(status_line(now))
                logged, logged_at = state, clock
    raise AssertionError("the snapshots never end")


def _last_old_event(client: Client, campaign_id: str) -> int:
    """A campaign that has yet to run anything is shown from its start, or from its last repair."""
    now = client.progress(campaign_id)
    if now.result.iterations or now.running:
        return now.last_event
    return max((e.number for e in client.events(campaign_id) if e.kind == "resumed"), default=0)


def status_line(now: Progress) -> str:
    result = now.result
    parts = [budget_share(result)]
    if now.running:
        counts = ", ".join(f"{b.iterations_done}/{b.iterations}" for b in now.running[:4])
        more = f" and {len(now.running) - 4} more" if len(now.running) > 4 else ""
        is_one_shot = all(batch.iterations == 1 for batch in now.running)
        parts.append(f"{len(now.running)} running" if is_one_shot else f"iteration {counts}{more}")
    elif result.state == "paused":
        parts.append("paused")
    if result.best is not None:
        parts.append(f"best misfit {result.best.misfit:.3g}")
    if now.seconds_left is not None:
        parts.append(f"up to {duration(now.seconds_left)} left")
    if result.waiting_for:
        parts.append(
            f"waiting for {result.waiting_for[0].lower()}{result.waiting_for[1:].rstrip('.')}"
        )
    return " | ".join(parts)


def _snapshots(client: Client, campaign_id: str) -> Iterator[Progress]:
    began, trouble = time.monotonic(), None
    while True:
        try:
            now, trouble = client.progress(campaign_id), None
        except Unavailable as error:
            if trouble is None:
                log.warning("%s Waiting for it.", trouble := error)
        else:
            yield now
        time.sleep(
            min(max((time.monotonic() - began) / 100, _REFRESH_SECONDS), 10 * _REFRESH_SECONDS)
        )
