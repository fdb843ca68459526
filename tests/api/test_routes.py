import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from calibrant.client import Client
from calibrant.errors import Denied, InvalidInput, NotFound, Unavailable
from calibrant.service.admin.tokens import create_token
from calibrant.service.campaigns import creation
from tests.api.calls import CAMPAIGNS, problem
from tests.support import linear_model
from tests.support.servers import web_server


def test_a_campaign_is_created_run_and_read(harness, toy, client_as):
    created = client_as("admin").post(CAMPAIGNS, json=toy.campaign() | {"name": "toy"})
    assert created.status_code == 201
    queued = {"name": "toy", "state": "queued", "stop_reason": None, "batches": 0, "best": None}
    assert queued.items() <= created.json().items()
    harness.finish(created.json()["id"])

    def get(part=""):
        return client_as("viewer").get(created.headers["Location"] + part).json()

    result, runs, decisions = get(), get("/runs")["items"], get("/decisions")["items"]
    assert (result["state"], result["stop_reason"], result["batches"]) == ("finished", "budget", 3)
    fields = {"mean", "sd", "target", "tolerance", "bound", "chance"}
    assert result["best"]["metrics"]["up"].keys() == fields
    assert sum(run["iterations"] for run in runs) == 36
    assert [len(decision["chosen"]) for decision in decisions] == [1, 1, 1, 0]
    assert decisions[0]["chosen"][0]["run_id"] == runs[0]["id"]
    assert get("/belief")["best"] == decisions[-1]["best"] == result["best"]
    assert len(get("/belief")["runs"]) == len(runs)
    assert [event["kind"] for event in get("/events")["items"]][-2:] == ["batch_landed", "finished"]


def test_lists_come_in_pages(harness, toy, client_as):
    ids, client = [harness.create(toy.campaign()) for _ in range(3)], client_as("viewer")
    first = client.get(CAMPAIGNS, params={"limit": 2}).json()
    second = client.get(CAMPAIGNS, params={"limit": 2, "cursor": first["next"]}).json()
    assert [item["id"] for item in first["items"] + second["items"]] == ids
    assert second["next"] is None
    assert "cursor" in problem(client.get(CAMPAIGNS, params={"cursor": "x"}), 422)


def test_the_same_key_creates_one_campaign(client_as):
    operator, campaign, key = (
        client_as("operator"),
        linear_model.campaign("kg"),
        {"Idempotency-Key": "spring"},
    )
    first, again = (operator.post(CAMPAIGNS, json=campaign, headers=key) for _ in range(2))
    assert (again.status_code, again.json()["id"]) == (201, first.json()["id"])
    assert "another campaign" in problem(
        operator.post(CAMPAIGNS, json=linear_model.campaign("paper"), headers=key), 422
    )
    assert (
        client_as("operator", "other").post(CAMPAIGNS, json=campaign, headers=key).json()["id"]
        != first.json()["id"]
    )


def test_the_same_key_from_many_at_once_creates_one_campaign(any_harness):
    with ThreadPoolExecutor(8) as pool:
        ids = set(
            pool.map(
                lambda _: creation.create(any_harness.service, linear_model.campaign("kg"), "k"),
                range(8),
            )
        )
    assert len(ids) == 1


def test_a_stream_of_events_resumes_after_its_last_id_and_ends_with_the_campaign(
    harness, client_as
):
    operator = client_as("operator", "planning")
    path = operator.post(CAMPAIGNS, json=linear_model.campaign("kg")).headers["Location"]
    for verb in ("pause", "resume", "cancel"):
        operator.post(f"{path}/{verb}")
    events = operator.get(f"{path}/events").json()["items"]
    assert {event["actor"] for event in events} == {"planning"}
    headers = {"Accept": "text/event-stream", "Last-Event-ID": str(events[1]["number"])}
    lines = operator.get(f"{path}/events", headers=headers).text.splitlines()
    assert [json.loads(line[6:]) for line in lines if line.startswith("data: ")] == events[2:]
    assert [int(line[4:]) for line in lines if line.startswith("id: ")] == [
        e["number"] for e in events[2:]
    ]
    problem(operator.get(f"{CAMPAIGNS}/nothing/events", headers=headers), 404)
    headers["Last-Event-ID"] = str(events[-1]["number"])  # as a browser comes back
    assert operator.get(f"{path}/events", headers=headers).status_code == 204


