"""From a line to its cells, and what kind of thing each cell holds."""

import csv
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from calibrant.readers.column_names import DAY, TIME, is_moment
from calibrant.readers.number_parser import is_number, marks_missing, without_symbol

SPACES = " "  # any run of white space
WIDE_SPACES = "  "  # two or more, so that a cell may hold one
DELIMITERS = (";", "\t", ",", "|")
SEPARATORS = (*DELIMITERS, SPACES, WIDE_SPACES)

NUMBER, MISSING, MOMENT, TEXT = "N", "M", "D", "T"

_COMMENT = re.compile(r"\s*(?:#[#!]*|@|%+|!|//|;+(?= )|\*(?= +[^\s\d*+.-]|\s*$))")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_BRACKETS = re.compile(r"\("), re.compile(r"\)")
# Full Fortran fields touch: an overflow's stars, or a minus sign that cannot be an exponent's.
_TOUCHING = re.compile(r"\*+|(?<=[\d.])(?=-\d*\.)|(?<=[ED][+-]\d\d)(?=\d{3})")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
_LONGEST_QUOTE = 50  # lines


class Word(NamedTuple):
    start: int
    end: int
    text: str


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncommented(line: str) -> str:
    """With spaces for its mark, so that nothing moves."""
    mark = _COMMENT.match(line)
    return " " * mark.end() + line[mark.end() :] if mark else line


def is_filler(line: str) -> bool:
    """A blank line, an empty row or a rule."""
    bare = line.strip(' \t,;|"\f')
    return not bare or _is_rule(bare)


def _is_rule(line: str) -> bool:
    return not line.strip(" \t|+:#!%;,-=_~─═┼*`") and bool(re.search(r"[-=_~─═`]{2}|\*{40}", line))


@lru_cache(maxsize=2**14)
def kind_of(cell: str) -> str:
    if is_number(cell):
        return NUMBER
    if marks_missing(cell):
        return MISSING
    if len(cell) < 60 and is_moment(cell):
        return MOMENT
    return NUMBER if len(cell) < 60 and without_symbol(cell)[1] else TEXT


def kinds_of(cells: Iterable[str]) -> str:
    return "".join(map(kind_of, cells))


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [word.text for word in values_in(line)]
    if separator == WIDE_SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == "|":
        line = line.strip().removeprefix("|")
    try:
        quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = next(quoted) if '"' in line else line.split(separator)
    except csv.Error:  # an open quote on a very long line
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str], fewest: int = 0) -> list[str]:
    """Without the empty cells that a separator at the end of each line gives."""
    end = len(cells)
    while end > fewest and not cells[end - 1]:
        end -= 1
    return cells[:end]


def words_in(line: str) -> list[Word]:
    return [Word(*m.span(), m[2] or m[1]) for m in _WORD.finditer(line.expandtabs())]


def phrases_in(line: str) -> list[Word]:
    return [Word(*m.span(), m[0]) for m in _PHRASE.finditer(line.replace("\t", " \t").expandtabs())]


def values_in(line: str) -> list[Word]:
    """A row's words, without the brackets around vectors, and with touching fields parted."""
    found: list[Word] = []
    opens, closes = ([m.start() for m in each.finditer(line)] for each in _BRACKETS)
    for word in words_in(line):
        if kind_of(word.text) != TEXT:
            found.append(word)
        elif word.text.upper() in ("AM", "PM") and found and TIME.fullmatch(found[-1].text):
            found[-1] = Word(found[-1].start, word.end, f"{found[-1].text} {word.text}")
        else:
            is_vector = bisect_left(opens, word.end) > bisect_left(closes, word.start)
            found += _parted(word, is_vector)
    return found


def _parted(word: Word, is_vector: bool) -> list[Word]:
    inner = (
        word.text.lstrip("([").rstrip(")],") if is_vector else word.text.lstrip("([").rstrip(")]")
    )
    if not inner.strip("|"):
        return []
    pieces = _TOUCHING.sub(r" \g<0> ", inner).split() if " " not in inner else [inner]
    if not all(kind_of(piece) in (NUMBER, MISSING) for piece in pieces):
        return [word]
    start, found = word.start + word.text.index(inner), []
    for piece in pieces:
        found.append(Word(start, start := start + len(piece), piece))
    return found


def with_whole_moments(words: Sequence[Word]) -> list[Word]:
    """With a date and the time after it as one cell."""
    found: list[Word] = []
    for word in words:
        if found and TIME.fullmatch(word.text) and DAY.fullmatch(found[-1].text):
            found[-1] = Word(found[-1].start, word.end, f"{found[-1].text} {word.text}")
        else:
            found.append(word)
    return found


def whole_rows(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A line break inside a quoted cell does not end the row. A quote never closed is a sign."""
    held: list[tuple[int, str]] = []
    for number, line in lines:
        if not held and not (line.count('"') % 2 and _OPEN_QUOTE.search(line)):
            yield number, line
            continue
        held.append((number, line))
        if len(held) > 1 and line.count('"') % 2:
            yield held[0][0], " ".join(text for _, text in held)
            held = []
        elif len(held) > _LONGEST_QUOTE:
            yield from held
            held = []
    yield from held
