"""The layout of a PEST control file: its sections, its options, and its rows of fields.

In version 2, a section may name tables in other files in place of its rows.
"""

import csv
import io
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.readers.text import decode, read_bytes
from calibrant.spec.validation import suggest

USED = (
    "control data",
    "control data keyword",
    "parameter data",
    "tied parameter data",
    "observation groups",
    "observation data",
    "model command line",
    "model input/output",
    "model input",
    "model output",
    "prior information",
    "regularisation",
)
IGNORED = (
    "parameter groups",
    "singular value decomposition",
    "lsqr",
    "svd assist",
    "sensitivity reuse",
    "automatic user intervention",
    "derivatives command line",
    "predictive analysis",
    "pareto",
    "distribution files",
)
_SPELLINGS = {"regularization": "regularisation", "svd-assist": "svd assist"}
_ALIASES = {
    "transform": "partrans",
    "change_limit": "parchglim",
    "lower_bound": "parlbnd",
    "upper_bound": "parubnd",
}
_OWN_ALIASES = {
    "parameter data": {"name": "parnme", "value": "parval1", "group": "pargp"},
    "observation data": {"name": "obsnme", "value": "obsval", "group": "obgnme"},
    "prior information": {"name": "pilbl", "group": "obgnme"},
}
_LARGEST = 2**27
_FIELD = re.compile(r""""([^"]*)"(?=\s|$)|'([^']*)'(?=\s|$)|(\S+)""")
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|(?:^|\s)#.*""")
_OPTION = re.compile(r"(\w+)\s*\(([^)]*)\)|#.*|(\S)")
# Fortran writes an exponent with a D, and one of three digits with no letter.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        return [each[1] or each[2] or each[3] or "" for each in _FIELD.finditer(self.text)]

    def fault(self, problem: str) -> InvalidInput:
        return InvalidInput(f"{self.path}, line {self.number}: {problem}")

    def number_in(self, text: str, what: str) -> float:
        if (number := number_in(text)) is None:
            cure = " Write decimals with a point, and no separators." * ("," in text)
            raise self.fault(f'{what} is "{text[:40]}", which is not a number.{cure}')
        return number


@dataclass(frozen=True)
class Row:
    """By the names of version 2's columns. An empty cell is left out."""

    line: Line
    cells: dict[str, str]

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise self.line.fault(f"{column} is empty. Give it a value.")
        return self.cells[column]

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self.cells and default is not None:
            return default
        return self.line.number_in(self.text(column), column.upper())


@dataclass
class Sections:
    path: Path
    lines: dict[str, list[Line]] = field(default_factory=dict)
    tables: dict[str, list[Line]] = field(default_factory=dict)  # each line names a file
    options: dict[str, Line] = field(default_factory=dict)  # each line's text is the value

    def __getitem__(self, name: str) -> list[Line]:
        return self.lines.get(name, [])

    def external(self, name: str, required: Sequence[str]) -> Iterator[Row]:
        for line in self.tables.get(name, ()):
            yield from _rows_of(line, _ALIASES | _OWN_ALIASES.get(name, {}), required)


