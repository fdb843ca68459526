"""A worker: Celery's, with its queues kept in step with the sites, and its presence reported."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from celery import Celery
from celery.signals import setup_logging, worker_shutting_down
from kombu import Queue

from calibrant.errors import CalibrantError, Unavailable
from calibrant.service.context import Service, Task
from calibrant.service.periodic import heartbeats
from calibrant.service.periodic.heartbeats import WorkerConfig
from calibrant.service.periodic.sweep import report_sweep, run_scheduler
from calibrant_workers.celery_app import DECISIONS, WEBHOOKS, site_queue
from calibrant_workers.decision_pool import DecisionPool
from calibrant_workers.tasks.check import run_checks
from calibrant_workers.tasks.launch import launch
from calibrant_workers.tasks.notify import notify
from calibrant_workers.tasks.poll import poll
from calibrant_workers.tasks.prune import prune_in_turn

log = logging.getLogger(__name__)

# A site that does not answer holds up to three, and a thread that is not needed is never started.
_THREADS = 16
_REPORTS_IN_A_SILENCE = 10
# While a large poll computes, a launch waits this long after each of its hundreds of system calls.
_SWITCH_SECONDS = 0.0005
_ALONE: dict[str, Any] = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True}
AT_SITES = {Task.LAUNCH: launch, Task.POLL: poll, Task.PRUNE: prune_in_turn, Task.CHECK: run_checks}


class CeleryWorker:
    def __init__(
        self, service: Service, app: Celery, sites: list[str] | None, deciders: int
    ) -> None:
        self._service, self._app, self._config = service, app, WorkerConfig(sites, deciders)
        self._deciders, self._reporting = DecisionPool(service, deciders), threading.Lock()
        self._queues = self._wanted_queues()
        heartbeats.report(service, self._config)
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
        sys.setswitchinterval(_SWITCH_SECONDS)
        setup_logging.connect(lambda **_: None, weak=False)  # or Celery would set up its own
        # In a thread: a second signal can interrupt its handler, which so must hold no lock.
        worker_shutting_down.connect(
            lambda **_: threading.Thread(target=self._begin_stopping).start(), weak=False
        )
        name = f"calibrant-{self._config.id}@{self._service.location.host}"
        worker = self._app.Worker(
            hostname=name, quiet=True, queues=list(self._queues), **self._options
        )
        self._send_heartbeats(worker)
        worker.start()
        self.stop()

    def run_in_background(self) -> None:
        self._app.set_default()  # the pool's threads look their tasks up there
        worker = self._app.WorkController(queues=list(self._queues), **self._options)
        self._send_heartbeats(worker)
        threading.Thread(target=worker.start, name="worker", daemon=True).start()

    def stop(self) -> None:
        """Models run on, and every task is safe to cut short."""
        self._begin_stopping()
        with self._reporting, suppress(Unavailable):
            heartbeats.report(self._service, self._config, stopped=True)

    def _begin_stopping(self) -> None:
        self._service.stopping.set()
        self._deciders.stop()

    def _send_heartbeats(self, worker: Any) -> None:
        def report() -> None:
            pause = self._service.settings.silence_seconds / _REPORTS_IN_A_SILENCE
            while not self._service.stopping.wait(pause):
                try:
                    for queue in self._wanted_queues() - self._queues:
                        worker.consumer.call_soon(worker.consumer.add_task_queue, queue)
                        self._queues.add(queue)
                    with self._reporting:
                        if not self._service.stopping.is_set():
                            heartbeats.report(self._service, self._config)
                    self._deciders.resize()
                except Unavailable as error:
                    log.warning("%s Trying again.", error)
                except Exception:  # a worker that stopped reporting would be sent nothing
                    log.exception("The worker could not record its heartbeat.")

        threading.Thread(target=report, name="presence", daemon=True).start()

    def _wanted_queues(self) -> set[str]:
        queues = {WEBHOOKS, DECISIONS} if self._config.deciders else {WEBHOOKS}
        for name, station in heartbeats.stations(self._service, self._config):
            queues |= {site_queue(name), site_queue(name, station)}
        return queues


def _logging_errors(action: Callable[..., None]) -> Callable[..., None]:
    def run(*arguments: str) -> None:
        try:
            action(*arguments)
        except CalibrantError as error:
            log.warning("%s", error)

    return run


@contextmanager
def in_background(service: Service, app: Celery, deciders: int = 1) -> Iterator[None]:
    """Sweep in a thread of this process, and with no broker set, run the tasks too."""
    worker = (
        CeleryWorker(service, app, None, deciders) if service.settings.broker_url is None else None
    )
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
