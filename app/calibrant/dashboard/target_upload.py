"""A table of targets that was pasted or uploaded."""

import base64
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from starlette.datastructures import FormData, UploadFile

from calibrant.config.target_table import targets_in
from calibrant.dashboard.forms import typed
from calibrant.errors import InvalidInput
from calibrant.readers.text import LARGEST_DEFINITION, decode

_PASTED = "The table"


@dataclass(frozen=True)
class TargetUpload:
    data: bytes = b""
    source: str = _PASTED
    sheet: str = ""
    decimal: str = ""

    @classmethod
    def posted(cls, form: FormData) -> Self:
        """A file just chosen comes first; then pasted text; then a workbook sent before."""
        settings = typed(form, "sheet"), typed(form, "decimal")
        upload, pasted = form.get("upload"), form.get("table")
        if isinstance(upload, UploadFile) and upload.filename:
            data = upload.file.read(LARGEST_DEFINITION + 1)
            return cls(data, upload.filename[-100:], *settings)
        if isinstance(pasted, str) and pasted.strip():  # its leading tabs are empty cells
            return cls(pasted.encode(errors="replace"), _PASTED, *settings)
        with suppress(ValueError):
            if kept := base64.b64decode(typed(form, "workbook"), validate=True):
                return cls(kept, typed(form, "workbook_name"), *settings)
        return cls(b"", _PASTED, *settings)

    def __bool__(self) -> bool:
        return bool(self.data) or self.source != _PASTED

    def targets(self) -> dict[str, Any]:
        if len(self.data) > LARGEST_DEFINITION:
            limit = f"{LARGEST_DEFINITION >> 20} MiB"
            raise InvalidInput(f"{self.source} is over {limit}, which is the limit for a table.")
        decimal = self.decimal if self.decimal in (".", ",") else None
        if not (targets := targets_in(self.data, self.source, self.sheet or None, decimal)):
            raise InvalidInput(f"{self.source} has a header, but no targets under it.")
        return targets

    # A page cannot fill a file field in again, so a table with a fault goes back in one of these.

    @property
    def text(self) -> str:
        text = decode(self.data) if len(self.data) <= LARGEST_DEFINITION else ""
        return "" if "\0" in text else text

    @property
    def workbook(self) -> str:
        fits = self.data.startswith(b"PK\x03\x04") and len(self.data) <= LARGEST_DEFINITION
        return base64.b64encode(self.data).decode() if fits else ""
