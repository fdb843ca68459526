"""What the tests of the API share."""

from types import SimpleNamespace

from tests.support import linear_model

API = "/api/v1"
CAMPAIGNS = f"{API}/campaigns"


def problem(response, status):
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    return response.json()["detail"]


def rows_of(batch):
    return linear_model.rows_of(SimpleNamespace(**batch))


def drive(harness, client, path, batches=None):
    """Run the batches of a campaign with no model, until it ends or that many have landed."""
    landed = 0
    while landed != batches:
        harness.decide()
        if (asked := client.post(f"{path}/ask")).status_code != 200:
            break
        batch = asked.json()
        client.post(f"{API}/batches/{batch['id']}/iterations", json={"rows": rows_of(batch)})
        landed += 1
    harness.decide()
    return client.get(path).json()
