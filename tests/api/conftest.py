import pytest
from fastapi.testclient import TestClient

from calibrant.api.app import create_app
from calibrant.campaigns.registry.tokens import create_token


@pytest.fixture
def app(bench):
    return create_app(bench.service, lambda: None)


@pytest.fixture
def client_as(bench, app):
    def client(role, name=None):
        token = create_token(bench.service, name or role, role).token if role else "guess"
        return TestClient(app, headers={"Authorization": f"Bearer {token}"})

    return client
