import pytest
from fastapi.testclient import TestClient

from calibrant.api.app import create_app
from calibrant.campaigns.tokens import create_token

CAMPAIGNS = "/api/v1/campaigns"


@pytest.fixture
def client_as(bench):
    def client(role):
        token = create_token(bench.service, "a test", role).token if role else "guess"
        return TestClient(
            create_app(bench.service, lambda: None), headers={"Authorization": f"Bearer {token}"}
        )

    return client


def problem(response, status):
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    return response.json()["detail"]


def test_a_campaign_is_created_run_and_read(bench, toy, client_as):
    created = client_as("admin").post(CAMPAIGNS, json=toy.campaign() | {"name": "toy"})
    assert created.status_code == 201
    queued = {"name": "toy", "state": "queued", "stop_reason": None, "batches": 0, "best": None}
    assert queued.items() <= created.json().items()
    bench.finish(created.json()["id"])

    def get(part=""):
        return client_as("viewer").get(created.headers["Location"] + part).json()

    result, runs, decisions = get(), get("/runs")["items"], get("/decisions")["items"]
    assert (result["state"], result["stop_reason"], result["batches"]) == ("finished", "budget", 3)
    assert result["best"]["metrics"]["up"].keys() == {"mean", "sd", "target", "tolerance", "bound"}
    assert sum(run["iterations"] for run in runs) == 36
    assert [len(decision["chosen"]) for decision in decisions] == [1, 1, 1, 0]
    assert decisions[0]["chosen"][0]["run_id"] == runs[0]["id"]
    assert get("/belief")["best"] == decisions[-1]["best"] == result["best"]
    assert len(get("/belief")["runs"]) == len(runs)
    assert [event["kind"] for event in get("/events")["items"]][-2:] == ["batch_landed", "finished"]


def test_lists_come_in_pages(bench, toy, client_as):
    ids, client = [bench.create(toy.campaign()) for _ in range(3)], client_as("viewer")
    first = client.get(CAMPAIGNS, params={"limit": 2}).json()
    second = client.get(CAMPAIGNS, params={"limit": 2, "cursor": first["next"]}).json()
    assert [item["id"] for item in first["items"] + second["items"]] == ids
    assert second["next"] is None
    assert "cursor" in problem(client.get(CAMPAIGNS, params={"cursor": "x"}), 422)


def test_only_the_health_routes_answer_without_a_token(client_as):
    paths = client_as("viewer").get("/openapi.json").json()["paths"] | {"/openapi.json": ["get"]}
    assert len(paths) > 10
    for path, methods in paths.items():
        for method in methods:
            response = client_as(None).request(method, path, content="{")
            assert response.status_code == (200 if path in ("/healthz", "/readyz") else 401), path


@pytest.mark.parametrize(("role", "needed"), [("viewer", "operator"), ("operator", "admin")])
def test_only_an_admin_names_a_command(client_as, role, needed):
    assert f"needs the {needed}" in problem(
        client_as(role).post(CAMPAIGNS, json={"model": {"command": 1}}), 403
    )


def test_an_operator_steers_and_a_viewer_does_not(bench, toy, client_as):
    path, operator = f"{CAMPAIGNS}/{bench.create(toy.campaign())}", client_as("operator")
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
    problem(admin.post(CAMPAIGNS, content=" " * 2**21), 413)
    del campaign["model"]["directory"]
    assert "model.directory" in problem(admin.post(CAMPAIGNS, json=campaign), 422)
    assert "nothing" in problem(admin.get(f"{CAMPAIGNS}/nothing/runs"), 404)
    assert admin.get(CAMPAIGNS).json() == {"items": [], "next": None}


def test_tokens_are_not_stored_as_they_are_shown(bench):
    token = create_token(bench.service, "a test", "admin").token
    assert not any(
        token.encode() in path.read_bytes()
        for path in bench.service.home.glob("*.db*")
        if path.is_file()
    )
