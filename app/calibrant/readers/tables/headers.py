"""Naming a table's columns. A header is accepted only if it accounts for every cell."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from calibrant.readers.column_names import DAY, is_clock
from calibrant.readers.records import canonical
from calibrant.readers.tables.alignment import Span, column_spans, names_over
from calibrant.readers.tables.bodies import Body, Line
from calibrant.readers.tables.layout import Layout
from calibrant.readers.tables.legends import Tree, listed_names, tree_of, vector_names
from calibrant.readers.tables.splitting import (
    DELIMITERS,
    MOMENT,
    NUMBER,
    SPACES,
    TEXT,
    WIDE_SPACES,
    Word,
    is_comment,
    is_filler,
    kinds_of,
    phrases_in,
    split,
    trimmed,
    uncommented,
    values_in,
    with_whole_moments,
    words_in,
)

_LINES_ABOVE = 12  # that may be the header, apart from comments that list the names
_STACKED = 3  # lines on either side of a header that may hold the rest of its names
_SAMPLE = 20  # rows
_BASE_UNIT = (
    r"[kcmµunMG]?(?:m|g|s|l|L|W|Wh|Nm|J|N|Pa|V|A|Hz|mol|bar|cal|eV|b)|ha|ft|in|ac|K"
    r"|[°º]?[CF]|deg ?[CFK]?"
    r"|h|hrs?|d|sec|secs|seconds|mins?|minutes|hours|days?|yrs?|years|rad|rpm|ppm|psia?|atm|veh"
    r"|cfs|cms|gpm|fps|tons?|t|lbs?|frac|none|mph|kph|degrees|%|1|kg[A-Z]|au|a\.u\."
)
_POWER = rf"(?:{_BASE_UNIT})(?:\^?-?\d)?"
_UNIT = re.compile(
    rf"[\[(<{{].*[\])>}}]|[-=_+]+|\d+[sdn]|{_POWER}(?:[-/*·. ]{_POWER}){{0,3}}|\w*[/^][\w/^]+"
)


class Merit(NamedTuple):
    """Among the headers of one table, the greatest wins."""

    is_a_list: bool = False  # such as legends, which name the columns outright
    is_not_units: bool = True
    is_unbroken: bool = True  # no row of another table stands between it and these rows
    is_exact: bool = True  # no row has to end early for it to fit
    is_aligned: bool = False
    has_a_clock: bool = False
    is_distinct: bool = True
    is_not_a_comment: bool = True
    nearness: int = 0  # 0 for the line just above the rows, and then less
    is_stacked: bool = False


@dataclass(frozen=True)
class Header:
    layout: Layout
    merit: Merit
    lines: tuple[int, ...]

    @property
    def is_convincing(self) -> bool:
        merit = self.merit
        return merit.is_a_list or merit.is_aligned or merit.has_a_clock or not merit.nearness


class Naming:
    """The ways to name one body's columns from the lines above it."""

    def __init__(self, lines: Sequence[Line], body: Body) -> None:
        self._lines, self._body = lines, body
        self._spaced = body.separator in (SPACES, WIDE_SPACES)
        self._kinds = body.kinds[: body.width]

    def headers(self) -> Iterator[Header]:
        if self._spaced and self._ends_a_row:
            return
        for index in self.above:
            yield from self.at(index)
        lines = self._lines[max(self._body.first - 1000, 0) : self._body.first]
        for names, used in listed_names(lines):
            if own := self._accounting(names):
                yield self._header(own, used, Merit(is_a_list=True), "the list on")

    @cached_property
    def above(self) -> list[int]:
        """The lines of words above the rows, the nearest first."""
        found: list[int] = []
        for index in range(self._body.first - 1, -1, -1):
            if len(found) == _LINES_ABOVE:
                break
            if any(map(str.isalpha, self._lines[index][1])):
                found.append(index)
        return found

    def at(self, index: int) -> Iterator[Header]:
        """The header on one line; and first, if more of its names stand beside it, all of them."""
        line = self._lines[index]
        names, aligned = self._names_on(line[1])
        if names and self._are_words(names) and not (self._spaced and _is_prose(names, aligned)):
            stacked, used = self._stacked(index, names)
            if stacked != names and (aligned or not self._spaced) and not self._takes_turns:
                yield self._header(
                    stacked, used, self._merit(index, stacked, aligned)._replace(is_stacked=True)
                )
            yield self._header(names, [line], self._merit(index, names, aligned))
        elif self._spaced and index == self.above[0] and not self._takes_turns:
            stacked, used = self._stacked(index, self._pieces(index, len(self._kinds)) or [])
            if len(used) > 1 and self._labels_alone_lack(stacked):
                yield self._header(stacked, used, self._merit(index, stacked, True))

    def is_above_units(self, header: Header) -> bool:
        between = (self._lines[index][1] for index in self.above[: -header.merit.nearness])
        return all(are_units(uncommented(line).split()) for line in between)

    def count_on(self, index: int) -> int:
        """Of the names on a line that looks like a header of this table. Otherwise 0."""
        text, separator = self._lines[index][1], self._body.separator
        names = trimmed(split(uncommented(text), separator))
        if len(names) < 2 or NUMBER in kinds_of(names) or is_comment(text):
            return 0
        near = abs(len(names) - self._body.width) <= max(2, self._body.width // 4)
        return len(names) * (separator in DELIMITERS or (near and any(map(is_clock, names))))

    def plain(self, names: Sequence[str], origin: str, first_line: int = 1) -> Layout:
        usual = next((row for row in self._readings if len(row) == len(names)), self._readings[0])
        spans = self._spans(len(names))
        return Layout(list(names), self._body.separator, first_line, [], origin, usual, spans)

    def _merit(self, index: int, names: list[str], aligned: bool) -> Merit:
        named = [name for name in names if name]
        return Merit(
            is_not_units=not are_units(named),
            is_unbroken=not any(map(self._is_a_row, range(index + 1, self._body.first))),
            is_exact=len(names) == self._body.width or self._spaced,
            is_aligned=aligned,
            has_a_clock=any(map(is_clock, named)),
            is_distinct=len(set(named)) == len(named),
            is_not_a_comment=not is_comment(self._lines[index][1]),
            nearness=-self.above.index(index),
        )

    def _is_a_row(self, index: int) -> bool:
        line = self._lines[index][1]
        kinds = kinds_of(split(line, self._body.separator))
        return not is_comment(line) and 2 * kinds.count(NUMBER) >= len(kinds) > 0

    def _header(
        self, names: list[str], used: Sequence[Line], merit: Merit, how: str = ""
    ) -> Header:
        first, last = min(used)[0], max(used)[0]
        span = f"line {first}" if first == last else f"lines {first} to {last}"
        origin = f"The names are from {how} {span}." if how else f"The header is {span}."
        layout = self.plain(names, origin, last + 1)
        spans = layout.spans
        if spans and not how and (over := names_over(uncommented(used[0][1]), spans)):
            wide = [(min(a, w.start), max(b, w.end)) for (a, b), w in zip(spans, over, strict=True)]
            spans = wide if all(a[1] <= b[0] for a, b in pairwise(wide)) else spans
        lines = [text for _, text in used]
        return Header(replace(layout, header=lines, spans=spans), merit, tuple(n for n, _ in used))

    def _are_words(self, names: list[str]) -> bool:
        """Keys may be numbers, but then the first name is unlike its column."""
        if "=" in names or any(name.endswith("=") for name in names):
            return False  # it gives settings
        kinds = kinds_of(name.rstrip(",:") for name in names if name)
        if kinds.count(TEXT) * 2 > len(kinds):
            return True
        keys = len(set(names)) == len(names) and kinds[:1] == TEXT
        return keys and self._kinds[0] != TEXT and (is_clock(names[0]) or kinds.count(TEXT) > 1)

    def _names_on(self, line: str) -> tuple[list[str] | None, bool]:
        """And whether they line up with the columns."""
        text = uncommented(line)
        if not self._spaced:
            names = self._delimited(line)
            if names is not None or self._body.separator != "\t":
                return names, False
        counted = next(filter(None, map(self._accounting, self._splits(text))), None)
        for width in dict.fromkeys([len(counted or self._kinds), *map(len, self._readings)]):
            over = names_over(text, self._spans(width))
            placed = [word.text for word in over or ()]
            if counted and not over and self._label_stands_bare(text, width):
                return None, False
            if counted and not (over and self._overrules_the_count(over, text, width)):
                return counted, bool(placed) and all(placed)
            if placed and self._labels_alone_lack(placed):
                return placed, True
            if counted:
                return None, False  # the count is right by chance
        if counted is None and self._has_row_labels(line):
            counted = self._accounting(["", *(word.text for word in words_in(text))])
        return counted, False

    def _label_stands_bare(self, text: str, width: int) -> bool:
        """Whether each row begins with the same word, and the header begins well after it."""
        spans, labels = self._spans(width), {row[0] for row in self._body.rows}
        start = len(text.expandtabs()) - len(text.expandtabs().lstrip())
        is_label = self._kinds[0] == TEXT and len(labels) == 1 < len(self._body.rows)
        return is_label and bool(spans) and start > spans[0][1] and "  " in text.strip()

    @cached_property
    def _takes_turns(self) -> bool:
        """Whether each row is followed by a line of other values, which has a header of its own."""
        after = self._body.first + 1
        is_other = after < len(self._lines) and self._lines[after][1] not in self._body.lines[:2]
        return is_other and len(self._body.rows) > 1 and self._is_a_row(after)

    @property
    def _ends_a_row(self) -> bool:
        """Whether these are second lines: each follows a line of other values."""
        own = set(self._body.lines)
        nearby = range(max(self._body.first, 1), min(self._body.first + 12, len(self._lines)))
        starts = [
            i for i in nearby if self._lines[i][1] in own and self._lines[i - 1][1] not in own
        ]
        return len(starts) > 1 and all(self._is_a_row(index - 1) for index in starts)

    def _overrules_the_count(self, over: list[Word], text: str, width: int) -> bool:
        """Some column has nothing above it, and it is a label or all other names are exact."""
        pairs = [pair for pair in zip(over, self._spans(width), strict=True) if pair[0].text]
        at_edges = all(word.end == end or word.start == start for word, (start, end) in pairs)
        is_label = not over[0].text and self._kinds[0] == TEXT
        return (at_edges or is_label) and 2 < len(pairs) < width and "  " in text.strip()

    def _delimited(self, line: str) -> list[str] | None:
        names, width = trimmed(split(uncommented(line), self._body.separator)), self._body.width
        if any(len(split(name, SPACES)) > 1 and name.startswith("(") for name in names):
            return None
        if len(names) == width - 1 and self._has_row_labels(line):
            return ["", *names]
        if len(names) > width > 1 and self._body.separator == "\t" and " " in "".join(names):
            return None
        # Rows may end early.
        is_near = len(names) > width > 1 and line == self._lines[self.above[0]][1]
        return names if len(names) == width or is_near else None

    def _has_row_labels(self, header: str) -> bool:
        """R writes the names of rows in quotes, with no name above them."""
        return (
            header.startswith('"')
            and all(line.startswith('"') for line in self._body.lines)
            and not self._body.lines[0].endswith('"')
        )

    def _splits(self, text: str) -> Iterator[list[str]]:
        """The ways to cut a line into names, the likeliest first."""
        text = text.strip()
        if text.startswith('("') and text.endswith(")"):
            text = text[1:-1]
        words = [word.text for word in words_in(text) if word.text != "|"]
        phrases = [word.text for word in phrases_in(text)]
        if self._vectors and (names := vector_names(tree_of(text), self._vectors)):
            yield names
        dated = next((i for i, c in enumerate(self._readings[0]) if DAY.fullmatch(c)), None)
        if dated is not None and not all(map(is_clock, words[dated : dated + 2])):
            yield phrases
        # A unit is no name, so a header must not need it to make up the count.
        yield (
            re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))*', text)
            if _has_units(words)
            else words
        )
        yield phrases
        yield from (split(text, each) for each in ("\t", ",", ";", "|") if each in text)
        yield words

    def _accounting(self, names: list[str]) -> list[str] | None:
        if any(len(names) == len(row) for row in self._readings):
            return [name.strip('"') for name in names]
        return vector_names([*names], self._vectors) if self._vectors else None

    def _labels_alone_lack(self, names: Sequence[str]) -> bool:
        """Whether each column has a name, but for row numbers, or labels at either end."""
        unnamed = next((place for place, name in enumerate(names) if name), 0)
        is_index = unnamed == 1 and all(row[0].isdecimal() for row in self._body.rows)
        labels = set(self._kinds[:unnamed]) <= {TEXT, MOMENT} or is_index
        end = len(self._kinds.rstrip(TEXT)) if len(names) == len(self._kinds) else len(names)
        return bool(names) and all(names[unnamed:end]) and labels

    def _stacked(self, index: int, names: list[str]) -> tuple[list[str], list[Line]]:
        """With the words that stand above and below them, but not the units."""
        used = [self._lines[index]]
        for step in (-1, 1):
            for other in range(index + step, index + step * (_STACKED + 1), step):
                if not (
                    0 <= other < self._body.first and (more := self._pieces(other, len(names)))
                ):
                    break
                shared = [(own, each) for own, each in zip(names, more, strict=True) if each]
                if are_units([each for _, each in shared]):
                    continue
                if are_units([own for own, _ in shared]):
                    names = [each or own for own, each in zip(names, more, strict=True)]
                elif self._spaced or len(set(names)) < len(names):
                    more = more if self._spaced or step > 0 else _filled_rightwards(more)
                    pairs = zip(*((more, names) if step < 0 else (names, more)), strict=True)
                    names = [" ".join(pair).strip() for pair in pairs]
                else:
                    break
                used.append(self._lines[other])
        return names, used

    def _pieces(self, index: int, width: int) -> list[str] | None:
        """What a line has above each column, if it may be part of a header."""
        text = uncommented(line := self._lines[index][1])
        if is_filler(line):
            return None
        if self._spaced:
            pieces = [word.text for word in names_over(text, self._spans(width)) or ()]
            # A sentence may line up by chance, but has no wide gaps.
            pieces = pieces if "  " in text.strip() or len(words_in(text)) == 1 else []
        else:
            pieces = trimmed(split(text, self._body.separator), width)
        is_row = NUMBER in kinds_of(pieces) and self._spaced
        return pieces if len(pieces) == width and any(pieces[1:]) and not is_row else None

    @cached_property
    def _vectors(self) -> Tree:
        tree = tree_of(self._body.lines[0]) if self._body.separator == SPACES else []
        return tree if any(isinstance(cell, list) for cell in tree) else []

    @cached_property
    def _words(self) -> list[list[list[Word]]]:
        """The sample's words; and then with each date joined to its time, if any has one."""
        cut = phrases_in if self._body.separator == WIDE_SPACES else values_in
        rows = [cut(line) for line in self._body.lines[:_SAMPLE]] if self._spaced else []
        joined = list(map(with_whole_moments, rows))
        return [rows] if joined == rows else [rows, joined]

    @cached_property
    def _readings(self) -> list[list[str]]:
        """The first row's cells, in each way that they may be counted."""
        if self._spaced:
            return [[word.text for word in rows[0]] for rows in self._words]
        return [trimmed(max(self._body.rows, key=len), self._body.width)]

    def _spans(self, width: int) -> list[Span]:
        alike = ([row for row in rows if len(row) == width] for rows in self._words)
        return column_spans(next(filter(None, alike), []))


