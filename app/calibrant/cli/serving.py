"""The long-lived processes: `serve`, `worker` and `scheduler`."""

import signal
import socket
import sys
import threading

from calibrant.campaigns.tokens import create_token
from calibrant.errors import InvalidInput, Unavailable
from calibrant.settings import Settings
from calibrant_workers import processes
from calibrant_workers.celery_app import open_service


def serve(host: str, port: int) -> None:
    import uvicorn

    from calibrant.api.app import create_app

    service, celery = open_service(Settings.from_environment())
    listener = _listen(host, port)
    if service.settings.broker_url is None:
        processes.start_in_background(service, celery)
    shown = f"[{host}]" if ":" in host else host
    _say(f"Serving on http://{shown}:{listener.getsockname()[1]}")
    _say("Requests need a token: calibrant token create NAME --role admin")
    uvicorn.Server(uvicorn.Config(create_app(service), log_level="warning")).run([listener])


def work(concurrency: int) -> None:
    _, celery = open_service(_with_broker("worker"))
    _say("The worker is waiting for tasks.")
    processes.run_worker(celery, concurrency)


def schedule() -> None:
    service, _ = open_service(_with_broker("scheduler"))
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    _say(f"The scheduler is sweeping every {service.settings.sweep_seconds:g} s.")
    processes.run_scheduler(service, stop)


def new_token(name: str, role: str) -> str:
    service, _ = open_service(Settings.from_environment())
    return create_token(service, name, role)


def _with_broker(command: str) -> Settings:
    settings = Settings.from_environment()
    if settings.broker_url is None:
        raise InvalidInput(
            f"`calibrant {command}` needs CALIBRANT_BROKER_URL, such as redis://localhost:6379/0. "
            "With no broker, `calibrant run` and `calibrant serve` do its work themselves."
        )
    return settings


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        message = f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        raise Unavailable(message) from None


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
