"""The long-lived processes `serve`, `worker` and `scheduler`, and `health`, which probes them.

SIGTERM stops each cleanly. Each loads only what it needs, since it may sit idle for weeks.
"""

import logging
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Annotated, TypeVar

import typer
from celery import Celery

from calibrant import logs
from calibrant.cli.local_service import open_here
from calibrant.cli.output import say
from calibrant.errors import InvalidInput, NotFound, Outage, Unavailable
from calibrant.service.admin import sites, tokens
from calibrant.service.context import Service
from calibrant.service.periodic.health import require_scheduler, require_worker_here
from calibrant.service.periodic.sweep import run_scheduler
from calibrant.settings import Settings
from calibrant_workers.celery_app import open_service, ping

log = logging.getLogger(__name__)

Made = TypeVar("Made")

_PATIENCE_SECONDS = 20
_DECIDERS = 2
_EVERY_ADDRESS = ("0.0.0.0", "::")


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
) -> None:
    import uvicorn

    from calibrant.dashboard.app import create_app_with_pages
    from calibrant_workers.worker import in_background

    service, celery = _open(None)
    listener = _listen(host, port)
    app = create_app_with_pages(service, partial(ping, celery))
    # An access log would hold the secrets of sign-in links.
    config = uvicorn.Config(
        app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=5
    )

    class Server(uvicorn.Server):
        def handle_exit(self, *_: object) -> None:
            _begin_stopping(service)  # which ends the streams of events
            self.should_exit = True

    server = Server(config)
    _on_stop(server.handle_exit)
    alone = service.settings.broker_url is None
    with in_background(service, celery, _DECIDERS) if alone else nullcontext():
        _announce(service, host, listener.getsockname()[1])
        server.run([listener])


def worker(
    site: Annotated[
        list[str] | None, typer.Option(help="Serve only this site. It may be repeated.")
    ] = None,
    no_sites: Annotated[bool, typer.Option("--no-sites", help="Only make decisions.")] = False,
    deciders: Annotated[
        int, typer.Option(min=0, max=32, help="How many decisions to make at once.")
    ] = 2,
) -> None:
    from calibrant_workers.worker import CeleryWorker

    if site and no_sites:
        raise typer.BadParameter("Give --site or --no-sites, not both.")
    only_sites = [] if no_sites else site or None
    service, celery = _open("worker")
    try:
        for name in only_sites or ():
            sites.site(service, name)
    except NotFound as error:
        raise InvalidInput(f"--site: {error}") from None
    worker = _with_retries(CeleryWorker, service, celery, only_sites, deciders)
    log.info("The worker is waiting for tasks.")
    worker.run()
    log.info("The worker has stopped, and has left its models running.")


def scheduler() -> None:
    service, _ = _open("scheduler")
    _on_stop(partial(_begin_stopping, service))
    log.info("The scheduler is sweeping.")
    run_scheduler(service)


def health(part: Annotated[str, typer.Argument(help="worker or scheduler.")]) -> None:
    if part not in ("worker", "scheduler"):
        raise typer.BadParameter("Give worker or scheduler. For the API, ask for /readyz.")
    service, celery = open_here()
    ping(celery)  # a worker goes on reporting itself without its broker
    (require_worker_here if part == "worker" else require_scheduler)(service)
    print(f"The {part} is healthy.")


def _open(needs_broker: str | None) -> tuple[Service, Celery]:
    settings = Settings.from_environment()
    if needs_broker and settings.broker_url is None:
        raise InvalidInput(
            f"`calibrant {needs_broker}` needs CALIBRANT_BROKER_URL, like redis://host:6379/0. "
            "With no broker, `calibrant run` and `calibrant serve` do its work themselves."
        )
    logs.configure(settings.log_format)
    return _with_retries(open_service, settings)


def _with_retries(step: Callable[..., Made], *arguments: object) -> Made:
    """A process may be started along with its database, or while that restarts."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return step(*arguments)
        except Outage as error:
            if time.monotonic() > deadline:
                raise
            log.warning("%s Trying again.", error)
            time.sleep(2)


def _begin_stopping(service: Service) -> None:
    """In a thread, since the code that a signal interrupts may hold the event's lock."""
    threading.Thread(target=service.stopping.set).start()


def _on_stop(action: Callable[[], None]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: action())


def _announce(service: Service, host: str, port: int) -> None:
    name = "localhost" if host in _EVERY_ADDRESS else f"[{host}]" if ":" in host else host
    tell = log.info if service.settings.log_format == "json" else say
    tell(f"Serving on {(url := f'http://{name}:{port}')}")
    if _with_retries(tokens.has_offered_sign_in, service):
        tell(f"For a sign-in link: calibrant token link NAME --role admin --url {url}")
    else:
        link = tokens.link_at(url, _with_retries(tokens.create_link, service, "admin", "admin"))
        tell(f"Sign in with this link, which works once: {link}")


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        message = f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        raise Unavailable(message) from None
    # Its connections inherit this. Without it, every answer waits 40 ms between head and body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
