"""Schemathesis against the OpenAPI document. No worker runs, so nothing that it defines is used."""

import os
import sys
from pathlib import Path

import pytest

from calibrant.api import openapi
from calibrant.service.admin.tokens import create_token, principal_of
from calibrant.service.queries import answers
from tests.api.calls import API, CAMPAIGNS
from tests.deploy.checkout import ROOT, run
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
    fuzz(app, token, tmp_path, "schemathesis.toml", known)
    assert principal_of(harness.service, token.token), "it was refused for part of its run"


# Among all operations at once, a short run would seldom get to the end of a batch.
@pytest.mark.parametrize(
    ("operations", "examples", "ends"),
    [
        (
            "^(create|pause|resume|cancel)_campaign|ask_for_batch|send_iterations|report_failure",
            15,
            {"send_iterations", "report_failure"},
        ),
        (
            "campaign|run|decision|budget|verification|event",
            10,
            {"get_run", "set_run_aside", "get_decision"},
        ),
        ("model|site", 5, {"remove_model", "remove_site"}),
        ("token|webhook", 4, {"revoke_token", "remove_webhook"}),
    ],
    ids=["leases", "campaigns", "definitions", "access"],
)
def test_schemathesis_finds_nothing_in_sequences_of_calls(
    harness, app, tmp_path, operations, examples, ends
):
    succeeded = set()

    async def deciding_first(scope, receive, send):
        async def noting(message):
            if message.get("status", 300) < 300 and message["status"] != 202:
                succeeded.add(scope["route"].name)
            await send(message)

        harness.decide()
        await app(scope, receive, noting)

    token = create_token(harness.service, "fuzzer", "admin")
    options = "--include-operation-id-regex", operations, "--max-examples", examples
    said = fuzz(deciding_first, token, tmp_path, "stateful.toml", {}, "--phases=stateful", *options)
    # Which of them it comes to changes with any change to the document.
    assert ends & succeeded, said


def fuzz(app, token, folder, settings, known, *options):
    with web_server(app) as url:
        return run(
            *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"),
            *("--config-file", Path(__file__).with_name(settings), "run", f"{url}/openapi.json"),
            *("--header", f"Authorization: Bearer {token.token}", "--seed", "1", "--no-color"),
            *options,
            cwd=folder,
            env=os.environ | known | {"PYTHONPATH": str(ROOT)},
        )
