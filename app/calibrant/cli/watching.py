"""Progress on standard error: a live line on a terminal, and plain lines anywhere else."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from calibrant.campaigns import reads
from calibrant.campaigns.progress import Progress, progress
from calibrant.campaigns.service import Service
from calibrant.campaigns.shapes import Event, Result
from calibrant.errors import Unavailable

_ENDED = ("finished", "failed", "cancelled")
_SHOWN = {"batch_chosen": "", "batch_failed": "yellow", "warning": "yellow", "paused": "yellow"}
_REFRESH_SECONDS = 0.2
_LOG_LINE_SECONDS = (1, 600)  # the gap between plain lines grows from the one to the other


def watch(service: Service, campaign_id: str) -> Result:
    """Show the campaign's progress until it ends."""
    console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
    first = progress(service, campaign_id)
    seen = first.last_event if first.result.batches or first.running else 0
    began, logged, logged_at = time.monotonic(), None, -math.inf
    with Live(console=console, transient=True, auto_refresh=False) as live:
        for now in _snapshots(service, campaign_id):
            for event in _events(service, campaign_id, seen, now.last_event):
                seen = event.number
                if event.kind in _SHOWN:
                    console.print(event.message, style=_SHOWN[event.kind])
            if now.result.state in _ENDED:
                return now.result
            clock, state = time.monotonic(), (now.result.batches, now.running)
            gap = min(max((clock - began) / 20, _LOG_LINE_SECONDS[0]), _LOG_LINE_SECONDS[1])
            if console.is_terminal:
                live.update(Text(status_line(now), style="bold"), refresh=True)
            elif now.running and state != logged and clock - logged_at >= gap:
                console.print(status_line(now))
                logged, logged_at = state, clock
    raise AssertionError("the snapshots never end")


def status_line(now: Progress) -> str:
    result = now.result
    parts = [f"{result.batches}/{result.max_batches} batches"]
    if now.running:
        counts = ", ".join(f"{b.iterations_done}/{b.iterations}" for b in now.running[:4])
        more = f" and {len(now.running) - 4} more" if len(now.running) > 4 else ""
        parts.append(f"iteration {counts}{more}")
    else:
        parts.append("paused" if result.state == "paused" else "choosing the next")
    if result.best is not None:
        parts.append(f"best misfit {result.best.misfit:.3g}")
    if now.seconds_left is not None:
        parts.append(f"up to {duration(now.seconds_left)} left")
    return " | ".join(parts)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"


def _snapshots(service: Service, campaign_id: str) -> Iterator[Progress]:
    while True:
        # The scheduler's thread reports an outage, and both wait for it to pass.
        with suppress(Unavailable):
            yield progress(service, campaign_id)
        time.sleep(_REFRESH_SECONDS)


def _events(service: Service, campaign_id: str, after: int, latest: int) -> list[Event]:
    with suppress(Unavailable):
        if latest > after:
            return reads.events(service, campaign_id, after).items
    return []
