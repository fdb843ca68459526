"""Telling a table's rows from all else that stands between and after them."""

import re
from collections.abc import Iterable
from dataclasses import replace

from calibrant.readers.column_names import is_clock
from calibrant.readers.records import canonical, unreadable
from calibrant.readers.tables.bodies import counts_on
from calibrant.readers.tables.layout import Layout
from calibrant.readers.tables.splitting import (
    MISSING,
    MOMENT,
    NUMBER,
    TEXT,
    is_comment,
    is_filler,
    kind_of,
    kinds_of,
    split,
    trimmed,
    uncommented,
)
from calibrant.spec.model import FileOptions

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|averages?|avg|median|min|max|minimum|maximum|std|sd|all)\W*",
    re.I,
)
_LIKE_A_VALUE = re.compile(r"[-+.]*[\d*]")
_RANGES_SHOWN = 6


class RowSorter:
    """Takes the lines after the header, in order."""

    def __init__(self, layout: Layout, source: str, options: FileOptions, keyed: bool) -> None:
        self._layout, self._source, self._options = layout, source, options
        self._keyed = keyed  # its rows are found by a key, which may be any word
        self._keys = [canonical(name) for name in layout.names]
        self._usual, self._kinds = layout.usual, kinds_of(layout.usual)
        self._order: list[int | None] | None = None  # set once a later header differs
        self._latest: list[list[str]] = []
        self._after_blank = self._after_words = self._in_other_table = False
        self._other_header: int | None = None
        self._passed: list[list[int]] = []  # ranges of lines
        self._passed_count, self._example = 0, ""
        self._short: list[int] = []  # the first such row's line, and their count
        self._others: list[int] = []
        self._resumed = 0  # the first line that follows words, with nothing to show that it goes on

    @property
    def is_steady(self) -> bool:
        """Whether the lines to come, if they are regular, are rows in the header's own order."""
        interrupted = self._in_other_table or self._other_header is not None
        return bool(self._latest) and self._order is None and not interrupted

    def could_start_rows(self, firsts: Iterable[str]) -> bool:
        """Whether no line that starts with one of these would be a remark."""
        doubtful = {first.strip() for first in set(firsts) if not first[:1].isdecimal()}
        return not any(is_comment(first) or self._starts_a_remark(first) for first in doubtful)

    def follow(self, lines: Iterable[str]) -> None:
        """After rows that were read without it."""
        self._latest = [self._layout.cells(line) for line in lines]
        self._after_blank = self._after_words = False

    def row(self, number: int, line: str) -> list[str] | None:
        """The line's cells in the order of the first header; None if it is not a row."""
        after_blank, self._after_blank = self._after_blank, is_filler(line)
        if self._after_blank:
            if self._passed and number == self._passed[-1][1] + 1 and self._after_words:
                self._passed[-1][1] = number
            return None
        cells = None if is_comment(line) else self._layout.cells(line)
        kinds = kinds_of(cells or ())
        if cells is None or not (
            self._has_values(cells, kinds) or self._has_a_key(cells, after_blank)
        ):
            if not self._take_words(number, line, after_blank):
                self._pass(number, line)
            return None
        if self._is_remark(cells, kinds):
            self._after_words = True
            self._pass(number, line)
            return None
        if self._belongs_elsewhere(number, cells):
            self._pass(number, line)
            return None
        if len(cells) != len(self._layout.names):
            cells = self._padded(number, line, cells)
        if self._after_words and self._latest and not self._goes_on(cells):
            self._resumed = self._resumed or number
        self._latest, self._after_words = [*self._latest[-1:], cells], False
        if not self._usual:
            self._usual, self._kinds = cells, kinds
        if self._order is None:
            return cells
        return ["" if place is None else cells[place] for place in self._order]

    def _has_values(self, cells: list[str], kinds: str) -> bool:
        """A row of `nan` is an iteration, and so is a key with nothing beside it."""
        if NUMBER in kinds or kinds[:1] == MOMENT == self._kinds[:1]:
            return True
        if not "".join(cells).strip("-–—"):
            return False  # a rule, or units that are none
        if len(cells) > 1 and set(cells[0]) == {"*"} and not any(cells[1:]):
            return False  # a rule too: an overflow would leave the other values
        alike = all(own in (MISSING, usual) for own, usual in zip(kinds, self._kinds, strict=False))
        return (
            len(kinds) == len(self._layout.names)
            and MISSING in kinds
            and alike
            and (TEXT not in kinds or bool(self._kinds))
        )

    def _has_a_key(self, cells: list[str], after_blank: bool) -> bool:
        among_rows = self._keyed and bool(self._latest) and not (after_blank or self._after_words)
        is_header = not set(self._keys).isdisjoint(map(canonical, filter(None, cells)))
        return (
            among_rows
            and len(cells) == len(self._keys)
            and self._kinds[0] == TEXT
            and not is_header
        )

    def _take_words(self, number: int, line: str, after_blank: bool) -> bool:
        """It may be the header again, perhaps changed, or the header of another table."""
        if line.split() in map(str.split, self._layout.header):
            self._layout = replace(self._layout, names=self._keys)
            self._order, self._in_other_table, self._other_header = None, False, None
            self._after_words = False
            return True
        names = trimmed(split(uncommented(line), self._layout.separator))
        keys = list(map(canonical, names))
        shared = len(set(keys) & set(self._keys))
        if self._options.columns and not self._latest:
            return False  # the file's own header, which these names replace
        if keys == self._keys or shared > max(len(self._keys) / 2, 1):
            places = [keys.index(key) if key in keys else None for key in self._keys]
            self._layout = replace(self._layout, names=names, spans=[])
            self._order = None if keys == self._keys else places
            self._in_other_table, self._other_header = False, None
            return True
        if self._latest and not is_comment(line):
            self._after_words = True
            as_wide = len(keys) == len(self._keys) and (self._layout.is_delimited or len(keys) > 3)
            if len(keys) > 1 and (after_blank or shared or as_wide):
                self._other_header = self._other_header or number
        return False

    def _is_remark(self, cells: list[str], kinds: str) -> bool:
        """A line such as `Total ...` or `Done in 12 s`, or a title above the first row."""
        width = len(self._layout.names)
        if len(cells) > 1 and self._starts_a_remark(cells[0]):
            return True
        pairs_of_kinds = list(zip(kinds, self._kinds, strict=False))
        words = sum(pair == (TEXT, NUMBER) for pair in pairs_of_kinds)
        if words and self._kinds[0] == TEXT and cells[0] != self._usual[0] and not self._keyed:
            return True  # a line with another label
        if self._after_words and kinds[0] == TEXT and any(map(SUMMARY.fullmatch, cells[0].split())):
            return True
        if len(cells) == width:
            return words > 1 and 2 * words >= self._kinds.count(NUMBER)
        if not self._latest and (len(cells) < 2 or not _LIKE_A_VALUE.match(cells[0])):
            return True
        more_words = kinds.count(TEXT) > self._kinds.count(TEXT)
        return (
            more_words and (words > 0 or not self._layout.is_delimited) and not self._goes_on(cells)
        )

    def _starts_a_remark(self, first: str) -> bool:
        if not self._usual or first == self._usual[0] or _LIKE_A_VALUE.match(first):
            return False
        return kind_of(first) == TEXT and (self._kinds[0] != TEXT or bool(SUMMARY.fullmatch(first)))

    def _goes_on(self, cells: list[str]) -> bool:
        return bool(self._latest) and counts_on(self._latest, cells)

    def _belongs_elsewhere(self, number: int, cells: list[str]) -> bool:
        """After words that may head another table, unless the first column just counts on."""
        fits = len(cells) == len(self._layout.names)
        is_stray = self._after_words and not fits and not self._goes_on(cells)
        if self._other_header is not None:
            was_elsewhere, self._in_other_table = (
                self._in_other_table,
                not (fits and self._goes_on(cells)),
            )
            if self._in_other_table and not was_elsewhere:
                self._others.append(self._other_header)
            self._other_header = None
        return self._in_other_table or is_stray

    def _padded(self, number: int, line: str, cells: list[str]) -> list[str]:
        width = len(self._layout.names)
        if self._layout.is_delimited and len(cells) < width and not self._options.columns:
            self._short = [self._short[0], self._short[1] + 1] if self._short else [number, 1]
            return cells + [""] * (width - len(cells))
        raise unreadable(
            "wrong_cell_count",
            f"{self._source}, line {number}, has {len(cells)} cells for {width} columns: "
            f'"{line.strip()[:80]}".',
            f"Correct the line or {self._options.setting('columns')}, "
            "or read the file with a pattern.",
        )

    def _pass(self, number: int, line: str) -> None:
        self._passed_count += 1
        self._example = self._example or line.strip()[:60]
        if self._passed and number == self._passed[-1][1] + 1:
            self._passed[-1][1] = number
        elif len(self._passed) <= _RANGES_SHOWN:
            self._passed.append([number, number])

    @property
    def account(self) -> list[str]:
        if not self._passed:
            return []
        ranges = [f"{a}" if a == b else f"{a} to {b}" for a, b in self._passed[:_RANGES_SHOWN]]
        more = " and others" * (len(self._passed) > _RANGES_SHOWN)
        noun = "line" if self._passed_count == 1 else "lines"
        return [f'Skipped {noun} {", ".join(ranges)}{more}, such as "{self._example}".']

    @property
    def notes(self) -> list[str]:
        found = []
        if self._others:
            more = f", as are {len(self._others) - 1} more" * (len(self._others) > 1)
            found.append(
                f"{self._source}, line {self._others[0]}, starts another table, which is "
                f"skipped{more}. To read it, set "
                f"{self._options.setting('header_line', self._others[0])}."
            )
        if self._resumed and not any(map(is_clock, self._keys)):
            found.append(
                f"In {self._source}, there is text between the rows, and no counter shows whether "
                f"line {self._resumed} continues the same table. Calibrant assumes that it does. "
                "If it does not, read the file with a pattern."
            )
        if self._short:
            found.append(
                f"{self._source} has {self._short[1]:,} short rows, from line {self._short[0]} on. "
                "Their last cells count as missing."
            )
        return found
