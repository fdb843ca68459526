"""SQLite on NFS and its like. A table of mounts stands in for one, and a name for each host."""

import errno
import os
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import text

from calibrant.errors import Unavailable
from calibrant.store import host_claim, sqlite
from calibrant.store.database import Database
from tests.support.cli import Commands
from tests.support.harness import LENGTH, Harness

# It runs each line that it is given, and answers with a line.
HOST = """
import pathlib, socket, sys
from sqlalchemy import text
from calibrant.errors import Unavailable
from calibrant.store import host_claim, sqlite
from calibrant.store.database import Database
name, mounts, url = sys.argv[1:]
socket.gethostname, sqlite._MOUNTS = lambda: name, pathlib.Path(mounts)
host_claim._TOUCH_SECONDS, host_claim._STALE_SECONDS = 0.05, 1
database = Database(url)
for line in sys.stdin:
    try:
        with database.writing() as session:
            if line == "wait\\n":
                print("waiting", flush=True)
                session.connection()
                print("begun", flush=True)
                line = input()
            session.execute(text(line))
        print("done", flush=True)
    except Unavailable as error:
        print(error, flush=True)
"""
CREATE = "CREATE TABLE IF NOT EXISTS notes (n)"


@pytest.fixture
def nfs(tmp_path, monkeypatch):
    """A folder that seems to be on NFS, from a host on which claims take an hour to go stale."""
    (folder := tmp_path / "net work").mkdir()
    place = str(folder).replace(" ", "\\040")
    (mounts := tmp_path / "mounts").write_text(
        f"/dev/a / ext4 rw 0 0\nauto {place} autofs rw 0 0\nfiler:/ {place} nfs4 rw 0 0\n"
        f"/dev/b {place}/disk xfs rw 0 0\nmgs:/a /lustre lustre rw 0 0\nfs0 /gpfs gpfs rw 0 0\n"
    )
    monkeypatch.setattr(sqlite, "_MOUNTS", mounts)
    monkeypatch.setattr(host_claim, "_STALE_SECONDS", 3600)
    yield folder
    host_claim.release_all()


@pytest.fixture
def database(nfs):
    yield (opened := Database(f"sqlite:///{nfs}/state.db"))
    opened.engine.dispose()


