"""A worker: Celery's, with its queues kept in step with the sites, and its presence reported."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from celery import Celery
from celery.signals import setup_logging, worker_shutting_down
from kombu import Queue

from calibrant.campaigns.scheduling import workforce
from calibrant.campaigns.scheduling.workforce import Duties
from calibrant.campaigns.service import Service, Task
from calibrant.errors import CalibrantError, Unavailable
from calibrant_workers.celery_app import DECISIONS, WEBHOOKS, site_queue
from calibrant_workers.deciders import Deciders
from calibrant_workers.tasks import AT_SITES
from calibrant_workers.tasks.notify import notify

log = logging.getLogger(__name__)

# A site that does not answer holds up to three, and a thread that is not needed is never started.
_THREADS = 16
_REPORTS_IN_A_SILENCE = 10
_ALONE: dict[str, Any] = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True}


class Worker:
    def __init__(
        self, service: Service, app: Celery, sites: list[str] | None, deciders: int
    ) -> None:
        self._service, self._app, self._duties = service, app, Duties(sites, deciders)
        self._deciders, self._reporting = Deciders(service, deciders), threading.Lock()
        self._queues = self._wanted_queues()
        workforce.report(service, self._duties)
        actions: dict[Task, Callable[..., None]] = {
            Task.DECIDE: self._deciders.work,
            Task.NOTIFY: partial(notify, service),
            **{task: partial(action, service) for task, action in AT_SITES.items()},
        }
        for task, action in actions.items():
            app.task(name=task.value, shared=False, typing=False)(_logging_errors(action))
        app.conf.task_queues = [Queue(name, routing_key=name) for name in sorted(self._queues)]
        self._options = {"pool": "threads", "concurrency": _THREADS + deciders, **_ALONE}

    def run(self) -> None:
        """Until SIGTERM or Ctrl-C."""
        setup_logging.connect(lambda **_: None, weak=False)  # or Celery would set up its own
        # In a thread: a second signal can interrupt its handler, which so must hold no lock.
        worker_shutting_down.connect(
            lambda **_: threading.Thread(target=self._wind_down).start(), weak=False
        )
        name = f"calibrant-{self._duties.id}@{self._service.place.host}"
        worker = self._app.Worker(
            hostname=name, quiet=True, queues=list(self._queues), **self._options
        )
        self._keep_in_touch(worker)
        worker.start()
        self.stop()

    def run_in_background(self) -> None:
        self._app.set_default()  # the pool's threads look their tasks up there
        worker = self._app.WorkController(queues=list(self._queues), **self._options)
        self._keep_in_touch(worker)
        threading.Thread(target=worker.start, name="worker", daemon=True).start()

    def stop(self) -> None:
        """Models run on, and every task is safe to cut short."""
        self._wind_down()
        with self._reporting, suppress(Unavailable):
            workforce.report(self._service, self._duties, stopped=True)

    def _wind_down(self) -> None:
        self._service.stopping.set()
        self._deciders.stop()

    def _keep_in_touch(self, worker: Any) -> None:
        def report() -> None:
            pause = self._service.settings.silence_seconds / _REPORTS_IN_A_SILENCE
            while not self._service.stopping.wait(pause):
                try:
                    for queue in self._wanted_queues() - self._queues:
                        worker.consumer.call_soon(worker.consumer.add_task_queue, queue)
                        self._queues.add(queue)
                    with self._reporting:
                        if not self._service.stopping.is_set():
                            workforce.report(self._service, self._duties)
                    self._deciders.tend()
                except Unavailable as error:
                    log.warning("%s Trying again.", error)
                except Exception:  # a worker that stopped reporting would be sent nothing
                    log.exception("The worker could not report itself.")

        threading.Thread(target=report, name="presence", daemon=True).start()

    def _wanted_queues(self) -> set[str]:
        queues = {WEBHOOKS, DECISIONS} if self._duties.deciders else {WEBHOOKS}
        for name, station in workforce.stations(self._service, self._duties):
            queues |= {site_queue(name), site_queue(name, station)}
        return queues


def _logging_errors(action: Callable[..., None]) -> Callable[..., None]:
    def run(*arguments: str) -> None:
        try:
            action(*arguments)
        except CalibrantError as error:
            log.warning("%s", error)

    return run
