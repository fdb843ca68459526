"""Credentials, roles and limits."""

import json
import logging
import re
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update

from calibrant import logs
from calibrant.api.app import create_app
from calibrant.api.auth import COOKIE
from calibrant.service.admin import tokens
from calibrant.store.admin_tables import Token
from calibrant.store.base import now
from tests.api.calls import API, CAMPAIGNS, problem
from tests.support import linear_model


def operations(client_as):
    paths = client_as("viewer").get("/openapi.json").json()["paths"]
    return [
        (method, re.sub(r"{\w+}", "1", path))
        for path, methods in paths.items()
        for method in methods
    ]


def test_only_the_health_routes_answer_without_a_token(client_as):
    every = [
        *operations(client_as),
        ("get", "/openapi.json"),
        ("get", "/metrics"),
        ("get", "/nothing"),
    ]
    assert len(every) > 40
    for method, path in every:
        response = client_as(None).request(method, path, content="{")
        assert response.status_code == (200 if path in ("/healthz", "/readyz") else 401), path


@pytest.mark.parametrize("role", ["viewer", "operator"])
def test_each_role_is_refused_what_is_beyond_it_whatever_the_body(client_as, role):
    client = client_as(role)
    for method, path in operations(client_as):
        changes = method != "get" and not path.endswith("/predict")
        for_admins = re.search("/(tokens|webhooks|checks)", path) or (
            changes and re.search("/(models|sites)", path)
        )
        refused = client.request(method, path, content="{").status_code == 403
        assert refused == bool(for_admins or (changes and role == "viewer")), (method, path)


def test_a_token_is_shown_once_and_can_expire_or_be_revoked(harness, app, client_as):
    admin = client_as("admin")
    made = [
        admin.post(f"{API}/tokens", json={"name": n, "role": "viewer", "expires_in": "1h"}).json()
        for n in "ab"
    ]

    def statuses():
        bearers = ({"Authorization": f"Bearer {each['token']}"} for each in made)
        return [TestClient(app).get(CAMPAIGNS, headers=bearer).status_code for bearer in bearers]

    assert statuses() == [200, 200]
    assert admin.delete(f"{API}/tokens/{made[0]['id']}").status_code == 204
    assert statuses() == [401, 200]
    with harness.service.database.writing() as session:
        session.execute(
            update(Token).filter_by(name="b").values(expires_at=now() - timedelta(seconds=1))
        )
    assert statuses() == [401, 401]
    stored = b"".join(
        path.read_bytes() for path in harness.service.home.glob("*.db*") if path.is_file()
    )
    assert (
        made[0]["token"] not in admin.get(f"{API}/tokens").text
        and made[0]["token"].encode() not in stored
    )


def test_a_cookie_needs_its_csrf_token_and_dies_with_the_token_behind_it(harness, app):
    token = tokens.create_token(harness.service, "analyst", "operator")
    cookie = tokens.sign_in(harness.service, token.token)
    browser = TestClient(app, cookies={COOKIE: cookie})
    assert "CSRF" in problem(browser.post(CAMPAIGNS, json=linear_model.campaign("kg")), 403)
    headers = {"X-CSRF-Token": tokens.digest("csrf", cookie)}
    assert (
        browser.post(CAMPAIGNS, json=linear_model.campaign("kg"), headers=headers).status_code
        == 201
    )
    problem(TestClient(app).get(CAMPAIGNS, headers={"Authorization": f"Bearer {cookie}"}), 401)
    tokens.revoke(harness.service, "analyst")
    problem(browser.get(CAMPAIGNS), 401)


def test_a_form_sent_after_signing_out_leads_back_to_its_page(app):
    headers = {"Accept": "text/html", "Referer": "http://testserver/campaigns/1/budget"}
    sent = TestClient(app).post("/campaigns/1/pause", headers=headers, follow_redirects=False)
    assert sent.headers["Location"] == "/sign-in?next=%2Fcampaigns%2F1%2Fbudget"


def test_a_link_works_once(harness):
    link = tokens.create_link(harness.service, "analyst", "viewer")
    assert tokens.principal_of(harness.service, link) is None
    assert [bool(tokens.sign_in(harness.service, link)) for _ in range(2)] == [True, False]


