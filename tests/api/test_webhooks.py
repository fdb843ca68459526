import base64
import hashlib
import hmac
import json
import threading
from datetime import timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from calibrant.service.admin import webhooks
from calibrant.service.admin.webhooks import MOST_TRIES
from calibrant.service.campaigns import lifecycle
from calibrant.store.base import after, now
from calibrant_workers.tasks.notify import notify
from tests.api.calls import API, CAMPAIGNS, drive, problem
from tests.support import linear_model


@pytest.fixture
def receiver():
    """It answers with each of its `statuses`, and then with 200."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.letters.append(
                (self.headers, self.rfile.read(int(self.headers["Content-Length"])))
            )
            self.send_response(server.statuses.pop(0) if server.statuses else 200)
            self.send_header("Location", server.url)
            if server.retry_after:
                self.send_header("Retry-After", server.retry_after)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.letters, server.statuses, server.url = (
            [],
            [],
            f"http://127.0.0.1:{server.server_port}/in",
        )
        server.retry_after = None
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def state_of(admin):
    return admin.get(f"{API}/webhooks").json()["items"][0]


def test_deliveries_are_signed_and_retried_under_the_same_id(harness, client_as, receiver):
    admin, receiver.statuses = client_as("admin"), [500, 307]
    secret = admin.post(f"{API}/webhooks", json={"url": receiver.url}).json()["secret"]
    path = admin.post(CAMPAIGNS, json=linear_model.campaign("kg", max_batches=1)).headers[
        "Location"
    ]
    result = drive(harness, admin, path)
    harness.messages.clear()
    harness.until(lambda: state_of(admin)["pending"] == 0)
    bodies = [json.loads(body) for _, body in receiver.letters]
    assert [body["kind"] for body in bodies] == ["batch_landed"] * 3 + ["finished"]
    assert bodies[-1]["campaign"] == {
        key: result[key] for key in ("id", "name", "state", "stop_reason")
    }
    assert len({headers["webhook-id"] for headers, _ in receiver.letters}) == 2
    for headers, body in receiver.letters:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.{body.decode()}"
        expected = hmac.new(base64.b64decode(secret[6:]), signed.encode(), hashlib.sha256).digest()
        assert headers["webhook-signature"] == "v1," + base64.b64encode(expected).decode()
    assert secret not in admin.get(f"{API}/webhooks").text


def test_an_address_that_never_answers_well_is_given_up_and_says_why(
    harness, toy, client_as, receiver
):
    admin, receiver.statuses = client_as("admin"), [503] * 99
    admin.post(f"{API}/webhooks", json={"url": receiver.url, "kinds": ["failed"]})
    toy.hook("exit 127")
    harness.finish(harness.create(toy.campaign()))
    harness.until(lambda: state_of(admin)["given_up"])
    assert (len(receiver.letters), state_of(admin)["last_error"]) == (
        MOST_TRIES,
        "It answered 503.",
    )
    assert admin.delete(f"{API}/webhooks/{state_of(admin)['id']}").status_code == 204


def cancel_campaigns(harness, count):
    for _ in range(count):
        lifecycle.cancel(harness.service, harness.create(linear_model.campaign("kg")))


def test_after_a_410_only_that_webhook_is_sent_nothing_more(any_harness, receiver):
    service, receiver.statuses = any_harness.service, [410]
    for path in ("/gone", "/kept"):
        webhooks.add_webhook(service, receiver.url + path)
    for count in (2, 1):
        cancel_campaigns(any_harness, count)
        notify(service)
    gone, kept = webhooks.webhooks(service)
    assert len(receiver.letters) == 1 + 3
    assert (gone.kinds, gone.pending, gone.given_up) == ([], 0, 2) and "410" in gone.last_error
    assert (len(kept.kinds), kept.pending, kept.given_up, kept.last_error) == (4, 0, 0, None)


@pytest.mark.parametrize(
    ("status", "header", "hours"),
    [(429, "7200", 2), (500, "a date", 2), (503, "9" * 400, 24), (429, "soon", 1), (502, "-5", 1)],
    ids=["seconds", "date", "too long", "nonsense", "negative"],
)
def test_an_address_that_asks_for_a_pause_gets_no_old_or_new_event_until_it_is_over(
    any_harness, receiver, monkeypatch, status, header, hours
):
    any_harness.set(retry_seconds=3600)
    service, receiver.statuses = any_harness.service, [status]
    receiver.retry_after = format_datetime(after(7200), True) if header == "a date" else header
    webhooks.add_webhook(service, receiver.url)
    for count in (2, 1):
        cancel_campaigns(any_harness, count)
        notify(service)
    for later, letters in ((hours - 0.1, 1), (hours + 0.1, 1 + 3)):
        monkeypatch.setattr(webhooks, "now", lambda h=later: now() + timedelta(hours=h))
        notify(service)
        assert len(receiver.letters) == letters


@pytest.mark.parametrize(
    "url",
    [
        "file:///tmp/x",
        "127.0.0.1",
        "http://",
        "http://127.0.0.1:99999",
        "http://127.0.0.1/\r\nA: b",
    ],
)
def test_only_a_web_address_is_taken(client_as, url):
    assert "url:" in problem(client_as("admin").post(f"{API}/webhooks", json={"url": url}), 422)
