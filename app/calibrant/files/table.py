"""A delimited or aligned table, read by the names of its columns."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from calibrant.errors import InvalidInput
from calibrant.files.layout import Layout, canonical, find_header, given_header, is_comment
from calibrant.files.numbers import (
    AmbiguousNumber,
    decimal_mark,
    is_number,
    marks_missing,
    read_number,
)

LONGEST_LINE = 100_000


class UnreadableOutput(InvalidInput):
    """A model's output cannot be read as its definition says."""


class Table:
    """`wanted` maps each column that must be there to the cure if it is not."""

    def __init__(
        self,
        text: str,
        source: str,
        wanted: Mapping[str, str],
        columns: Sequence[str] | None = None,
        decimal: str | None = None,
    ) -> None:
        self.source, self._decimal = source, decimal
        lines = text.split("\n")
        if max(map(len, lines)) > LONGEST_LINE or "\0" in text:
            raise UnreadableOutput(f"{source} is not a text table. Check model.output.")
        layout = given_header(lines, columns) if columns else find_header(lines, list(wanted))
        if layout is None:
            raise UnreadableOutput(f"{source} has no header. Name its columns in model.columns.")
        self.names = layout.names
        self._keys = [canonical(name) for name in self.names]
        for name, cure in wanted.items():
            if not self.has(name):
                names = ", ".join(filter(None, self.names[:40]))[:600]
                raise UnreadableOutput(f'{source} has no column "{name}" (it has: {names}). {cure}')
        self._rows = self._read_rows(lines, layout)

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, name: str) -> bool:
        return canonical(name) in self._keys

    def column(self, name: str) -> list[float]:
        """One number a row, with NaN for a missing one."""
        index = self._index(name)
        return [self._number(cells[index], line, name) for line, cells in self._rows]

    def _index(self, name: str) -> int:
        matches = [i for i, key in enumerate(self._keys) if key == canonical(name)]
        if len(matches) > 1:
            both = " and ".join(f'"{self.names[i]}"' for i in matches)
            raise UnreadableOutput(
                f'{self.source} has {both}, which all read as "{name}". '
                "Give the columns distinct names in model.columns."
            )
        return matches[0]

    def _read_rows(self, lines: Sequence[str], layout: Layout) -> list[tuple[int, list[str]]]:
        rows: list[tuple[int, list[str]]] = []
        order = list(range(len(self.names)))
        for number, line in enumerate(lines[layout.first_row :], layout.first_row + 1):
            cells = layout.cells(line.lstrip().lstrip("#") if is_comment(line) else line)
            numeric = any(map(is_number, cells))
            if not numeric and sorted(keys := list(map(canonical, cells))) == sorted(self._keys):
                # The header again, after a restart, perhaps in another order.
                same = keys == self._keys
                order = [i if same else keys.index(key) for i, key in enumerate(self._keys)]
                continue
            has_values = numeric or _all_missing(cells, len(order))
            if is_comment(line) or not has_values or (rows and _is_remark(cells, rows[0][1][0])):
                continue
            if len(cells) == len(order):
                rows.append((number, [cells[i] for i in order]))
            elif rows or is_number(cells[0]):
                raise UnreadableOutput(
                    f"{self.source}, line {number}, has {len(cells)} cells for "
                    f"{len(order)} columns: {line.strip()[:80]}"
                )
        return rows

    def _number(self, cell: str, line: int, name: str) -> float:
        place = f'{self.source}, line {line}, column "{name}"'
        try:
            return read_number(cell, self._decimal or self._shown_decimal)
        except AmbiguousNumber:
            raise UnreadableOutput(
                f'{place}: the comma in "{cell}" may mark decimals or thousands. '
                'Set model.decimal to "," or ".".'
            ) from None
        except ValueError:
            raise UnreadableOutput(f'{place}: "{cell[:40]}" is not a number.') from None

    @cached_property
    def _shown_decimal(self) -> str | None:
        if not any("," in cell for _, cells in self._rows for cell in cells):
            return None
        return decimal_mark(cell for _, cells in self._rows for cell in cells)


def _all_missing(cells: list[str], width: int) -> bool:
    """A row of `nan` is an iteration; a blank row or a rule of dashes is not."""
    return (
        len(cells) == width and all(map(marks_missing, cells)) and bool("".join(cells).strip("-"))
    )


def _is_remark(cells: list[str], usual_first_cell: str) -> bool:
    """A line such as `Total ...` or `Done in 12 s`, among rows that start with a number."""
    starts_with_text = not (is_number(cells[0]) or marks_missing(cells[0]))
    return len(cells) > 1 and starts_with_text and is_number(usual_first_cell)
