"""From blocks of cells, in any format, to records: the rows that are picked, as numbers or text."""

from array import array
from collections.abc import Mapping, Sequence
from itertools import compress, islice

import numpy as np
from numpy.typing import ArrayLike

from calibrant.readers.column_names import counter_name, is_a_name_column, is_clock, is_place
from calibrant.readers.number_parser import (
    BRACKETS,
    NotANumber,
    decimal_mark,
    is_number,
    marks_missing,
    read_cell,
    read_many,
    shared_words,
    without_symbol,
)
from calibrant.readers.records import (
    MOST_COLUMNS,
    Column,
    Labels,
    Records,
    UnreadableOutput,
    Wanted,
    canonical,
    listing,
    too_many_columns,
    unreadable,
)
from calibrant.readers.row_filter import Cells, Condition
from calibrant.spec.model import FileOptions

_LEADING = 8  # columns that are kept unasked, since they may say which step or place a row is
_EXAMPLES = 12


class _Column:
    """Numbers, until a cell shows that it holds text. Its values are then codes."""

    def __init__(self, name: str, required: bool, is_key: bool, before: int) -> None:
        self.name, self.required = name, required
        self.values = array("d", [np.nan]) * before  # it grows in place, which halves the memory
        self.texts: list[str] | None = [""] * before if is_key else None
        self.fault: UnreadableOutput | None = None
        self.examples: dict[float, str] = {}
        self.symbol: str | None = None
        self.words: tuple[str, str] | None = None  # before and after each number
        self.bracketed = array("q")  # the rows whose numbers are in brackets

    def codes(self, cells: Sequence[str]) -> Column:
        known = {}
        for cell in dict.fromkeys(cells):
            text = cell.strip()
            known[cell] = code = hash(text) % 2**51 + 0.5 if text else np.nan
            if text and len(self.examples) < _EXAMPLES:
                self.examples[code] = text
        if cells and len(self.examples) < 10_000:
            self.examples[known[cells[-1]]] = cells[-1].strip()
        return np.fromiter(map(known.__getitem__, cells), float, len(cells))


