"""Finding the rows of the tables in a file's first lines, with no regard to their names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from calibrant.readers.number_parser import read_number
from calibrant.readers.tables.splitting import (
    DELIMITERS,
    MISSING,
    MOMENT,
    NUMBER,
    TEXT,
    is_comment,
    is_filler,
    kinds_of,
    split,
    trimmed,
    uncommented,
)

Line = tuple[int, str]

_OPEN_BODIES = 12  # that a row may still belong to


@dataclass
class Body:
    """Rows of one shape. Other lines may stand between them."""

    separator: str
    first: int  # the index of its first row among the lines
    kinds: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    @cached_property
    def width(self) -> int:
        """Without the empty cells that every row ends in."""
        return max(len(trimmed(row)) for row in self.rows)

    @property
    def weight(self) -> float:
        """Its values, of which those among much text count for less."""
        kinds = self.kinds[: self.width]
        values = len(kinds) - kinds.count(TEXT)
        return len(self.rows) * values**2 / len(kinds)

    def takes(self, cells: list[str], kinds: str) -> bool:
        if len(kinds) != len(self.kinds) and not self._may_end_early(kinds):
            return False
        return kinds == self.kinds or all(
            a == b or MISSING in (a, b) for a, b in zip(kinds, self.kinds, strict=False)
        )

    def _may_end_early(self, kinds: str) -> bool:
        return (
            self.separator in DELIMITERS
            and len(self.rows) > 1
            and min(len(kinds), len(self.kinds)) > 1
        )

    def add(self, cells: list[str], kinds: str, line: str) -> None:
        self.rows.append(cells)
        self.lines.append(line)
        if MISSING in self.kinds or len(kinds) > len(self.kinds):
            known = (b if a == MISSING else a for a, b in zip(self.kinds, kinds, strict=False))
            self.kinds = "".join(known) + (self.kinds[len(kinds) :] or kinds[len(self.kinds) :])


def bodies_in(lines: Sequence[Line], separator: str, start: int, stop: int) -> list[Body]:
    bodies: list[Body] = []
    words: list[str] = []  # the line just before, if it had no number
    headers: dict[int, list[str]] = {}
    for index in range(start, stop):
        line = lines[index][1]
        if is_filler(line):
            continue
        cells = split(uncommented(line), separator)
        kinds = kinds_of(cells)
        if is_comment(line) or NUMBER not in kinds:
            words = trimmed(cells) if TEXT in kinds and not is_comment(line) else words
            continue
        body = next((b for b in reversed(bodies[-_OPEN_BODIES:]) if b.takes(cells, kinds)), None)
        if body is not None:
            # Words as wide as the row may head another table of the same shape.
            is_headed = len(words) == len(trimmed(cells)) > 1 and words != headers[body.first]
            if is_headed and not counts_on(body.rows[-2:], cells):
                body = None
        if body is None:
            bodies.append(body := Body(separator, index, kinds))
            headers[index] = words
        body.add(cells, kinds, line)
        words = []
    return bodies


def counts_on(latest: Sequence[Sequence[str]], cells: Sequence[str]) -> bool:
    """Whether the first column goes on from the latest rows, by no more than a few steps."""
    firsts = [row[0] for row in (*latest[-2:], cells)]
    try:
        *before, now = (read_number(cell, ".") for cell in firsts)
    except ValueError:
        return set(kinds_of(firsts)) == {MOMENT} and firsts[-1] > firsts[-2]
    if len(before) < 2:
        return now == before[0] + 1
    step = before[1] - before[0]
    return 0 < now - before[1] <= 3 * step or now == before[1] == before[0]