@pytest.fixture
def start_on(nfs):
    def start(name):
        command = [sys.executable, "-c", HOST, name, sqlite._MOUNTS, f"sqlite:///{nfs}/state.db"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = stack.enter_context(subprocess.Popen(command, **pipes))
        stack.callback(process.kill)
        assert tell(process, CREATE) == "done"
        return process

    with ExitStack() as stack:
        yield start


def tell(process, line):
    print(line, file=process.stdin, flush=True)
    return process.stdout.readline().strip()


def run(database, statement):
    with database.writing() as session:
        answer = session.execute(text(statement))
        return answer.scalar() if answer.returns_rows else None


def test_the_nearest_mount_says_what_a_path_is_on(nfs):
    paths = [nfs / "a/b", nfs / "disk/a", nfs.with_name("net works"), nfs / "/lustre/a"]
    kinds = [sqlite.network_file_system(path) for path in (*paths, nfs / "/gpfs/a")]
    assert kinds == ["nfs4", None, None, "lustre", "gpfs"]


def test_only_a_local_disk_gets_wal_wherever_a_link_to_it_is(nfs, tmp_path):
    (nfs / "disk").mkdir()
    (tmp_path / "far").symlink_to(nfs)
    for folder, mode in ((nfs / "disk", "wal"), (tmp_path / "far", "delete")):
        database = Database(f"sqlite:///{folder}/state.db")
        assert run(database, "PRAGMA journal_mode") == mode
        database.engine.dispose()


def test_what_a_killed_process_left_in_a_write_ahead_log_is_kept(nfs, database):
    script = (
        "import os, sqlite3; held = sqlite3.connect('state.db'); held.executescript("
        f"'PRAGMA journal_mode = WAL; {CREATE}; INSERT INTO notes VALUES (7)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=nfs, check=True)
    assert (nfs / "state.db-wal").stat().st_size
    assert run(database, "SELECT n FROM notes") == 7
    assert run(database, "PRAGMA journal_mode") == "delete"
    assert not (nfs / "state.db-wal").exists()


def test_an_earlier_release_that_is_still_at_work_is_named(nfs, database, monkeypatch):
    monkeypatch.setattr(sqlite, "WAIT_SECONDS", 0)
    with closing(sqlite3.connect(nfs / "state.db")) as earlier:
        earlier.executescript(f"PRAGMA journal_mode = WAL; {CREATE}; INSERT INTO notes VALUES (7)")
        with pytest.raises(Unavailable, match=r"earlier release.*Postgres"):
            run(database, CREATE)
    assert run(database, "SELECT n FROM notes") == 7


def test_a_file_system_without_locks_is_named(nfs, database, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(host_claim.fcntl, "flock", refuse)
    with pytest.raises(Unavailable, match=r"lock a file in .*not implemented.*Postgres"):
        run(database, CREATE)
    assert not list((nfs / "state.db.hosts").iterdir())


def test_eight_writers_and_a_reader_lose_no_update_without_wal(database):
    def work(worker):
        for _ in range(10):
            with database.writing() if worker else database.reading() as session:
                count = session.scalar(text("SELECT count(*) FROM notes"))
                if worker:
                    session.execute(text(f"INSERT INTO notes VALUES ({count})"))

    run(database, CREATE)
    with ThreadPoolExecutor(9) as pool:
        list(pool.map(work, range(9)))
    assert run(database, "SELECT count(DISTINCT n) FROM notes") == 80


@pytest.mark.slow
def test_a_campaign_runs_without_wal(nfs, toy):
    with Harness(nfs) as harness:
        result = harness.finish(harness.create(toy.campaign(max_batches=2, policy="paper")))
        assert run(harness.service.database, "PRAGMA journal_mode") == "delete"
    assert (result.state, result.batches) == ("finished", 2)


@pytest.mark.slow
def test_a_command_that_has_ended_keeps_no_other_host_waiting(nfs, toy, tmp_path):
    # Through sitecustomize the table reaches the processes that decide, too.
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib; from calibrant.store import sqlite\n"
        f"sqlite._MOUNTS = pathlib.Path({str(sqlite._MOUNTS)!r})"
    )
    with Commands(tmp_path, home=nfs) as commands:
        commands.environment["PYTHONPATH"] = str(tmp_path)
        commands.run("run", toy.file(toy.campaign(max_batches=1, policy="paper")))
    assert len(toy.ledger()) == LENGTH
    assert not list((nfs / "state.db.hosts").iterdir())


@pytest.mark.slow
def test_a_second_host_is_refused_until_the_last_process_of_the_first_stops(
    nfs, database, start_on
):
    first, second, killed = (start_on("login1") for _ in range(3))
    killed.kill()
    killed.wait()
    for process in (first, second):
        with pytest.raises(Unavailable, match=r"in use on login1.*nfs4.*Postgres"):
            run(database, CREATE)
        assert tell(process, "INSERT INTO notes VALUES (1)") == "done"
        process.stdin.close()
        process.wait()
    assert not list((nfs / "state.db.hosts").iterdir())
    assert run(database, "SELECT count(*) FROM notes") == 2


@pytest.mark.slow
@pytest.mark.parametrize("clock_error", [0, 86400])
def test_a_host_that_died_is_waited_out(nfs, database, start_on, monkeypatch, clock_error):
    (process := start_on("login1")).kill()
    process.wait()
    (left,) = (nfs / "state.db.hosts").iterdir()
    os.utime(left, (0, left.stat().st_mtime + clock_error))
    monkeypatch.setattr(host_claim, "_STALE_SECONDS", 0.5)
    assert run(database, "SELECT count(*) FROM notes") == 0


@pytest.mark.slow
def test_a_suspended_process_stores_nothing_once_another_host_has_taken_over(
    nfs, database, start_on, monkeypatch
):
    process = start_on("login1")
    assert tell(process, "wait") == "waiting"
    assert process.stdout.readline() == "begun\n"
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    monkeypatch.setattr(host_claim, "_STALE_SECONDS", 1)
    monkeypatch.setattr(host_claim, "_TOUCH_SECONDS", 0.05)
    host_claim.claim_on(nfs / "state.db", "nfs4").hold()
    process.send_signal(signal.SIGCONT)
    assert "was not stored" in tell(process, "INSERT INTO notes VALUES (1)")
    assert "is in use on" in tell(process, "INSERT INTO notes VALUES (2)")
    assert run(database, "SELECT count(*) FROM notes") == 0
