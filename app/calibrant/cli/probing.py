"""`health`: a probe for the processes that have no port to ask."""

from calibrant.campaigns.scheduling import health
from calibrant.cli.opening import open_here
from calibrant_workers.celery_app import ping


def probe(part: str) -> None:
    service, celery = open_here()
    ping(celery)  # a worker goes on reporting itself without its broker
    (health.require_worker_here if part == "worker" else health.require_scheduler)(service)
    print(f"The {part} is healthy.")
