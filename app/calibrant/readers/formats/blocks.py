"""A log with a line or a block of lines for each step, and a name beside each number.

A line's *form* is its text without its numbers. Forms that come again and again make up a block.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from calibrant.readers.collector import Collector
from calibrant.readers.column_names import DAY, TIME, is_clock
from calibrant.readers.number_parser import read_many
from calibrant.readers.records import Records, Wanted, canonical, unreadable
from calibrant.readers.source import Source
from calibrant.readers.tables.alignment import names_over
from calibrant.readers.tables.bodies import Line
from calibrant.readers.tables.headers import are_units, numbered_repeats
from calibrant.readers.tables.search import opening_lines
from calibrant.readers.tables.splitting import phrases_in, uncommented
from calibrant.spec.model import FileOptions

Form = tuple[str, ...]  # the texts before each number; the first may include the line above

_VALUE = (
    r"[+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+(?![\d,])|\d+)(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
    r"|[+-]?(?i:nan|inf)\b|(?<=[=:])\s*\*{3,}"
)
_NUMBER = re.compile(rf"(?<![\w.+/^-])({_VALUE})(?!\d|\.\d|-\d+\b(?![.])|_)")
_MOMENT = re.compile(rf"\b(?:(?!\d+/\d+\b(?!/))(?:{DAY.pattern})|{TIME.pattern})\b", re.I)
_BREAK = re.compile(r"[,;|]|\s{2,}|\t|\s-\s|[:=]\s|^\s*[)\]]")
_SENTENCE = 6  # words, of which a name has fewer
_AT_ONCE = 5000  # blocks


def recognises(source: Source) -> bool:
    """It looks like any text, so the table's reader weighs one reading against the other."""
    return False


@dataclass(frozen=True)
class _Sighting:
    number: int
    form: Form
    cells: list[str]
    line: str
    words_above: str  # the latest line with no number, unless that holds only units
    heads_more: bool = False  # it is a second row of numbers under those words


def _sightings(lines: Iterable[Line]) -> Iterator[_Sighting]:
    words, is_next = "", False
    latest: Form | None = None  # the line before, if it was the first row under some words
    for number, line in lines:
        text = _MOMENT.sub("@", line) if ":" in line or line.count("-") > 1 else line
        pieces = _NUMBER.split(text[:10_000])
        if len(pieces) == 1:
            if any(map(str.isalpha, line)):
                words, is_next = words if is_next and are_units(line.split()) else line, True
            continue
        form = ["".join(piece.split()) for piece in pieces[:-1:2]]
        is_bare = not any(map(str.isalpha, "".join(pieces[::2])))
        if is_bare and is_next:
            form[0] = "\n" + "".join(words.split())
        if is_bare and not is_next and latest and len(form) == len(latest):
            yield _Sighting(number, latest, [], text, words, heads_more=True)
        latest = tuple(form) if is_bare and is_next else None
        if is_next or not is_bare:
            yield _Sighting(
                number, tuple(form), [cell.strip() for cell in pieces[1::2]], text, words
            )
        is_next = False


def _names_in(seen: _Sighting) -> list[str]:
    """Empty for a number with none."""
    found = list(_NUMBER.finditer(seen.line))
    if seen.form[0].startswith("\n"):
        return _from_above(seen, found) or [""] * len(found)
    gaps = [
        seen.line[a:b]
        for a, b in zip([0, *(m.end() for m in found)], (m.start() for m in found), strict=False)
    ]
    names = [_name_in(gap, follows=index > 0) for index, gap in enumerate(gaps)]
    if len(names) > 1 and names[0] and not any(names[1:]):
        columns = _from_above(seen, found) or [
            "xyz"[n] if len(names) == 3 and "(" in gaps[0] else "" for n in range(len(names))
        ]
        return [f"{names[0]} {column}" if column else "" for column in columns]
    return names


def _name_in(gap: str, follows: bool) -> str:
    if follows and not gap[:1].isspace():
        gap = re.sub(r"^/\d+|^[\w/%]+", "", gap)  # a unit, or the total in `3/10`
    gap = re.sub(r"(?: ?\.){3,}", " ", gap)  # dots that lead to the number
    words = _BREAK.split(uncommented(gap).rstrip(" \t=:|([@"))[-1].split()
    if follows and len(words) > 1 and gap[:2].strip() and are_units(words[:1]):
        words = words[1:]
    name = " ".join(words).strip("\"'@*>- ").lstrip("([{")
    return name if any(map(str.isalpha, name)) and len(words) <= _SENTENCE else ""


