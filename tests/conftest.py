import gc
import os
import shutil
import signal

# Before NumPy loads: test processes share the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from calibrant.store.database import Database
from calibrant.store.upgrade import prepare
from tests.support import clusters, memoization, servers
from tests.support.harness import Harness, Toy
from tests.support.schedulers.grid_engine import GridEngine
from tests.support.schedulers.htcondor import HTCondor
from tests.support.schedulers.kubernetes import Kubernetes
from tests.support.schedulers.sites import SITES

# A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(20_000)
memoization.share_compiled_sql()


@pytest.fixture(autouse=True, scope="session")
def memoized_results(tmp_path_factory, worker_id):
    own = tmp_path_factory.getbasetemp()
    memoization.keep_results_in((own if worker_id == "master" else own.parent) / "remembered")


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


def _cluster_fixtures(name, kind):
    """One cluster for the session, and a fixture that puts its commands on the PATH."""

    @pytest.fixture(scope="session", name=f"lasting_{name}")
    def lasting():
        with kind.running() as cluster:
            yield cluster

    @pytest.fixture(name=name)
    def for_one_test(request, monkeypatch):
        cluster = request.getfixturevalue(f"lasting_{name}")
        monkeypatch.setenv("PATH", cluster.path)
        yield cluster
        cluster.reset()

    return lasting, for_one_test


lasting_grid_engine, grid_engine = _cluster_fixtures("grid_engine", GridEngine)
lasting_htcondor, htcondor = _cluster_fixtures("htcondor", HTCondor)
lasting_kubernetes, kubernetes = _cluster_fixtures("kubernetes", Kubernetes)


def _site_of_kind(request, harness):
    scheduler, _, _ = request.param.partition(" over ssh")
    keys = {}
    if scheduler in SITES:
        request.getfixturevalue(scheduler.removeprefix("commands for "))
        keys = SITES[scheduler](request.getfixturevalue("tmp_path"))
    if "ssh" in request.param:
        keys |= request.getfixturevalue("over_ssh")
    return harness.add_site(**keys)


def _slow(*kinds):
    return [pytest.param(kind, marks=pytest.mark.slow) for kind in kinds]


_USUAL = ["worker", *_slow("ssh", "slurm", "slurm over ssh")]
_OTHERS = ("grid_engine", "kubernetes", "commands for slurm over ssh", "commands for htcondor")


@pytest.fixture(params=_USUAL)
def any_site(request, harness):
    """The name of a site of each kind in turn: with a host or none, and a scheduler or none."""
    return _site_of_kind(request, harness)


@pytest.fixture(params=[*_USUAL, *_slow(*_OTHERS, "grid_engine over ssh")])
def every_site(request, harness):
    """The same, and a site of every other scheduler."""
    return _site_of_kind(request, harness)


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/state.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def toy(tmp_path):
    with Toy(tmp_path / "a model") as model:
        yield model


def migrated(url):
    prepare(database := Database(url))
    database.engine.dispose()
    return url


@pytest.fixture(scope="session")
def sqlite_tables(tmp_path_factory):
    """Copying empty tables is much quicker than migrating."""
    migrated(f"sqlite:///{(file := tmp_path_factory.mktemp('tables') / 'state.db')}")
    return file


@pytest.fixture(scope="session")
def postgres_tables(postgres):
    return migrated(postgres.new_database())


@pytest.fixture
def harness(tmp_path, sqlite_tables):
    (home := tmp_path / "a home").mkdir(mode=0o700)
    shutil.copy(sqlite_tables, home)
    with Harness(home) as opened:
        yield opened


@pytest.fixture(params=["sqlite", "postgres"])
def any_harness(request, tmp_path):
    if request.param == "sqlite":
        url = f"sqlite:///{shutil.copy(request.getfixturevalue('sqlite_tables'), tmp_path)}"
    else:
        tables = request.getfixturevalue("postgres_tables")
        url = request.getfixturevalue("postgres").new_database(like=tables)
    with Harness(tmp_path / "a home", url) as opened:
        yield opened