@pytest.fixture
def registered(toy, client_as):
    definition = toy.campaign(max_batches=1)
    definition["model"]["environment"]["LICENCE"] = "hunter2"
    assert client_as("admin").put(f"{API}/models/toy", json=definition).status_code == 200


def test_an_operator_runs_a_registered_model_and_never_sees_its_secrets(
    harness, client_as, registered
):
    operator = client_as("operator")
    created = operator.post(
        CAMPAIGNS, json={"model": "toy", "parameters": {"x": {"values": [1, 3]}}}
    )
    assert client_as("admin").delete(f"{API}/models/toy").status_code == 204
    harness.explains, path = True, created.headers["Location"]
    result = harness.finish(created.json()["id"])
    harness.decide()
    assert (result.state, result.model, result.created_by) == ("finished", "toy", "operator")
    assert result.best.parameters["x"] in (1, 3)
    for where in (
        f"{API}/models",
        path,
        f"{path}/definition",
        f"{path}/exports/report.html",
        f"{path}/runs",
    ):
        assert (
            response := operator.get(where)
        ).status_code == 200 and "hunter2" not in response.text
    assert [m["name"] for m in operator.get(f"{API}/models").json()["items"]] == ["fleet"]


@pytest.mark.parametrize(
    ("extra", "status", "words"),
    [
        ({"model": {"command": 1}}, 403, "admin"),
        ({"model": ["sh"], "nonsense": 1}, 403, "admin"),
        ({"start_from": {"logs": [{"file": "notes.csv"}]}}, 403, "admin"),
        ({"model": "../toy"}, 422, "no model"),
        ({"parameters": {"x; touch y": {"low": 0, "high": 1}}}, 422, "no such parameter"),
        ({"parameters": {"x": {"values": ["--help", 1]}}}, 422, "parameters.x.values.0"),
        ({"targets": {"file": "targets.csv"}}, 422, "must be a table"),
        ({"targets": "targets.csv"}, 422, "targets:"),
        ({"site": "other"}, 422, "unknown key"),
        ({"start_from": {"campaign": "campaign.toml", "model_changed": False}}, 422, "no campaign"),
    ],
)
def test_nothing_that_an_operator_sends_names_a_file_or_adds_a_word(
    client_as, registered, extra, status, words
):
    assert words in problem(
        client_as("operator").post(CAMPAIGNS, json={"model": "toy"} | extra), status
    )


def test_bodies_beyond_the_limits_are_refused(client_as):
    admin = client_as("admin")
    problem(admin.post(CAMPAIGNS, content=" " * (2**23 + 1)), 413)
    problem(admin.post(CAMPAIGNS, content=(b" " * 2**20 for _ in range(9))), 413)
    for depth in (17, 100_000):
        assert "16 levels" in problem(admin.post(CAMPAIGNS, content="[" * depth + "]" * depth), 422)


def test_one_tokens_flood_is_refused_and_hinders_no_other(harness):
    harness.set(requests_per_second=0.01)
    client = TestClient(create_app(harness.service, lambda: None))
    first, second = (
        {"Authorization": f"Bearer {tokens.create_token(harness.service, n, 'viewer').token}"}
        for n in "ab"
    )
    assert client.get(CAMPAIGNS, headers=first).status_code == 200
    refused = client.get(CAMPAIGNS, headers=first)
    assert (
        "0.01 requests a second" in problem(refused, 429)
        and int(refused.headers["Retry-After"]) > 0
    )
    assert (
        client.get(CAMPAIGNS, headers=second).status_code
        == client.get("/healthz").status_code
        == 200
    )


@pytest.mark.parametrize("form", ["text", "json"])
def test_a_users_text_cannot_forge_a_line_of_the_log(form):
    record = logging.makeLogRecord(
        {"msg": "one\n2026 INFO two\x1b[2J", "campaign_id": "c1", "levelname": "INFO"}
    )
    line = logs._Lines(form).format(record)
    assert line.isprintable() and '"c1"' in line and json.dumps(record.msg) in line
