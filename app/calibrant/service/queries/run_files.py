"""The files in a run's folder, and nothing outside it.

The model owns the folder, and may change it at any moment. So a path is first resolved, and then
opened part by part without following any link.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from heapq import nsmallest
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from calibrant import schemas
from calibrant.errors import Conflict, InvalidInput, NotFound
from calibrant.service.context import Service
from calibrant.store.admin_tables import Site
from calibrant.store.queries import get_campaign, get_run

MOST_ENTRIES = 1000

_OPENING = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_CLOEXEC


@dataclass(frozen=True)
class _Folder:
    path: Path | None  # None if this process has no copy of it
    note: str | None


def listing(
    service: Service, campaign_id: str, run_key: str, folder: str = "", after: str = ""
) -> schemas.RunFiles:
    """The entries whose names come `after` this one."""
    root, inner = _locate(service, campaign_id, run_key), _checked(folder)
    shown = {"folder": "/".join(inner.parts), "note": root.note}
    if root.path is None:
        return schemas.RunFiles.model_validate(shown | {"items": [], "next": None})
    with _opened(root, inner) as descriptor:
        if not stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise InvalidInput(f'"{inner}" is a file, not a folder.')
        with os.scandir(descriptor) as entries:
            later = (each.name for each in entries if each.name > after and each.name.isprintable())
            names = nsmallest(MOST_ENTRIES + 1, later)
    found = [each for name in names[:MOST_ENTRIES] if (each := _entry(root.path, inner / name))]
    following = names[MOST_ENTRIES - 1] if len(names) > MOST_ENTRIES else None
    return schemas.RunFiles.model_validate(shown | {"items": found, "next": following})


def open_file(service: Service, campaign_id: str, run_key: str, path: str) -> BinaryIO:
    root, inner = _locate(service, campaign_id, run_key), _checked(path)
    if root.path is None:
        raise Conflict(root.note)
    with _opened(root, inner) as descriptor:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise InvalidInput(f'"{inner}" is not a plain file, so it cannot be downloaded.')
        return os.fdopen(os.dup(descriptor), "rb")


def _locate(service: Service, campaign_id: str, run_key: str) -> _Folder:
    with service.database.reading() as session:
        run, campaign = get_run(session, campaign_id, run_key), get_campaign(session, campaign_id)
        site = session.get(Site, campaign.site) if campaign.site else None
        has_begun = any(batch.attempts for batch in run.batches)
    if site is None:
        return _Folder(
            None, "Callers run this campaign's batches, so Calibrant has no files of them."
        )
    if not has_begun:
        return _Folder(None, "The run has not started, so it has no files yet.")
    path, host = service.run_folder(run), site.spec.get("host")
    inside = path.relative_to(service.home)
    there = host and f"{host}:{PurePosixPath(site.spec['folder'], inside)}"
    if run.home != service.location.home:
        where = there or f"{inside} in Calibrant's home on {run.host}"
        return _Folder(None, f"This server cannot fetch the run's files. They are in {where}.")
    if not path.is_dir() or path.is_symlink():
        gone = "The run's folder has been removed. Its stored values are kept."
        return _Folder(None, f"There is no copy here of {there}." if there else gone)
    note = there and (
        "These are the copies on this server: the inputs that were sent, and the outputs that are "
        f"read. The model's other files cannot be fetched from here. They are in {there}."
    )
    return _Folder(path.resolve(), note)


def _checked(given: str) -> PurePosixPath:
    path = PurePosixPath(given)
    if path.is_absolute() or ".." in path.parts or not given.isprintable():
        raise InvalidInput("Give a path inside the run's folder, such as results/out.csv.")
    return path


def _resolved(root: Path, inner: PurePosixPath) -> Path | None:
    """None if a link leads out of the folder."""
    target = Path(os.path.realpath(root / inner))
    return target.relative_to(root) if target.is_relative_to(root) else None


@contextmanager
def _opened(root: _Folder, inner: PurePosixPath) -> Iterator[int]:
    assert root.path is not None
    if (target := _resolved(root.path, inner)) is None:
        raise NotFound(
            f'"{inner}" leads out of the run\'s folder by a link, which is not followed.'
        )
    descriptors: list[int] = []
    try:
        try:
            descriptors.append(os.open(root.path, _OPENING))
            for part in target.parts:
                descriptors.append(os.open(part, _OPENING, dir_fd=descriptors[-1]))
        except PermissionError:
            raise Conflict(f'The server has no permission to read "{inner}".') from None
        except OSError:
            raise NotFound(f'The run has no file "{inner}". {root.note or ""}'.strip()) from None
        yield descriptors[-1]
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def _entry(root: Path, inner: PurePosixPath) -> schemas.RunFile | None:
    """None if it has gone meanwhile."""
    named = {"name": inner.name, "path": str(inner)}
    if (target := _resolved(root, inner)) is None:
        return schemas.RunFile.model_validate(named | {"kind": "link"})
    try:
        status = (root / target).lstat()
    except OSError:
        return None
    kind = {stat.S_IFDIR: "folder", stat.S_IFREG: "file"}.get(stat.S_IFMT(status.st_mode), "other")
    size = status.st_size if kind == "file" else None
    facts = {
        "kind": kind,
        "size": size,
        "modified_at": datetime.fromtimestamp(status.st_mtime, UTC),
    }
    return schemas.RunFile.model_validate(named | facts)
