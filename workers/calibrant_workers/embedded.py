"""The scheduler and a worker as threads of another process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from celery import Celery

from calibrant.campaigns.scheduling.sweep import report_sweep
from calibrant.campaigns.service import Service
from calibrant.errors import Unavailable
from calibrant_workers.scheduler import run_scheduler
from calibrant_workers.worker import Worker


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
