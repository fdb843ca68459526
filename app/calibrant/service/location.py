"""Where this process is: whose folders it can read, and whose processes it can see."""

import hashlib
import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from calibrant.errors import Unavailable
from calibrant.spec.site import SiteSpec
from calibrant.store.base import new_id

_LENGTH = 12


@dataclass(frozen=True)
class Location:
    host: str
    home: str  # the same wherever one home folder is mounted
    machine: str  # one home, seen from one boot of one host or container

    @classmethod
    def here(cls, home: Path) -> "Location":
        host, home_id = socket.gethostname(), _id_of(home)
        facts = [host, home_id]
        with suppress(OSError):
            facts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
            facts.append(str(Path("/proc/self/ns/pid").readlink()))
        return cls(
            host, home_id, hashlib.sha256(os.fsencode(" ".join(facts))).hexdigest()[:_LENGTH]
        )

    def station(self, site: SiteSpec) -> str:
        """Workers of one station can each follow any job that another has launched."""
        return self.machine if site.on_worker else self.home


def _id_of(home: Path) -> str:
    path = home / "id"
    try:
        if not path.exists():
            with FileLock(home / "id.lock"):
                if not path.exists():
                    (draft := home / "id.new").write_text(new_id()[:_LENGTH])
                    draft.replace(path)
        return path.read_text().strip()
    except OSError as error:
        raise Unavailable(f"Cannot use {path}: {error.strerror}. Check CALIBRANT_HOME.") from None