def number_in(text: str) -> float | None:
    if not (found := _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-"))):
        return None
    number = float(f"{found[1]}e{found[2] or found[3] or 0}")
    return number if math.isfinite(number) else None


def read_sections(path: Path) -> Sections:
    found, current, has_begun = Sections(path), None, False
    for number, text in enumerate(_text_of(path).split("\n"), 1):
        if (text := text.strip()).startswith("++"):
            found.options |= _options(Line(path, number, text[2:]))
            continue
        line = Line(path, number, _COMMENT.sub(lambda each: each[1] or "", text).strip())
        if not line.text:
            continue
        if not has_begun:
            if not (has_begun := line.text.lower().startswith("pcf")):
                raise line.fault('a PEST control file begins with "pcf". Check that this is one.')
        elif line.text.startswith("*"):
            current = _open(found, line)
        elif current is None:
            raise line.fault('a section must be opened first, such as "* control data".')
        else:
            current.append(line)
    if not has_begun:
        raise InvalidInput(f"{path} is empty. Check that this is the right file.")
    for line in found["control data keyword"]:
        key, _, value = " ".join(line.text.split()).partition(" ")
        found.options[key.lower()] = Line(path, line.number, value)
    return found


def located(folder: Path, written: str) -> Path:
    """From `folder`, a path as Windows would take it: with backslashes, and in any case."""
    path = Path(written.replace("\\", "/"))
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if not os.path.lexists(folder / found / part):
            with suppress(OSError):
                names = (each.name for each in (folder / found).iterdir())
                alike = [name for name in names if name.lower() == part.lower()]
                part = alike[0] if len(alike) == 1 else part
        found /= part
    return Path(os.path.normpath(found))


def _text_of(path: Path) -> str:
    text = decode(read_bytes(path, _LARGEST)).partition("\x1a")[0]
    if "\0" in text:
        raise InvalidInput(f"{path} is not text. Check that this is the right file.")
    return text


def _open(found: Sections, line: Line) -> list[Line]:
    title = re.sub(r" ?/ ?", "/", " ".join(line.text[1:].lower().split()))
    name = title.removesuffix(" external")
    if (known := _SPELLINGS.get(name, name)) not in (*USED, *IGNORED):
        raise line.fault(f'there is no section "{name[:60]}". {suggest(name, USED + IGNORED)}')
    return (found.lines if name == title else found.tables).setdefault(known, [])


def _options(line: Line) -> dict[str, Line]:
    found = {}
    for option in _OPTION.finditer(line.text):
        if option[3] and option[3] not in "+,;":
            raise line.fault("write each option as ++key(value), or begin the line with ++#.")
        if option[1]:
            found[option[1].lower()] = Line(line.path, line.number, option[2].strip())
    return found


def _rows_of(line: Line, aliases: dict[str, str], required: Sequence[str]) -> Iterator[Row]:
    written, *rest = [word for each in line.fields for word in _without_equals(each)]
    settings = {key.lower(): value for key, value in zip(rest[::2], rest[1::2], strict=False)}
    if len(rest) % 2 or settings.keys() - {"sep", "missing_value", "missing_values"}:
        raise line.fault('a table\'s name may be followed only by "sep X" and "missing_value X".')
    missing = {"", settings.get("missing_value", settings.get("missing_values", "")).lower()}
    records = _records(line.path.parent / located(line.path.parent, written), settings.get("sep"))
    if (first := next(records, None)) is None:
        raise line.fault(f"{written} is empty.")
    names = [name.strip().lower() for name in first[1]]
    aliases = {alias: name for alias, name in aliases.items() if name not in names}
    names = [aliases.get(name, name) for name in names]
    for name in required:
        if names.count(name) != 1:
            has = f"{'more than one' if name in names else 'no'} column {name}"
            cure = "It must be the first line." + ' For white space, add "sep w".' * (not names[1:])
            problem = f"the header has {has} (it has: {', '.join(filter(None, names))[:200]})."
            raise first[0].fault(f"{problem} {cure}")
    if not (rows := list(records)) and required and "equation" not in required:
        raise first[0].fault("there is a header, but no row under it.")
    for own, cells in rows:
        if len(cells) != len(names):
            raise own.fault(f"there are {len(cells)} cells under a header of {len(names)}.")
        pairs = zip(names, map(str.strip, cells), strict=True)
        yield Row(own, {name: cell for name, cell in pairs if cell.lower() not in missing})


def _without_equals(word: str) -> list[str]:
    return word.split("=", 1) if re.match(r"(sep|missing_values?)=", word, re.I) else [word]


def _records(path: Path, separator: str | None) -> Iterator[tuple[Line, list[str]]]:
    text = _text_of(path)
    if separator in ("w", "W"):
        lines = (Line(path, number, each) for number, each in enumerate(text.split("\n"), 1))
        records = ((line, line.fields) for line in lines)
    else:
        # A spreadsheet may have saved it again with semicolons or tabs.
        header = text.lstrip().partition("\n")[0]
        separator = (separator or max(",;\t", key=header.count))[0]
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        records = ((Line(path, reader.line_num, ""), cells) for cells in reader)
    try:
        for line, cells in records:
            if "".join(cells).strip() and not cells[0].startswith("#"):
                yield line, cells
    except csv.Error as error:
        raise InvalidInput(f"{path} is not a table: {error}.") from None
