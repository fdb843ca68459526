"""The Celery app: on Redis when a broker is set, and otherwise inside this process."""

import logging
from collections.abc import Callable
from urllib.parse import urlsplit

from celery import Celery
from kombu import Queue
from kombu.exceptions import OperationalError

from calibrant.campaigns.service import Service, Task
from calibrant.errors import CalibrantError, InvalidInput, Unavailable
from calibrant.settings import Settings
from calibrant_workers.tasks import TASKS

log = logging.getLogger(__name__)

_QUEUES = {Task.DECIDE: "decisions", Task.LAUNCH: "site.local", Task.POLL: "site.local"}
_MESSAGE_SECONDS = 300  # the sweep sends another, so a backlog of old ones is only waste


def open_service(settings: Settings) -> tuple[Service, Celery]:
    """The service, and the app on which it sends its tasks and a worker can run them."""
    app = Celery("calibrant", set_as_current=False, fixups=[])
    queues = {task.value: f"calibrant.{queue}" for task, queue in _QUEUES.items()}
    app.conf.update(
        _broker_settings(settings.broker_url),
        task_queues=[Queue(name, routing_key=name) for name in sorted(set(queues.values()))],
        task_routes={task: {"queue": queue} for task, queue in queues.items()},
        task_default_queue=queues[Task.DECIDE],
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
    )

    def send(task: Task, row_id: str) -> None:
        try:
            app.send_task(task.value, [row_id], expires=_MESSAGE_SECONDS, ignore_result=True)
        except OperationalError as error:
            raise Unavailable(f"The broker cannot be reached: {error}") from error

    service = Service.open(settings, send)
    for task, action in TASKS.items():
        app.task(name=task.value, shared=False)(_bound(action, service))
    return service, app


def _broker_settings(url: str | None) -> dict[str, object]:
    if url is None:
        url, options = "memory://localhost/", {"polling_interval": 0.05}
    elif urlsplit(url).scheme in ("redis", "rediss", "redis+socket"):
        options = {"socket_connect_timeout": 5}
    else:
        raise InvalidInput("CALIBRANT_BROKER_URL must look like redis://host:6379/0.")
    return {
        # These two outrank a CELERY_BROKER_URL that is meant for some other program.
        "broker_read_url": url,
        "broker_write_url": url,
        "broker_transport_options": options,
        "broker_connection_retry_on_startup": True,
        "broker_connection_max_retries": None,
    }


def _bound(action: Callable[[Service, str], None], service: Service) -> Callable[[str], None]:
    def run(row_id: str) -> None:
        try:
            action(service, row_id)
        except CalibrantError as error:
            log.warning("%s", error)

    return run
