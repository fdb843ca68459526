"""Telling a table's rows from the other lines among them."""

import re
from collections.abc import Iterable
from dataclasses import replace

from calibrant.files.layout import Layout, is_comment, split, uncommented
from calibrant.files.numbers import is_number, marks_missing
from calibrant.files.records import UnreadableOutput, canonical

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median|min|max|std|sd)\W*", re.I)
_LIKE_A_VALUE = re.compile(r"[-+.]*[\d*]")


class RowSorter:
    """Takes the lines after the header in order. `usual` is a first cell such as rows have."""

    def __init__(self, layout: Layout, source: str, usual: str | None = None) -> None:
        self._layout, self._source, self._usual = layout, source, usual
        self._keys = [canonical(name) for name in layout.names]
        self._order: list[int | None] | None = None  # set once a later header differs
        self._last_row: list[str] | None = None
        self._after_blank = self._in_other_table = False
        self._other_header: int | None = None
        self.notes: list[str] = []

    @property
    def is_steady(self) -> bool:
        """Whether the lines to come, if they are regular, are rows in the header's own order."""
        interrupted = self._in_other_table or self._other_header is not None
        return self._last_row is not None and self._order is None and not interrupted

    def could_start_rows(self, firsts: Iterable[str]) -> bool:
        """Whether no line that starts with one of these would be a remark."""
        doubtful = {first.strip() for first in firsts if not first.strip().isdecimal()}
        return not any(self._is_remark([first, ""]) for first in doubtful)

    def row(self, number: int, line: str) -> list[str] | None:
        """The line's cells in the order of the first header; None if it is not a row."""
        cells, after_blank = self._layout.cells(uncommented(line)), self._after_blank
        self._after_blank = not any(cells)
        if not (any(map(is_number, cells)) or self._is_all_missing(cells)):
            self._take_words(number, line, after_blank)
            return None
        if is_comment(line) or self._is_remark(cells) or self._belongs_elsewhere(cells):
            return None
        if len(cells) != (width := len(self._layout.names)):
            if self._last_row is None and not _LIKE_A_VALUE.match(cells[0]):
                return None
            raise UnreadableOutput(
                f"{self._source}, line {number}, has {len(cells)} cells for {width} columns: "
                f'"{line.strip()[:80]}". Correct the line or model.columns, or read the file with '
                "a pattern."
            )
        self._usual, self._last_row = self._usual or cells[0], cells
        if self._order is None:
            return cells
        return ["" if place is None else cells[place] for place in self._order]

    def _take_words(self, number: int, line: str, after_blank: bool) -> None:
        """It may be the header again, perhaps changed, or the header of another table."""
        names = split(uncommented(line), self._layout.separator)
        while names and not names[-1]:
            names.pop()
        keys = list(map(canonical, names))
        shared = len(set(keys) & set(self._keys))
        if keys == self._keys or shared > max(len(self._keys) / 2, 1):
            places = [keys.index(key) if key in keys else None for key in self._keys]
            self._layout = replace(self._layout, names=names)
            self._order = None if keys == self._keys else places
            self._in_other_table, self._other_header = False, None
        elif self._last_row and len(keys) > 1 and (after_blank or shared) and not is_comment(line):
            self._other_header = self._other_header or number

    def _belongs_elsewhere(self, cells: list[str]) -> bool:
        """After words that may head another table, unless the first column just counts on."""
        if self._other_header is not None:
            self._in_other_table = not self._counts_on(cells)
            if self._in_other_table:
                place = f"{self._source}, line {self._other_header}"
                self.notes.append(f"{place}, starts another table, which is passed over.")
            self._other_header = None
        return self._in_other_table

    def _counts_on(self, cells: list[str]) -> bool:
        last = self._last_row or []
        firsts = cells[0].isdecimal() and last[0].isdecimal()
        return len(cells) == len(last) and firsts and int(cells[0]) > int(last[0])

    def _is_all_missing(self, cells: list[str]) -> bool:
        """A row of `nan` is an iteration; a blank row or a rule of dashes is not."""
        marked = len(cells) == len(self._layout.names) and all(map(marks_missing, cells))
        return marked and bool("".join(cells).strip("-"))

    def _is_remark(self, cells: list[str]) -> bool:
        """A line such as `Total ...`, or `Done in 12 s` among rows that start with a number."""
        first = cells[0]
        if self._usual is None or len(cells) < 2 or first == self._usual:
            return False
        is_text = not (_LIKE_A_VALUE.match(first) or is_number(first) or marks_missing(first))
        return is_text and bool(_LIKE_A_VALUE.match(self._usual) or _SUMMARY.fullmatch(first))