class Collector:
    def __init__(
        self, source: str, wanted: Wanted, options: FileOptions, unit: str, noun: str = ""
    ) -> None:
        self.source, self.decimal = source, options.decimal and str(options.decimal)
        self.notes: list[str] = []
        self._noun = f"{noun} " if noun else ""  # what a message calls a column
        self._wanted, self._options, self._unit = wanted, options, unit
        self._required, self._keys = (
            set(map(canonical, each)) for each in (wanted.required, wanted.keys)
        )
        self._optional = set(map(canonical, wanted.optional or ())) | self._keys
        self._where = {canonical(k): Condition(v) for k, v in (options.where or {}).items()}
        self._names: dict[str, str] = {}  # by their canonical forms
        self._declared: dict[str, bool] = {}  # whether each is needed
        self._columns: dict[str, _Column] = {}
        self._places = array("i")
        self._offered = 0

    def needs(self, name: str) -> bool:
        """Takes note of a column. Call it for each, in order."""
        if (known := self._declared.get(name)) is not None:
            return known
        key, every = canonical(name), self._wanted.optional is None
        if len(self._names) >= MOST_COLUMNS and not self._wanted.series:
            raise too_many_columns(self.source)
        if key in self._names and (every or key in self._required):
            problem = f'{self.source} has "{self._names[key]}" and "{name}", which count as one.'
            raise unreadable("duplicate_columns", problem, "Give them distinct names.")
        asked = every or key in self._required or key in self._optional or key in self._where
        needed = bool(key) and key not in self._names
        needed &= (
            asked
            or is_a_name_column(name)
            or len(self._names) < _LEADING
            or is_clock(name)
            or is_place(name)
        )
        if needed:
            count = len(self._places)
            self._columns[name] = _Column(name, key in self._required, key in self._keys, count)
        self._names.setdefault(key, name)
        self._declared[name] = needed
        return needed

    def needs_text(self, name: str) -> bool:
        """Whether the column's cells must be given as they are written."""
        column = self._columns[name]
        return column.texts is not None or column.fault is not None or bool(column.symbol)

    def add(self, places: ArrayLike, block: Mapping[str, Cells]) -> None:
        """`places` number the rows. A column that the block lacks is missing in them."""
        numbers = np.asarray(places, np.int32)
        block = {name: cells for name, cells in block.items() if self.needs(name)}
        self._offered += len(numbers)
        if self._where:
            picked = np.ones(len(numbers), bool)
            for key, condition in self._where.items():
                cells = block.get(self._names.get(key, ""))
                picked &= False if cells is None else condition.holds(self._plain(cells))
            numbers, block = numbers[picked], {n: _some(c, picked) for n, c in block.items()}
        if self.decimal is None:
            texts = (
                c for c in block.values() if not isinstance(c, np.ndarray) and "," in "".join(c)
            )
            self.decimal = decimal_mark(
                cell.strip() for each in texts for cell in islice(each, 500)
            )
        for name, column in self._columns.items():
            cells = block.get(name)
            cells = np.full(len(numbers), np.nan) if cells is None else cells
            if column.texts is not None:
                column.texts += self._as_keys(cells)
            if not isinstance(cells, np.ndarray):
                cells = self._converted(column, cells, numbers)
            elif not np.isfinite(cells).all():
                cells = np.where(np.isfinite(cells), cells, np.nan)
            column.values.frombytes(cells.astype(float, copy=False).tobytes())
        self._places.frombytes(numbers.tobytes())

    def _plain(self, cells: Cells) -> Cells:
        return cells if isinstance(cells, np.ndarray) else self._as_keys(cells)

    def _as_keys(self, cells: Cells) -> list[str]:
        if isinstance(cells, np.ndarray):
            return [repr(v).removesuffix(".0") if v == v else "" for v in cells.tolist()]
        texts = [cell.strip() for cell in cells]
        if self.decimal == ",":
            return [t.replace(",", ".") if "," in t and is_number(t) else t for t in texts]
        return texts

    def _converted(self, column: _Column, cells: Sequence[str], places: ArrayLike) -> Column:
        if column.fault is not None:
            return column.codes(cells)
        if not column.values and cells and " " in cells[0].strip():
            column.words = shared_words(cell.strip() for cell in cells)
        if column.words and any(column.words):
            before, after = column.words
            column.symbol = " ".join(f"{before} {after}".split())
            cells = [cell.strip().removeprefix(before).removesuffix(after) for cell in cells]
        if not column.symbol and (values := read_many(cells, self.decimal)) is not None:
            return values
        try:
            return self._one_by_one(column, cells, np.asarray(places).tolist())
        except UnreadableOutput as error:
            if column.required:
                raise
            fault = error
        numeric = [cell if is_number(cell.strip()) else "" for cell in cells]
        has_numbers = any(numeric) or not np.isnan(np.frombuffer(column.values)).all()
        is_text = isinstance(fault, NotANumber)
        if is_text and has_numbers and counter_name(column.name):
            # A row whose count is a word, such as `init`, is no iteration.
            return self._one_by_one(column, numeric, np.asarray(places).tolist())
        if self._wanted.optional is None and not self._wanted.names:
            if not is_text:
                raise fault
            if has_numbers:
                self.notes.append(f"{fault} The column is left out.")
        column.fault = fault
        return column.codes(cells)

    def _one_by_one(self, column: _Column, cells: Sequence[str], places: list[int]) -> Column:
        values: list[float] = []
        for cell, place in zip(cells, places, strict=True):
            where = f'{self.source}, {self._unit} {place}, {self._noun}"{column.name}"'
            number, symbol = without_symbol(cell.strip())
            if symbol == BRACKETS:
                column.bracketed.append(len(column.values) + len(values))
                symbol = ""
            if symbol and column.symbol not in (None, symbol):
                raise NotANumber(f'{where}: "{cell}" follows values in {column.symbol}.')
            column.symbol = symbol or column.symbol
            values.append(
                np.nan if marks_missing(number) else read_cell(number, self.decimal, where)
            )
        return np.array(values, float)

    def records(self, judge_where: bool = True) -> Records:
        """`judge_where` says that the whole of a finished file was read."""
        count, account = len(self._places), []
        if self._where and self._offered:
            self._check_where(judge_where)
        if count < self._offered:
            account.append(
                f"{self._options.setting('where')} picks {count:,} of {self._offered:,} rows."
            )
        every = self._columns.values()
        for column in every:
            if column.bracketed and not column.fault:
                self._settle_brackets(column)
            if column.symbol and not column.fault:
                account.append(f'"{column.name}" is read without its {column.symbol}.')
        return Records(
            self.source,
            list(self._declared),
            {c.name: np.frombuffer(c.values) for c in every if c.fault is None},
            count,
            notes=self.notes,
            account=account,
            labels={
                c.name: Labels(np.frombuffer(c.values), c.examples, c.fault)
                for c in every
                if c.fault
            },
            keys={c.name: np.array(c.texts, object) for c in every if c.texts is not None},
            places=np.frombuffer(self._places, np.int32),
            unit=self._unit,
        )

    def _settle_brackets(self, column: _Column) -> None:
        """Among plain numbers, brackets are an accountant's minus. Around all, they are not."""
        values = np.frombuffer(column.values)
        if len(column.bracketed) < np.count_nonzero(~np.isnan(values)):
            values[column.bracketed] = -np.abs(values[column.bracketed])
            place = f"{self._unit} {self._places[column.bracketed[0]]}"
            self.notes.append(
                f'In {self.source}, numbers in brackets in "{column.name}" are taken as negative, '
                f"as on {place}."
            )

    def _check_where(self, judge: bool) -> None:
        setting = self._options.setting("where")
        for name in self._options.where or ():
            if canonical(name) not in self._names:
                problem = (
                    f'{self.source} has no column "{name}" (it has: {listing(self._declared)}).'
                )
                raise unreadable("unknown_name", problem, f"Correct {setting}.")
        for key, condition in self._where.items():
            if condition.near_miss:
                self.notes.append(
                    f'In {self.source}, rows whose "{self._names[key]}" is "{condition.near_miss}" '
                    f"are not picked. If they should be, list that in {setting}."
                )
        if judge and not self._places:
            seen = (
                f'"{self._names[key]}" has: {listing(each.seen)}'
                for key, each in self._where.items()
                if each.seen
            )
            raise unreadable(
                "no_rows_picked",
                f"None of the {self._offered:,} rows of {self.source} is picked"
                + (f" ({values})." if (values := "; ".join(seen)) else "."),
                f"Correct {setting}.",
            )


def _some(cells: Cells, picked: np.ndarray) -> Cells:
    return cells[picked] if isinstance(cells, np.ndarray) else list(compress(cells, picked))
