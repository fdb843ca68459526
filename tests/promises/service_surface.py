"""The slots of what a service shows to Prometheus, to a model and to a later release."""

import tempfile
from pathlib import Path
from typing import get_args

from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from calibrant.api.app import create_app
from calibrant.campaigns.registry.tokens import create_token
from calibrant.shapes.events import EventKind
from calibrant_workers.launchers import slurm, wrapper
from tests.harness import Bench, Toy
from tests.promises.slots import gives


def slots():
    with (
        tempfile.TemporaryDirectory() as folder,
        Toy(Path(folder, "model")) as toy,
        Bench(Path(folder, "home")) as bench,
    ):
        bench.create(toy.campaign())
        job, _ = bench.begin_attempt()
        return _metrics(bench) | {
            "a kind of event": gives(values=sorted(get_args(EventKind))),
            "a model's variable": gives(values=sorted(job.environment.keys() - {"TOY_FOLDER"})),
            # By these a release finds the jobs that the one before it left running.
            "a process's mark": gives(values=[wrapper.MARKER]),
            "the start of a Slurm job's name": gives(values=[slurm._PREFIX]),
        }


def _metrics(bench):
    token = create_token(bench.service, "scraper", "viewer").token
    http = TestClient(create_app(bench.service, lambda: None))
    http.get("/healthz")
    text = http.get("/metrics", headers={"Authorization": f"Bearer {token}"}).text
    return {
        f"metric {family.name}": gives(
            family.type, values=sorted({label for s in family.samples for label in s.labels})
        )
        for family in text_string_to_metric_families(text)
    }
