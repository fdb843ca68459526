from calibrant.service.campaigns import lifecycle
from tests.api.calls import API

CHECKS = f"{API}/checks"


def test_a_model_with_no_targets_is_registered_and_checked(harness, toy, client_as):
    admin, definition = client_as("admin"), toy.campaign()
    del definition["targets"]
    assert admin.put(f"{API}/models/toy", json=definition).json()["targets"] == {}
    started = admin.post(CHECKS, json={"model": "toy"})
    assert (started.status_code, started.json()["state"]) == (201, "waiting")
    assert admin.post(CHECKS, json={"model": "toy"}).status_code == 409
    harness.until(lambda: admin.get(f"{CHECKS}/{started.json()['id']}").json()["state"] == "passed")
    columns = client_as("operator").get(f"{API}/models/toy").json()["columns"]
    assert [column["name"] for column in columns] == ["iteration", "up", "down"]
    refused = client_as("operator").post(f"{API}/campaigns", json={"model": "toy"})
    assert refused.json()["errors"][0]["path"] == ["targets"]
    again = admin.post(CHECKS, json={"model": "toy", "reread": True}).json()
    assert admin.post(f"{CHECKS}/{again['id']}/cancel").json()["state"] == "cancelled"
    listed = admin.get(CHECKS, params={"model": "toy"}).json()["items"]
    assert [check["reread_of"] for check in listed] == [started.json()["id"], None]


def test_a_request_for_a_check_says_what_it_lacks(client_as):
    bodies = {}, {"reread": True}, {"site": "mars"}, {"model": "fleet", "reread": True}
    statuses = [client_as("admin").post(CHECKS, json=body).status_code for body in bodies]
    assert statuses == [422, 422, 404, 409]


def test_a_webhooks_deliveries_are_listed(harness, toy, client_as):
    admin = client_as("admin")
    webhook = admin.post(f"{API}/webhooks", json={"url": "https://hooks.example.invalid/"}).json()
    lifecycle.cancel(harness.service, campaign_id := harness.create(toy.campaign()))
    (delivery,) = admin.get(f"{API}/webhooks/{webhook['id']}/deliveries").json()["items"]
    expected = {"kind": "cancelled", "campaign_id": campaign_id, "state": "pending", "tries": 0}
    assert expected.items() <= delivery.items()
