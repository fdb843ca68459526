"""Numbers as programs, spreadsheets and Fortran write them."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from calibrant.readers.records import Column, UnreadableOutput, unreadable

BRACKETS = "brackets"

_EXPONENT = r"(?:[eEdD][+-]?\d{1,4})?"
_PLAIN = re.compile(rf"[+-]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}", re.ASCII)
# Fortran drops the E to make room for a third digit.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_DECIMAL_COMMA = re.compile(rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:\.\d{{3}})+),\d+{_EXPONENT}", re.ASCII)
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.ASCII)
_POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+", re.ASCII)
_GROUP_GAP = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_TO_ASCII = {0x2212: "-", **{code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}}
_MISSING = re.compile(
    r"|\*+|[-–—]+|\?|\.|n/?a|n\.a\.|<na>|#n/a|#div/0!|#num!|#value!|#ref!|null|none|missing"
    r"|[+-]?(?:nan(?:\(\w*\))?|inf|infinity|1\.#(?:inf|ind|qnan)\d*)",
    re.IGNORECASE,
)
# Money and percentages: -$5, $-5, 5 €, 5%, and an accountant's ($5).
_WITH_SYMBOL = re.compile(
    r"(?P<open>\()?(?P<sign>[+\u2212-]?)(?P<before>[A-Z]{0,2}\$|[€£¥₹₩])?\s*"
    r"(?P<number>[+\u2212-]?[.,]?\d(?:[\d.,'’\s]*\d)?\.?(?:[eE][+-]?\d+)?)"
    r"\s*(?P<after>[$€£¥₹₩%])?(?(open)\))"
)
_AMONG_WORDS = re.compile(rf"([^\W\d][\w/]*[ :=]+)?({_PLAIN.pattern})( [^\W\d][\w/^]*)?")


class AmbiguousNumber(ValueError):
    """1,250 may be a little over one, or over a thousand."""


class NotANumber(UnreadableOutput):
    """A cell holds text."""


class WordForANumber(NotANumber):
    """It has no digit, so it is no torn number. A model may write one where it has failed."""


def read_number(cell: str, decimal: str | None = None) -> float:
    """The cell's value, or NaN if it marks a missing one. Raises ValueError if it is text."""
    if decimal != "," and _PLAIN.fullmatch(cell):
        return _finite(cell)
    if _MISSING.fullmatch(cell):
        return math.nan
    with_point, with_comma = _readings(cell)
    if with_point is None or with_comma is None or with_point == with_comma:
        reading = with_point or with_comma
    elif decimal is None:
        raise AmbiguousNumber(cell)
    else:
        reading = with_point if decimal == "." else with_comma
    if reading is None:
        raise ValueError(cell)
    return _finite(reading)


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell)) or any(_readings(cell))


def without_symbol(cell: str) -> tuple[str, str]:
    """A number, and its currency sign, % or brackets. Any other cell is left as it is."""
    found = _WITH_SYMBOL.fullmatch(cell)
    if not found or (found["before"] and found["after"]):
        return cell, ""
    symbol = found["before"] or found["after"] or BRACKETS * bool(found["open"])
    number = ("-" if found["open"] and symbol != BRACKETS else found["sign"]) + found["number"]
    return (number, symbol) if symbol and is_number(number) else (cell, "")


def shared_words(cells: Iterable[str]) -> tuple[str, str] | None:
    """What stands before and after the number, if that is the same in every cell: `CFL 0.5`."""
    found = [_AMONG_WORDS.fullmatch(cell) for cell in cells if not marks_missing(cell)]
    ends = {each and (each[1] or "", each[3] or "") for each in found}
    return ends.pop() if len(ends) == 1 and any(each and "." in each[2] for each in found) else None


def marks_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by cells that can be read in one way only; None if none do, or they differ."""
    marks = set()
    for cell in cells:
        with_point, with_comma = _readings(without_symbol(cell)[0])
        if bool(with_point) != bool(with_comma):
            marks.add("." if with_point else ",")
    return marks.pop() if len(marks) == 1 else None


def _readings(cell: str) -> tuple[str | None, str | None]:
    """The cell in plain form, if the decimal mark is a point and if it is a comma."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    cell = _GROUP_GAP.sub("", cell)
    if cell.endswith("-") and cell[:1].isdigit():
        cell = f"-{cell[:-1]}"  # as ledgers write it
    with_point = with_comma = None
    if _PLAIN.fullmatch(cell) or _COMMA_GROUPS.fullmatch(cell):
        with_point = cell.replace(",", "")
    elif bare := _BARE_EXPONENT.fullmatch(cell):
        with_point = f"{bare[1]}e{bare[2]}"
    if _DECIMAL_COMMA.fullmatch(cell) or _POINT_GROUPS.fullmatch(cell):
        with_comma = cell.replace(".", "").replace(",", ".")
    elif "." not in cell and "," not in cell:
        with_comma = with_point
    return with_point, with_comma


def _finite(plain: str) -> float:
    value = float(plain.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def read_cell(cell: str, decimal: str | None, place: str) -> float:
    """`read_number`, with errors that say where and what to do."""
    try:
        return read_number(cell.strip(), decimal)
    except AmbiguousNumber:
        problem = f'{place}: the comma in "{cell}" may mark decimals or thousands.'
        raise unreadable("ambiguous_number", problem, 'Set model.decimal to "," or ".".') from None
    except ValueError:
        raise (NotANumber if any(map(str.isdigit, cell)) else WordForANumber)(
            f'{place}: "{cell[:40]}" is not a number. Check that this is the right column.'
        ) from None


def read_many(cells: Sequence[str], decimal: str | None) -> Column | None:
    """A whole column at once; None if any cell is text or ambiguous, and needs a closer look."""
    joined = "\0".join(cells)
    if "_" not in joined and joined.isascii() and not (decimal == "," and "." in joined):
        plain = joined.replace(",", ".") if decimal == "," else joined
        with suppress(ValueError):
            words = plain.replace("D", "e").split("\0")
            values = np.fromiter(map(float, words), float, len(cells))
            return np.where(np.isfinite(values), values, np.nan)
    try:
        return np.array([read_number(cell.strip(), decimal) for cell in cells], dtype=float)
    except ValueError:
        return None
