"""Schemathesis against the OpenAPI document. No worker runs, so nothing that it defines is used."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from calibrant.api import openapi
from calibrant.service.admin.tokens import create_token, principal_of
from calibrant.service.queries import answers
from tests.api.calls import API, CAMPAIGNS
from tests.support.servers import web_server

pytestmark = pytest.mark.slow


def test_schemathesis_finds_nothing(harness, app, client_as, tmp_path):
    operator = client_as("operator")
    path = operator.post(CAMPAIGNS, json=openapi.CAMPAIGN).headers["Location"]
    for rows in ([{"home_time": 2 - 1 / n} for n in range(1, 26)], []):
        harness.decide()
        batch = operator.post(f"{path}/ask").json()["id"]
        operator.post(f"{API}/batches/{batch}/iterations", json={"rows": rows})
    answers.explain_now(harness.service, path.rpartition("/")[2])
    token, spare = (create_token(harness.service, name, "admin") for name in ("fuzzer", "spare"))
    known = {"CAMPAIGN": path.rpartition("/")[2], "BATCH": batch, "SPARE_TOKEN": spare.id}
    known["SPARE_CAMPAIGN"] = harness.create(openapi.CAMPAIGN)
    with web_server(app) as url:
        command = [
            *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"),
            *(
                "--config-file",
                Path(__file__).with_name("schemathesis.toml"),
                "run",
                f"{url}/openapi.json",
            ),
            *("--header", f"Authorization: Bearer {token.token}", "--seed", "1", "--no-color"),
        ]
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | known,
            capture_output=True,
            text=True,
            check=False,
        )
    assert done.returncode == 0, done.stdout[-20_000:]
    assert principal_of(harness.service, token.token), "it was refused for part of its run"
