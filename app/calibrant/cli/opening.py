"""What the commands share: the service of this environment."""

import getpass

from celery import Celery

from calibrant.campaigns.service import Service
from calibrant.errors import InvalidInput
from calibrant.settings import Settings
from calibrant.spec.durations import seconds_in
from calibrant_workers.celery_app import open_service


def open_here() -> tuple[Service, Celery]:
    return open_service(Settings.from_environment())


def as_user(service: Service) -> Service:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "someone"
    return service.acting_as(f"{user} at the command line")


def the_service() -> Service:
    return as_user(open_here()[0])


def seconds_of(option: str, text: str) -> float:
    try:
        return seconds_in(text)
    except ValueError as error:
        raise InvalidInput(f"{option}: {error}") from None
