"""Tables that are pasted or uploaded into a form: of targets, or of one measured series."""

import base64
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, Self

from starlette.datastructures import FormData, UploadFile

from calibrant.config.observed_table import with_observations
from calibrant.config.target_table import targets_in
from calibrant.dashboard.forms import number_in, typed
from calibrant.errors import Fault, InvalidInput
from calibrant.readers.text import LARGEST_DEFINITION, decode

_PASTED = "The table"
_WORKBOOK = b"PK\x03\x04"
_SERIES_OPTIONS = ("column", "key", "own_column", "own_key", "dates", "missing", "where")
# The reader's own cures name the keys of a campaign file.
_SERIES_CURES = {
    "ambiguous_date": "Choose the order of dates below.",
    "ambiguous_number": "Choose the decimal mark below.",
    "duplicate_key": 'Each key may appear once. To pick some rows, fill in "Only rows where".',
    "no_rows_picked": 'Correct "Only rows where".',
    "sheet_required": "To choose one, set Sheet, below.",
    "unknown_encoding": "Save it as UTF-8, or paste it.",
    "unknown_name": "Name the table's own columns below.",
}
_CODES_CURE = 'List such codes under "Codes for missing values". If they are real, type none there.'


@dataclass(frozen=True)
class _Upload:
    prefix: ClassVar[str]  # of its fields' names
    largest: ClassVar[int]

    data: bytes = b""
    source: str = _PASTED
    sheet: str = ""
    decimal: str = ""

    @classmethod
    def posted(cls, form: FormData) -> Self:
        """A file just chosen comes first; then pasted text; then a workbook sent before."""
        settings = typed(form, f"{cls.prefix}sheet"), typed(form, f"{cls.prefix}decimal")
        upload, pasted = form.get(f"{cls.prefix}upload"), form.get(f"{cls.prefix}table")
        if isinstance(upload, UploadFile) and upload.filename:
            return cls(upload.file.read(cls.largest + 1), upload.filename[-100:], *settings)
        if isinstance(pasted, str) and pasted.strip():  # its leading tabs are empty cells
            return cls(pasted.encode(errors="replace"), _PASTED, *settings)
        with suppress(ValueError):
            if kept := base64.b64decode(typed(form, f"{cls.prefix}workbook"), validate=True):
                return cls(kept, typed(form, f"{cls.prefix}workbook_name"), *settings)
        return cls(b"", _PASTED, *settings)

    def __bool__(self) -> bool:
        return bool(self.data) or self.source != _PASTED

    def check_size(self) -> None:
        if len(self.data) > self.largest:
            limit = f"{self.largest >> 20} MiB"
            raise InvalidInput(f"{self.source} is over {limit}, which is the limit for a table.")

    # A page cannot fill a file field in again, so a table with a fault goes back in one of these.

    @property
    def text(self) -> str:
        text = decode(self.data) if len(self.data) <= self.largest else ""
        return "" if "\0" in text else text

    @property
    def workbook(self) -> str:
        fits = self.data.startswith(_WORKBOOK) and len(self.data) <= self.largest
        return base64.b64encode(self.data).decode() if fits else ""


@dataclass(frozen=True)
class TargetUpload(_Upload):
    prefix = ""
    largest = LARGEST_DEFINITION

    def targets(self) -> dict[str, Any]:
        self.check_size()
        decimal = self.decimal if self.decimal in (".", ",") else None
        if not (targets := targets_in(self.data, self.source, self.sheet or None, decimal)):
            raise InvalidInput(f"{self.source} has a header, but no targets under it.")
        return targets


@dataclass(frozen=True)
class SeriesUpload(_Upload):
    """`column` and `key` are the model's names, and `own_column` and `own_key` the table's."""

    prefix = "measured_"
    largest = 3 * 2**20  # in base 64, a workbook must still fit one field

    options: dict[str, str] = field(default_factory=lambda: dict.fromkeys(_SERIES_OPTIONS, ""))

    @classmethod
    def posted(cls, form: FormData) -> Self:
        options = {name: typed(form, cls.prefix + name) for name in _SERIES_OPTIONS}
        return replace(super().posted(form), options=options)

    def targets(self) -> dict[str, tuple[dict[str, Any], list[str]]]:
        """By name. Commas separate several names, unless one column's name has them."""
        try:
            return {self.options["column"]: self.target()}
        except InvalidInput:
            if len(names := names_in(self.options["column"])) < 2:
                raise
        return {n: replace(self, options=self.options | {"column": n}).target() for n in names}

    def target(self) -> tuple[dict[str, Any], list[str]]:
        """The series, and what was guessed or skipped in reading it."""
        self.check_size()
        notes: list[str] = []
        with TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(self.data)

            def named(text: str) -> str:
                text = text.replace(str(path), self.source).removeprefix("Note: ")
                return re.sub(r"^table: ", "", text)

            try:
                target = self._read(path, notes)
            except InvalidInput as error:
                raise InvalidInput("\n".join(named(_told(f)) for f in error.faults)) from None
        if "observed" not in target:
            raise InvalidInput(f"{self.source} needs a column of keys and a column of values.")
        return target, list(map(named, notes))

    def _read(self, path: Path, notes: list[str]) -> dict[str, Any]:
        """The table's key is the one named, or else the model's, or else its first column."""
        if self.data.startswith(b"\x1f\x8b"):
            raise InvalidInput(f"{self.source} is compressed. Unpack it first.")
        options, keys = self.options, names_in(self.options["key"])
        observed = {
            "file": str(path),
            "format": "table",  # other formats can refer to further files
            "sheet": self.sheet or None,
            "decimal": self.decimal if self.decimal in (".", ",") else None,
            "column": options["own_column"] or None,
            "key": tuple(names_in(options["own_key"])) or None,
            "missing": _codes(options["missing"]),
            "where": _conditions(options["where"]),
        }
        target = {"observed": observed, "dates": options["dates"] or None}

        def read(keys: list[str]) -> dict[str, Any]:
            notes.clear()
            given = target | {"key": keys}
            return dict(with_observations(options["column"], given, path.parent, notes.append))

        try:
            found = read(keys)
        except InvalidInput as error:
            if not keys or observed["key"] or error.faults[0].code != "unknown_name":
                raise
            found = read([])
            if own := found.get("key"):
                notes.append(f'Its column "{own[0]}" is taken as the key.')
        found.pop("dates", None)  # the keys are unambiguous now, and the model's may differ
        return found | {"key": keys or found.get("key")}


def names_in(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _told(fault: Fault) -> str:
    cure = _CODES_CURE if "missing = " in fault.cure else _SERIES_CURES.get(fault.code, fault.cure)
    problem = fault.problem
    if fault.path[-1:] == ("observed",) and problem.startswith(("has ", "is ", "must ")):
        problem = f"The series {problem}"
    return f"{problem[:1].upper()}{problem[1:]} {cure}".strip()


def _codes(text: str) -> list[float] | None:
    if text.lower() == "none":
        return []
    return [number_in(word) for word in re.split(r"[,;]?\s+|;|,(?=-)", text) if word] or None


def _conditions(text: str) -> dict[str, str] | None:
    pairs = [each.partition("=") for each in names_in(text)]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InvalidInput('"Only rows where" needs a column and a value, such as station = A.')
    return {name.strip(): value.strip() for name, _, value in pairs} or None
