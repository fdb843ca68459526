"""The service of this environment, for the commands that work on its database."""

import getpass

from celery import Celery

from calibrant.service.context import Service
from calibrant.settings import Settings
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
