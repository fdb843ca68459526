"""A model's own files: those that an administrator uploads, and what its folder holds."""

import os
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.service.admin.models import check_name
from calibrant.service.context import Service

_MOST_LISTED = 200
_PROGRAMS = (b"#!", b"\x7fELF")


def upload_folder(service: Service, model: str) -> Path:
    """It stays when the model is removed, since that model's campaigns may still use it."""
    check_name(model)
    return service.home / "models" / model


def store(service: Service, model: str, files: Mapping[str, bytes]) -> Path:
    """Each replaces any file of the same name. Returns their folder."""
    folder = upload_folder(service, model)
    for name in files:
        is_plain = name.isprintable() and not {"/", "\\"} & set(name) and name.strip(". ")
        if not is_plain or len(name.encode()) > 200:
            raise InvalidInput(f"{name[:60]!r} cannot be the name of a file. Rename it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            # A running model keeps the old file, and never sees half of the new one.
            (draft := folder / f".{name}.new").write_bytes(data)
            draft.chmod(0o755 if data.startswith(_PROGRAMS) else 0o644)
            draft.replace(folder / name)
    except OSError as error:
        raise InvalidInput(f"The files cannot be saved in {folder}: {error.strerror}.") from None
    return folder


def names_in(folder: str) -> list[str]:
    """Empty if it cannot be read. A folder's name ends with a slash."""
    try:
        with os.scandir(folder) as entries:
            shown = (e for e in entries if not e.name.startswith(".") and e.name.isprintable())
            return sorted(e.name + "/" * e.is_dir() for e in islice(shown, _MOST_LISTED))
    except (OSError, ValueError):
        return []
