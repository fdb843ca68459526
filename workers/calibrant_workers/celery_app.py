"""The Celery app: on Redis when a broker is set, and otherwise inside this process."""

from celery import Celery
from kombu.exceptions import OperationalError

from calibrant.errors import Unavailable
from calibrant.service.context import Message, Service, Task
from calibrant.settings import Settings
from calibrant_workers.broker import celery_options

DECISIONS, WEBHOOKS = "calibrant.decisions", "calibrant.webhooks"

_MESSAGE_SECONDS = 300  # the sweep sends another, so a backlog of old ones is only waste


def site_queue(site: str, station: str | None = None) -> str:
    return f"calibrant.site.{site}" + f".{station}" * bool(station)


def open_service(settings: Settings) -> tuple[Service, Celery]:
    """The service, and the app on which it sends its tasks and a worker can run them."""
    app = Celery("calibrant", set_as_current=False, fixups=[])
    app.conf.update(
        celery_options(settings),
        task_default_queue=WEBHOOKS,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,  # there are none, and it warns
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        # Every task starts at once or finds that it is not needed, so none waits in a worker.
        worker_prefetch_multiplier=0,
    )

    def send(message: Message) -> None:
        task, site, station = message
        queue = (
            site_queue(site, station) if site else DECISIONS if task == Task.DECIDE else WEBHOOKS
        )
        arguments = [site] if site else []
        try:
            app.send_task(
                task.value, arguments, queue=queue, expires=_MESSAGE_SECONDS, ignore_result=True
            )
        except _broker_errors() as error:
            raise Unavailable(f"The broker cannot be reached: {error}") from error

    return Service.open(settings, send), app


def ping(app: Celery) -> None:
    try:
        with app.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
    except _broker_errors() as error:
        raise Unavailable(f"The broker cannot be reached: {error}") from error


def _broker_errors() -> tuple[type[Exception], ...]:
    from redis.exceptions import RedisError  # only a process that has a broker should load Redis

    return OperationalError, RedisError, OSError
