"""The slots of what a service shows to Prometheus, to a model and to a later release."""

import tempfile
from pathlib import Path
from typing import get_args

from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from calibrant.api.app import create_app
from calibrant.errors import ErrorCode, FaultCode
from calibrant.schemas.campaigns import EventKind
from calibrant.service.admin.tokens import create_token
from calibrant_workers import job_script
from calibrant_workers.schedulers.names import PREFIX
from tests.promises.slots import gives
from tests.support.harness import Harness, Toy


def slots():
    with (
        tempfile.TemporaryDirectory() as folder,
        Toy(Path(folder, "model")) as toy,
        Harness(Path(folder, "home")) as harness,
    ):
        harness.create(toy.campaign())
        job, _ = harness.begin_attempt()
        return _metrics(harness) | {
            "a kind of event": gives(values=sorted(get_args(EventKind))),
            "an error's code": gives(values=sorted(get_args(ErrorCode))),
            "a fault's code": gives(values=sorted(get_args(FaultCode))),
            "a model's variable": gives(values=sorted(job.environment.keys() - {"TOY_FOLDER"})),
            # By these a release finds the jobs that the one before it left running.
            "a process's mark": gives(values=[job_script.MARKER]),
            "the start of a Slurm job's name": gives(values=[PREFIX]),
        }


def _metrics(harness):
    token = create_token(harness.service, "scraper", "viewer").token
    http = TestClient(create_app(harness.service, lambda: None))
    http.get("/healthz")
    text = http.get("/metrics", headers={"Authorization": f"Bearer {token}"}).text
    return {
        f"metric {family.name}": gives(
            family.type, values=sorted({label for s in family.samples for label in s.labels})
        )
        for family in text_string_to_metric_families(text)
    }