def test_the_client_drives_a_campaign_through_an_outage_and_raises_the_librarys_errors(
    harness, app, monkeypatch
):
    token = create_token(harness.service, "a script", "operator").token
    with web_server(app) as url, Client(url, token) as client:
        campaign_id = client.submit(linear_model.campaign("kg", max_batches=2)).id
        outages, writing = [Unavailable("restarting")] * 2, harness.service.database.writing

        def failing():
            if outages:
                raise outages.pop()
            return writing()

        harness.decide()
        monkeypatch.setattr(harness.service.database, "writing", failing)
        while batch := client.ask(campaign_id):
            rows = [
                {name: np.float32(value) for name, value in row.items()}
                for row in linear_model.rows_of(batch)
            ]
            assert client.tell(batch, [rows[0] | {"cost": np.nan}, *rows[1:]]).state == "landed"
            harness.decide()
        assert (client.wait(campaign_id).batches, outages) == (2, [])
        with pytest.raises(NotFound):
            client.campaign("no/such")
        with pytest.raises(InvalidInput, match="parameters: is required"):
            client.submit({})
        with pytest.raises(Denied, match="admin"):
            client.submit({"model": {}})


def test_an_operator_steers_and_a_viewer_does_not(harness, toy, client_as):
    path, operator = f"{CAMPAIGNS}/{harness.create(toy.campaign())}", client_as("operator")
    problem(client_as("viewer").post(f"{path}/pause"), 403)
    states = [
        operator.post(f"{path}/{verb}").json()["state"] for verb in ("pause", "resume", "cancel")
    ]
    assert states == ["paused", "queued", "cancelled"]
    assert "cancelled" in problem(operator.post(f"{path}/resume"), 409)


def test_bad_requests_are_explained_and_store_nothing(toy, client_as):
    admin, campaign = client_as("admin"), toy.campaign()
    assert '"search"' in problem(admin.post(CAMPAIGNS, json=campaign | {"serach": {}}), 422)
    assert "JSON" in problem(admin.post(CAMPAIGNS, content="{"), 422)
    assert "unknown key" in problem(admin.post(CAMPAIGNS, content='{"\\ud800": 1}'), 422)
    del campaign["model"]["directory"]
    assert "model.directory" in problem(admin.post(CAMPAIGNS, json=campaign), 422)
    assert "nothing" in problem(admin.get(f"{CAMPAIGNS}/nothing/runs"), 404)
    assert admin.get(CAMPAIGNS).json() == {"items": [], "next": None}


def test_an_error_has_the_same_codes_and_paths_over_http_and_in_the_client(harness, app, client_as):
    campaign = linear_model.campaign("kg", max_batches=0)
    campaign["targets"]["a.b"] = {"value": 1}
    faults = {
        ("required", ("targets", "a.b", "tolerance")),
        ("out_of_range", ("search", "max_batches")),
    }
    body = client_as("admin").post(CAMPAIGNS, json=campaign).json()
    assert body["code"] == "invalid_input"
    assert {(each["code"], tuple(each["path"])) for each in body["errors"]} == faults
    token = create_token(harness.service, "me", "operator").token
    with (
        web_server(app) as url,
        Client(url, token) as client,
        pytest.raises(InvalidInput) as raised,
    ):
        client.submit(campaign)
    assert {(each.code, each.path) for each in raised.value.faults} == faults


@pytest.mark.parametrize(
    ("role", "method", "path", "codes"),
    [
        (None, "GET", "", ("denied", "unauthenticated")),
        ("viewer", "POST", "", ("denied", "forbidden")),
        ("admin", "GET", "/nothing", ("not_found", "not_found")),
        ("admin", "GET", "/a/b/c/d/e", ("not_found", "no_route")),
        ("admin", "PUT", "", ("invalid_input", "method_not_allowed")),
    ],
)
def test_every_refusal_has_its_codes(client_as, role, method, path, codes):
    body = client_as(role).request(method, CAMPAIGNS + path).json()
    assert (body["code"], body["errors"][0]["code"]) == codes
