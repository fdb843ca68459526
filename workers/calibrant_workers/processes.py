"""The worker and the scheduler, as processes of their own or as threads of another."""

import logging
import socket
import threading
from typing import Any

from celery import Celery

from calibrant.campaigns.service import Service
from calibrant.campaigns.sweep import sweep
from calibrant.errors import Unavailable

log = logging.getLogger(__name__)

THREADS = 4

_LONGEST_RETRY_SECONDS = 10
_ALONE: dict[str, Any] = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True}


def run_worker(app: Celery, threads: int = THREADS) -> None:
    """Run tasks until SIGTERM or Ctrl-C."""
    hostname = f"calibrant@{socket.gethostname()}"
    worker = app.Worker(
        pool="threads", concurrency=threads, hostname=hostname, quiet=True, **_ALONE
    )
    worker.start()


def run_scheduler(
    service: Service, stop: threading.Event, only_campaign: str | None = None
) -> None:
    """Sweep until `stop` is set, waiting out any outage of the database or the broker."""
    pause = 0.0
    while not stop.wait(pause):
        try:
            sweep(service, only_campaign)
            pause = service.settings.sweep_seconds
        except Unavailable as error:
            log.warning("%s Trying again.", error)
            pause = min(max(2 * pause, 1), _LONGEST_RETRY_SECONDS)


def start_in_background(service: Service, app: Celery, only_campaign: str | None = None) -> None:
    """Sweep for as long as this process lives, and with no broker set, run the tasks too.

    Nothing needs stopping: every task is safe to cut short.
    """
    if service.settings.broker_url is None:
        app.set_default()  # the pool's threads look their tasks up there
        # With no limit on prefetching, the worker never sleeps on tasks it has yet to acknowledge.
        worker = app.WorkController(
            pool="threads", concurrency=THREADS, prefetch_multiplier=0, **_ALONE
        )
        threading.Thread(target=worker.start, name="worker", daemon=True).start()
    arguments = (service, threading.Event(), only_campaign)
    threading.Thread(target=run_scheduler, args=arguments, name="scheduler", daemon=True).start()
