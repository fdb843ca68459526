"""All that is needed to read a table's rows, as plain data that a later poll can use again."""

from dataclasses import dataclass, field

from calibrant.readers.tables.splitting import (
    DELIMITERS,
    NUMBER,
    SPACES,
    TEXT,
    WIDE_SPACES,
    kind_of,
    split,
    trimmed,
    values_in,
    with_whole_moments,
)

_SEPARATORS = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    SPACES: "spaces",
    WIDE_SPACES: "two or more spaces",
}


@dataclass(frozen=True)
class Layout:
    names: list[str]  # one for each cell, and "" for one that has none
    separator: str
    first_line: int = 1  # the one after the header
    header: list[str] = field(default_factory=list)  # the lines that name the columns
    origin: str = ""  # where the names came from, in words
    usual: list[str] = field(default_factory=list)  # a row's cells
    spans: list[tuple[int, int]] = field(default_factory=list)  # of columns that are aligned

    @property
    def is_delimited(self) -> bool:
        return self.separator in DELIMITERS

    @property
    def account(self) -> str:
        return f"{self.origin} Cells are separated by {_SEPARATORS[self.separator]}."

    def cells(self, line: str) -> list[str]:
        """A row's cells, as many as there are names if any fair reading gives that."""
        width = len(self.names)
        cells = split(line, self.separator)
        if self.is_delimited:
            cells = trimmed(cells, width)
        fits = len(cells) == width and not any(map(_is_several, cells))
        if fits or self.separator not in ("\t", SPACES, WIDE_SPACES):
            return cells
        words = values_in(line)
        if self.separator == "\t" and len(cells) < width and not any(map(_is_several, cells)):
            return cells
        readings = (
            [word.text for word in words],
            [word.text for word in with_whole_moments(words)],
            split(line, WIDE_SPACES),
            self._by_position(line),
        )
        return next((reading for reading in readings if len(reading) == width), cells)

    def _by_position(self, line: str) -> list[str]:
        """An aligned row with blanks, if each of its words stands in just one column."""
        cells = [""] * len(self.spans)
        for word in values_in(line) if cells else ():
            under = [i for i, (a, b) in enumerate(self.spans) if word.start < b and a < word.end]
            if len(under) != 1:
                return []
            if cells[under[0]] and TEXT not in map(kind_of, (cells[under[0]], word.text)):
                return []
            cells[under[0]] = f"{cells[under[0]]} {word.text}".lstrip()
        return cells


def _is_several(cell: str) -> bool:
    return (
        " " in cell
        and kind_of(cell) == TEXT
        and all(kind_of(each) == NUMBER for each in split(cell, SPACES))
    )