def _is_prose(names: Sequence[str], aligned: bool) -> bool:
    """A sentence may have as many words as the rows have cells."""
    words = [word for name in names for word in name.split()]
    if any(len(name.split()) > 5 for name in names) or "=" in words:
        return True
    signs = [word for word in words if word in (":", "-->", "->", "=>") or word.endswith(":")]
    return not aligned and any(sign != words[0] for sign in signs)


def _has_units(words: Sequence[str]) -> bool:
    bracketed = [word[0] in "([" for word in words if word]
    return any(bracketed) and not bracketed[0]


def are_units(names: Sequence[str]) -> bool:
    units = [len(name) < 30 and bool(_UNIT.fullmatch(name)) for name in names if name]
    return sum(units) * 2 > len(units)


def _filled_rightwards(names: list[str]) -> list[str]:
    """A spreadsheet has a merged cell's text in the first of its columns."""
    filled = list(names)
    for place in range(1, len(filled)):
        filled[place] = filled[place] or filled[place - 1]
    return filled


def numbered_repeats(names: Sequence[str]) -> list[str]:
    """Names that read alike get _1, _2 and so on."""
    counts, seen = Counter(map(canonical, names)), Counter[str]()
    found = []
    for name, key in zip(names, map(canonical, names), strict=True):
        seen[key] += 1
        found.append(f"{name}_{seen[key]}" if key and counts[key] > 1 else name)
    return found
