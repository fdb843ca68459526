"""The scheduler: the sweep, over and over."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from celery import Celery

from calibrant.campaigns.service import Service
from calibrant.campaigns.sweep import report_sweep, sweep
from calibrant.errors import Unavailable
from calibrant_workers.worker import Worker

log = logging.getLogger(__name__)

_LONGEST_RETRY_SECONDS = 5
_REPORTS_IN_A_SILENCE = 5


def run_scheduler(service: Service) -> None:
    """Sweep until the service is stopping, waiting out any outage of the database or the broker."""
    pause, reported_at = 0.0, -math.inf
    report_gap = service.settings.silence_seconds / _REPORTS_IN_A_SILENCE
    while not service.stopping.wait(pause):
        try:
            wanted = sweep(service)
            if time.monotonic() - reported_at >= report_gap:
                report_sweep(service, wanted)
                reported_at = time.monotonic()
            pause = wanted
        except Unavailable as error:
            log.warning("%s Trying again.", error)
            pause = min(max(2 * pause, 0.5), _LONGEST_RETRY_SECONDS)
        except Exception:  # in a thread of `serve`, nothing would start it again
            log.exception("The sweep failed.")
            pause = _LONGEST_RETRY_SECONDS


@contextmanager
def in_background(service: Service, app: Celery, deciders: int = 1) -> Iterator[None]:
    """Sweep in a thread of this process, and with no broker set, run the tasks too."""
    worker = Worker(service, app, None, deciders) if service.settings.broker_url is None else None
    if worker is not None:
        worker.run_in_background()
    with suppress(Unavailable):
        report_sweep(service, 0)
    threading.Thread(target=run_scheduler, args=[service], name="scheduler", daemon=True).start()
    try:
        yield
    finally:
        service.stopping.set()
        if worker is not None:
            worker.stop()
