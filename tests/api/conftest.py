import pytest
from fastapi.testclient import TestClient

from calibrant.api.app import create_app
from calibrant.service.admin.tokens import create_token


@pytest.fixture
def app(harness):
    return create_app(harness.service, lambda: None)


@pytest.fixture
def client_as(harness, app):
    def client(role, name=None):
        token = create_token(harness.service, name or role, role).token if role else "guess"
        return TestClient(app, headers={"Authorization": f"Bearer {token}"})

    return client