def _from_above(seen: _Sighting, found: Sequence[re.Match[str]]) -> list[str] | None:
    above = uncommented(seen.words_above)
    if "|" in above and above.count("|") == seen.line.count("|"):
        places = [seen.line.count("|", 0, match.start()) for match in found]
        return [above.split("|")[place].strip() * (places.count(place) == 1) for place in places]
    spans = [match.span() for match in found]
    label = [(len(seen.line) - len(seen.line.lstrip()), len(seen.line[: spans[0][0]].rstrip()))]
    label *= bool(seen.line[: spans[0][0]].strip())
    over = [word.text for word in names_over(above, label + spans) or ()][len(label) :]
    if over and all(over):
        return over
    readings = ([word.text for word in phrases_in(above)], above.split())
    return None if label else next((names for names in readings if len(names) == len(found)), None)


@dataclass(frozen=True)
class Pattern:
    names: dict[Form, list[str]]
    first: Form | None  # begins each block; None if the whole file is one
    clock: tuple[Form, int] | None
    weight: int  # the values that it accounts for among the first lines

    def found(self, wanted: Sequence[str]) -> int:
        own = {canonical(name) for names in self.names.values() for name in names}
        return len(own.intersection(map(canonical, wanted)))


def find_pattern(lines: Sequence[Line], wanted: Sequence[str]) -> Pattern | None:
    by_form: dict[Form, list[_Sighting]] = defaultdict(list)
    for seen in _sightings(lines):
        by_form[seen.form] += [seen] * (not seen.heads_more)
    keys = set(map(canonical, wanted))
    names = {form: _names_in(each[0]) for form, each in by_form.items() if len(each) > 1 or keys}
    asked = [form for form, own in names.items() if keys.intersection(map(canonical, own))]
    if asked and all(len(by_form[form]) == 1 for form in asked):
        once = {form: own for form, own in names.items() if len(by_form[form]) == 1}
        return Pattern(_distinct(once, by_form), None, None, 0)
    names = {form: own for form, own in names.items() if len(by_form[form]) > 1 and any(own)}
    if not names:
        return None
    clock = _clock(names, by_form)
    repeated = [form for form in asked if form in names] or list(names)
    usual = Counter(len(by_form[form]) for form in repeated).most_common(1)[0][0]
    marker = clock[0] if clock else next(f for f in repeated if len(by_form[f]) == usual)
    marks = [seen.number for seen in by_form[marker]]

    def between(form: Form) -> np.ndarray:
        return np.histogram([seen.number for seen in by_form[form]], [*marks, marks[-1]])[0][:-1]

    # What stands only before the first block, or after the last, is no part of one.
    names = {form: own for form, own in names.items() if form == marker or between(form).any()}
    before = marks[0] - (marks[1] - marks[0])
    steady = (
        form
        for form in names
        if (between(form) == 1).all() and len(by_form[form]) <= len(marks) + 1
    )
    first = min(
        steady,
        key=lambda f: next(s.number for s in by_form[f] if s.number > before),
        default=marker,
    )
    weight = sum(sum(map(bool, own)) * min(len(by_form[f]), len(marks)) for f, own in names.items())
    return Pattern(_distinct(names, by_form), first, clock, weight)


def _clock(
    names: dict[Form, list[str]], by_form: dict[Form, list[_Sighting]]
) -> tuple[Form, int] | None:
    """A number that is named for the time or the step, and mostly rises. The slowest wins."""
    found = []
    for form, own in names.items():
        for place, name in enumerate(own):
            words = name.split()
            timed = name and (
                is_clock(name) or is_clock(words[-1]) or (len(words) > 1 and is_clock(words[0]))
            )
            values = (
                read_many([seen.cells[place] for seen in by_form[form]], ".") if timed else None
            )
            if values is not None and np.mean(np.diff(values) > 0) >= 0.7:
                is_even = len(set(np.diff(values)[np.diff(values) > 0].round(9))) == 1
                found.append(
                    (
                        not is_even,
                        not is_clock(name),
                        -len(values),
                        by_form[form][0].number,
                        place,
                        form,
                    )
                )
    return (min(found)[-1], min(found)[-2]) if found else None


