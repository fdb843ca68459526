import os

# Before NumPy loads: test processes share the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from calibrant.startup import collect_garbage_less_often
from tests import clusters, servers
from tests.harness import Bench, Toy

collect_garbage_less_often()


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


@pytest.fixture(scope="session")
def lasting_slurm():
    with clusters.slurm() as cluster:
        yield cluster


@pytest.fixture
def slurm(lasting_slurm, monkeypatch):
    monkeypatch.setenv("PATH", lasting_slurm.path)
    yield lasting_slurm
    lasting_slurm.reset()


@pytest.fixture
def sshd():
    """Its commands get the PATH of this moment, so `slurm` must come first."""
    with clusters.sshd(os.environ["PATH"]) as server:
        yield server


@pytest.fixture
def over_ssh(sshd, tmp_path):
    return {"host": "node", "ssh_options": sshd.options, "folder": str(tmp_path / "far 'away'")}


@pytest.fixture(params=["worker", "ssh", "slurm", "slurm over ssh"])
def any_site(request, bench):
    """The name of a site of each kind in turn."""
    keys = {}
    if "slurm" in request.param:
        request.getfixturevalue("slurm")
        keys["slurm"] = {}
    if "ssh" in request.param:
        keys |= request.getfixturevalue("over_ssh")
    return bench.add_site(**keys)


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
