import os

# Before NumPy loads: test processes share the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from tests import servers
from tests.harness import Bench, Toy


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("CALIBRANT_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def postgres():
    with servers.postgres() as server:
        yield server


@pytest.fixture
def redis():
    with servers.redis() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/state.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def toy(tmp_path):
    with Toy(tmp_path / "a model") as model:
        yield model


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path / "a home") as opened:
        yield opened


@pytest.fixture
def any_bench(tmp_path, database_url):
    with Bench(tmp_path / "a home", database_url) as opened:
        yield opened
