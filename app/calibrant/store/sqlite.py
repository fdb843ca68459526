"""SQLite, on a local disk or on a network file system."""

import re
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from sqlalchemy import Connection, Engine, event

from calibrant.errors import Unavailable
from calibrant.store.host_claim import USE_POSTGRES, claim_on

WAIT_SECONDS = 60

_MOUNTS = Path("/proc/self/mounts")
_NETWORK_KINDS = {
    *("nfs", "nfs4", "lustre", "gpfs", "beegfs", "panfs", "wekafs", "ceph", "afs", "cifs", "smb3"),
    *("gfs2", "ocfs2", "pvfs2", "dvs", "9p", "fuse.ceph-fuse", "fuse.glusterfs", "fuse.sshfs"),
}


def configure(engine: Engine) -> None:
    path = Path(str(engine.url.database)).resolve()
    event.listen(engine, "connect", _on_connect)
    if (kind := network_file_system(path)) is None:
        event.listen(engine, "connect", _use_wal)
    else:
        _keep_to_one_host(engine, path, kind)
    event.listen(engine, "begin", _on_begin)


def network_file_system(path: Path) -> str | None:
    """The kind that holds this resolved path, or None for a local disk."""
    try:
        mounts = _MOUNTS.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return None
    kinds = {}  # of two at one place, the later covers the earlier, as NFS does its autofs
    for _, place, kind, *_ in (line.split(" ") for line in mounts):
        kinds[re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), place)] = kind
    nearest = next((kinds[str(p)] for p in (path, *path.parents) if str(p) in kinds), None)
    return nearest if nearest in _NETWORK_KINDS else None


@contextmanager
def lock(engine: Engine, name: str, wait: bool) -> Iterator[bool]:
    folder = Path(f"{engine.url.database}.locks")
    with ExitStack() as stack:
        try:
            folder.mkdir(exist_ok=True)
            stack.enter_context(FileLock(folder / name, blocking=wait))
            held = True
        except Timeout:
            held = False
        except OSError as error:
            raise Unavailable(f"Cannot write in {folder}: {error.strerror}.") from error
        yield held


def _on_connect(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # or the driver would begin transactions by itself
    connection.execute("PRAGMA foreign_keys = ON")


def _use_wal(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")


def _on_begin(connection: Connection) -> None:
    # A transaction that reads first cannot wait for the write lock later; it fails at once.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _keep_to_one_host(engine: Engine, path: Path, kind: str) -> None:
    """WAL needs shared memory, so use the rollback journal. That needs locks, which such a file
    system may keep for each host apart, so let in one host at a time."""
    claim, has_left_wal = claim_on(path, kind), threading.Event()

    def on_connect(connection: sqlite3.Connection, _record: object) -> None:
        claim.hold()
        if not has_left_wal.is_set():
            with lock(engine, "journal", wait=True):
                _leave_wal(path, kind)
            has_left_wal.set()
        # Or a large transaction would shut out every reader long before its commit.
        connection.execute("PRAGMA cache_spill = OFF")

    def on_begin(connection: Connection) -> None:
        connection.info["claim"] = claim.hold()

    def on_commit(connection: Connection) -> None:
        if not claim.still_holds(connection.info["claim"]):
            connection.connection.rollback()
            raise Unavailable(
                f"Another host used the database {path} while this process was suspended, so its "
                f"change was not stored. Try again. {USE_POSTGRES}"
            )

    event.listen(engine, "connect", on_connect)
    event.listen(engine, "begin", on_begin)
    event.listen(engine, "commit", on_commit)


def _leave_wal(path: Path, kind: str) -> None:
    """Move whatever a write-ahead log holds into the database."""
    with closing(sqlite3.connect(path, timeout=WAIT_SECONDS)) as connection:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # reads it without shared memory
        try:
            connection.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise Unavailable(
                f"The database {path} is on a network file system ({kind}), and another program "
                "keeps it locked, such as an earlier release of Calibrant. Stop that, on every "
                f"host. {USE_POSTGRES}"
            ) from error
