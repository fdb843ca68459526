"""One host at a time, for a SQLite database on a network file system.

Each process keeps a file in a folder beside the database, and touches it every few seconds.
Nothing relies on a lock reaching another host, or on two hosts' clocks agreeing.
"""

import atexit
import errno
import fcntl
import logging
import os
import random
import socket
import tempfile
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

from calibrant.errors import Unavailable

log = logging.getLogger(__name__)

USE_POSTGRES = "To work from several hosts at once, use Postgres: set CALIBRANT_DATABASE_URL."

_TOUCH_SECONDS = 2.0
_STALE_SECONDS = 30.0


class HostClaim:
    def __init__(self, database: Path, file_system: str) -> None:
        self._database, self._file_system = database, file_system
        self._folder, self._prefix = Path(f"{database}.hosts"), _this_host()
        self._guard = threading.Lock()
        self._file: BinaryIO | None = None
        self._touched_at = 0.0

    def hold(self) -> str:
        """The claim's name, once this host has the database. Refuses if another is at work."""
        with self._guard:
            try:
                self._confirm()
                self._file = self._file or self._take()
            except OSError as error:
                raise Unavailable(
                    f"Cannot write and lock a file in {self._folder} ({self._file_system}): "
                    f"{error.strerror}. Set CALIBRANT_HOME to a folder that allows both, or use "
                    "Postgres: set CALIBRANT_DATABASE_URL."
                ) from error
            return self._file.name

    def still_holds(self, name: str) -> bool:
        """Whether no other host has had the database since `hold` gave this name."""
        with self._guard, suppress(OSError):
            self._confirm()
            return self._file is not None and self._file.name == name
        return False

    def release(self) -> None:
        """Remove this process's file, and those that killed processes of this host left."""
        with self._guard, suppress(OSError):
            self._drop()
            for path in self._folder.glob(f"{self._prefix}*"):
                with suppress(OSError):
                    with path.open("r+b") as file:
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.unlink()

    def _take(self) -> BinaryIO:
        self._folder.mkdir(exist_ok=True)
        while True:
            self._wait_for_others()
            file = (self._folder / f"{self._prefix}{uuid.uuid4().hex}").open("xb")
            self._file, self._touched_at = file, time.monotonic()
            try:
                fcntl.flock(file, fcntl.LOCK_EX)
                # Of two hosts that come at once, at least one sees the other here.
                is_alone = not self._others()
            except OSError:
                self._drop()
                raise
            if is_alone:
                threading.Thread(target=self._keep, args=[file], name="claim", daemon=True).start()
                return file
            self._drop()
            time.sleep(random.uniform(0, _TOUCH_SECONDS))

    def _wait_for_others(self) -> None:
        """A file that is touched again belongs to a live process. Any other is waited out."""
        first_seen: dict[Path, float] = {}
        began = time.monotonic()
        while True:
            now, others = self._file_system_time(), self._others()
            for path, touched in others.items():
                host = unquote(path.name.partition("@")[0])
                if first_seen.get(path, touched) != touched:
                    raise Unavailable(
                        f"The database {self._database} is in use on {host}. It is SQLite on a "
                        f"network file system ({self._file_system}), which is safe for only one "
                        f"host at a time. Work on {host}, or stop Calibrant there. {USE_POSTGRES}"
                    )
                waited = time.monotonic() - began if path in first_seen else 0
                if max(now - touched, waited) > _STALE_SECONDS:
                    path.unlink(missing_ok=True)
                elif not first_seen:
                    log.warning(
                        "Waiting up to %.0f s to see whether %s still uses the database.",
                        _STALE_SECONDS,
                        host,
                    )
                if path not in first_seen:
                    first_seen[path], began = touched, time.monotonic()
            if not others:
                return
            time.sleep(_TOUCH_SECONDS / 8)

    def _others(self) -> dict[Path, float]:
        """Other hosts' files, and when each was last touched."""
        touched = {}
        for path in self._folder.glob("*@*"):
            if not path.name.startswith(self._prefix):
                # NFS may answer a plain stat from its cache, but asks the server at an open.
                with suppress(FileNotFoundError), path.open("rb") as file:
                    touched[path] = os.fstat(file.fileno()).st_mtime
        return touched

    def _file_system_time(self) -> float:
        """Making a file also ends NFS's cached listing of the folder."""
        with tempfile.NamedTemporaryFile(dir=self._folder) as file:
            return os.fstat(file.fileno()).st_mtime

    def _keep(self, file: BinaryIO) -> None:
        while self._file is file:
            time.sleep(_TOUCH_SECONDS)
            with self._guard, suppress(OSError):
                self._touch()

    def _confirm(self) -> None:
        """After a suspension, such as Ctrl-Z, another host may have taken over."""
        if time.monotonic() - self._touched_at > _STALE_SECONDS / 2:
            self._touch()

    def _touch(self) -> None:
        if self._file is not None:
            try:
                os.utime(self._file.name)
                self._touched_at = time.monotonic()
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ESTALE):
                    raise
                self._drop()

    def _drop(self) -> None:
        if (file := self._file) is not None:
            self._file = None
            with suppress(OSError):
                file.close()
                Path(file.name).unlink()


_claims: dict[Path, HostClaim] = {}


def claim_on(database: Path, file_system: str) -> HostClaim:
    """This process's claim, which lasts from its first use until the process ends."""
    return _claims.setdefault(database, HostClaim(database, file_system))


@atexit.register
def release_all() -> None:
    """As the process ends, so that another host need not wait."""
    for claim in list(_claims.values()):
        claim.release()


def _this_host() -> str:
    boot = ""  # tells apart two hosts of one name
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()[:8]
    return f"{quote(socket.gethostname(), safe='')}@{boot}-"