def _distinct(
    names: dict[Form, list[str]], by_form: dict[Form, list[_Sighting]]
) -> dict[Form, list[str]]:
    """A name that several lines have gets the words that tell its line from theirs."""
    owners: dict[str, list[Form]] = defaultdict(list)
    for form, own in names.items():
        for name in dict.fromkeys(filter(None, own)):
            owners[canonical(name)].append(form)
    words = {
        form: re.findall(r"[^\W\d][\w.-]*", _NUMBER.sub("", by_form[form][0].line))
        for form in names
    }

    def with_context(form: Form, name: str) -> str:
        rivals = [words[other] for other in owners.get(canonical(name), ()) if other != form]
        own = [word for word in words[form] if rivals and not any(word in each for each in rivals)]
        return " ".join([*own[-1:], name])

    flat = iter(
        numbered_repeats([with_context(f, name) for f, own in names.items() for name in own])
    )
    return {form: [next(flat) for _ in own] for form, own in names.items()}


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    pattern = find_pattern(opening_lines(source), wanted.names)
    return (
        Records(source.name) if pattern is None else read_blocks(source, pattern, wanted, options)
    )


def read_blocks(source: Source, pattern: Pattern, wanted: Wanted, options: FileOptions) -> Records:
    collector = Collector(source.name, wanted, options, "line")
    needed = {
        name: (form, place)
        for form, names in pattern.names.items()
        for place, name in enumerate(names)
        if collector.needs(name)
    }
    blocks = _Blocks(source, pattern)
    for some in _in_batches(blocks):
        cells = {
            name: [block[form].cells[place] if form in block else "" for block in some]
            for name, (form, place) in needed.items()
        }
        collector.add([min(seen.number for seen in block.values()) for block in some], cells)
    start = " ".join(blocks.opening.split())[:50]
    account = "Each number is named by the words beside it."
    account += f' A step begins at each line like "{start}".' * (pattern.first is not None)
    records = collector.records(source.finished).telling(
        f"{account} To read it another way, give a pattern."
    )
    twice = [
        n
        for n, (form, _) in needed.items()
        if form in blocks.twice and (n in wanted.required or not wanted.names)
    ]
    if twice:
        records = records.noting(
            f'In {source.name}, a step has several lines with "{twice[0]}". The last one counts. '
            "To "
            "take another, give a pattern."
        )
    asked = (n for n, (form, _) in needed.items() if form in blocks.tables)
    if name := next(
        (n for n in asked if not wanted.names or canonical(n) in map(canonical, wanted.names)), None
    ):
        raise unreadable(
            "repeated_iterations",
            f'{source.name} has a table for each step, with several rows for "{name}".',
            "Give a pattern that matches the row to read.",
        )
    if blocks.repeats:
        records = records.noting(
            f"In {source.name}, the block at line {blocks.repeats[0]} repeats the previous step, "
            "as a summary would. Such blocks are skipped. To read them, give a pattern."
        )
    return records


class _Blocks:
    def __init__(self, source: Source, pattern: Pattern) -> None:
        self._source, self._pattern = source, pattern
        self.opening = ""
        self.twice: set[Form] = set()
        self.tables: set[Form] = set()
        self.repeats: list[int] = []

    def __iter__(self) -> Iterator[dict[Form, _Sighting]]:
        pattern, latest = self._pattern, None
        for block in self._every():
            if pattern.clock is not None:
                if (timed := block.get(pattern.clock[0])) is None:
                    continue
                if latest == (latest := timed.cells[pattern.clock[1]]):
                    self.repeats.append(timed.number)
                    continue
            yield block

    def _every(self) -> Iterator[dict[Form, _Sighting]]:
        pattern, block = self._pattern, dict[Form, _Sighting]()
        clock = pattern.clock and pattern.clock[0]
        for seen in _sightings(self._source.lines()):
            if seen.heads_more:
                self.tables |= {seen.form}
                continue
            if seen.form == pattern.first or (seen.form == clock and clock in block):
                yield from [block] * bool(block and self.opening)
                block, self.opening = {}, self.opening or seen.line
            if seen.form in pattern.names:
                self.twice |= {seen.form} & block.keys()
                block[seen.form] = seen
        # A block of several lines may be half written.
        if block and (self._source.finished or len(pattern.names) == 1):
            yield block


def _in_batches(blocks: _Blocks) -> Iterator[list[dict[Form, _Sighting]]]:
    each = iter(blocks)
    while some := list(islice(each, _AT_ONCE)):
        yield some
