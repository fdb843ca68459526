"""XML. One kind of element gives the rows, with its attributes, its children and its ancestors'.

A first pass surveys which elements repeat and which hold numbers. The second reads the rows.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from calibrant.readers.collector import Collector
from calibrant.readers.number_parser import is_number
from calibrant.readers.records import (
    DEEPEST_NESTING,
    MOST_COLUMNS,
    CutShort,
    Records,
    UnreadableOutput,
    Wanted,
    canonical,
    listing,
    too_many_columns,
    unreadable,
)
from calibrant.readers.source import Source
from calibrant.spec.model import FileOptions

Tags = tuple[str, ...]  # from the root
Field = tuple[Tags, str]  # an element, and an attribute or "" for its text

_OPENING = re.compile(r"<(\?xml|!--|!DOCTYPE|[A-Za-z_][\w:.-]*(\s+[\w:.-]+\s*=|\s*/?>\s*<))")
_ROWS_AT_ONCE = 20_000
_LONGEST_TEXT = 1000
_UNCLOSED = ("no element found", "unclosed token", "partial character", "unclosed CDATA section")


def recognises(source: Source) -> bool:
    opening = source.opening
    is_named = source.name.lower().removesuffix(".gz").endswith(".xml")
    return bool(_OPENING.match(opening)) or (is_named and opening.startswith("<"))


@dataclass
class _Element:
    tags: Tags
    line: int
    values: dict[str, str]  # its attributes, and once it has ended its text, under ""
    order: int  # among its parent's children of the same tag
    text: str = ""
    children: Counter[str] = field(default_factory=Counter)


def _walk(source: Source, on_end: Callable[[list[_Element]], None]) -> Iterator[None]:
    """Calls `on_end` with each element that ends, after its ancestors. Yields after each chunk."""
    parser, stack = expat.ParserCreate("utf-8"), [_Element((), 0, {}, 1)]

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(stack) > DEEPEST_NESTING:
            raise UnreadableOutput(
                f"{source.name} is nested more than {DEEPEST_NESTING} deep, which is the limit."
            )
        tag, parent = name.rpartition(":")[2], stack[-1]
        parent.children[tag] += 1
        if any(":" in key or key == "xmlns" for key in attributes):
            own = ((k, v) for k, v in attributes.items() if not k.startswith(("xmlns", "xsi:")))
            attributes = {key.rpartition(":")[2]: value for key, value in own}
        line = parser.CurrentLineNumber
        stack.append(_Element((*parent.tags, tag), line, attributes, parent.children[tag]))

    def end(name: str) -> None:
        if not (element := stack[-1]).children and (text := element.text.strip()):
            element.values[""] = text
        on_end(stack)
        stack.pop()

    def take_text(text: str) -> None:
        if not stack[-1].children and len(stack[-1].text) < _LONGEST_TEXT:
            stack[-1].text += text

    def refuse_entity(name: str, *details: object) -> None:
        raise UnreadableOutput(
            f'{source.name}, line {parser.CurrentLineNumber}, has the entity "{name}". Entities '
            "can name other files or fill the memory, so they are refused. Write the values out."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = take_text, True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        begun = False
        for chunk in source.chunks():
            parser.Parse((chunk if begun else chunk.lstrip(" \t\n")).encode())
            begun = begun or bool(chunk.strip())
            yield
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        why = expat.ErrorString(error.code)
        if source.finished or why not in _UNCLOSED:
            cure = "It ends too soon." if why in _UNCLOSED else "Check that this is the right file."
            raise (CutShort if why in _UNCLOSED else UnreadableOutput)(
                f"{source.name}, line {error.lineno}, is not valid XML: {why}. {cure}"
            ) from None
    yield


class _Survey:
    def __init__(self, source: Source) -> None:
        self.repeated: set[Tags] = set()
        self.numeric: dict[Field, bool] = {}
        self.counts = Counter[Tags]()
        self._source = source.name
        for _ in _walk(source, self._note):
            pass

    def _note(self, stack: list[_Element]) -> None:
        element = stack[-1]
        self.counts[tags := element.tags] += 1
        if element.order == 2:
            self.repeated.add(tags)
        for name, value in element.values.items():
            if not self.numeric.get((tags, name)):
                self.numeric[tags, name] = is_number(value.strip())
        if len(self.numeric) + len(self.counts) > 2 * MOST_COLUMNS:
            raise too_many_columns(self._source)

    def row_of(self, tags: Tags) -> Tags:
        """The nearest element, from this one up, that repeats. Otherwise the root."""
        return next(
            (tags[:n] for n in range(len(tags), 0, -1) if tags[:n] in self.repeated), tags[:1]
        )

    def fields_of(self, row: Tags) -> list[Field]:
        """Those that have one value for each such element, the outermost first."""
        own = (f for f in self.numeric if row[: len(above := self.row_of(f[0]))] == above)
        return sorted(own, key=lambda f: (len(self.row_of(f[0])), len(f[0])))


def _spellings(own: Field) -> list[str]:
    """From the shortest: `speed`, `edge.speed`, `interval.edge.speed`."""
    parts = [*own[0], own[1]] if own[1] else own[0]
    return [".".join(parts[-n:]) for n in range(1, len(parts) + 1)]


def _row_element(survey: _Survey, source: str, wanted: Wanted, options: FileOptions) -> Tags | None:
    if options.path:
        given = tuple(canonical(tag) for tag in re.split(r"[/.]", options.path) if tag)
        for tags in survey.counts:
            if tuple(map(canonical, tags[-len(given) :])) == given:
                return tags
        have = listing(dict.fromkeys(tags[-1] for tags in survey.counts))
        problem = f'{source} has no element "{options.path}" (it has: {have}).'
        raise unreadable("unknown_name", problem, f"Correct {options.setting('path')}.")
    asked = set(map(canonical, [*wanted.names, *(options.where or ())]))
    metrics = set(map(canonical, [*wanted.required, *wanted.series]))
    holders = {
        own: names
        for own in survey.numeric
        if (names := asked.intersection(map(canonical, _spellings(own))))
    }
    if metrics and not any(names & metrics for names in holders.values()):
        holders = {}
    holders = holders or {own: set() for own, numeric in survey.numeric.items() if numeric}

    def merit(row: Tags) -> tuple[int, int, int]:
        reached = [own for own in survey.fields_of(row) if own in holders]
        found = set[str]().union(*map(holders.__getitem__, reached))
        values = sum(survey.counts[tags] for tags, _ in reached if survey.row_of(tags) == row)
        return len(found), -len(row) if found else 0, values

    rows = dict.fromkeys(survey.row_of(tags) for tags, _ in holders)
    best = max(rows, key=merit, default=None)
    rivals = [row for row in rows if best and merit(row)[:2] == merit(best)[:2]]
    if len(rivals) > 1 and any(names & metrics for names in holders.values()):
        raise unreadable(
            "duplicate_columns",
            f"{source} has these names in several elements: {listing(map('/'.join, rivals))}.",
            f"Choose one, as in {options.setting('path', '/'.join(rivals[0][-2:]))}.",
        )
    return best


def _names(fields: list[Field], asked: set[str], survey: _Survey) -> dict[Field, str]:
    """The shortest spelling that is asked for, or else that is free."""
    holders = {tags for tags, name in fields if canonical(name or tags[-1]) in asked}

    def claim(own: Field) -> tuple[int, int]:
        together = sum(canonical(n or t[-1]) in asked for t, n in fields if t == own[0])
        return len(survey.row_of(own[0])), together if own[0] in holders else 0

    names, claims = {}, {own: claim(own) for own in fields}
    for own in fields:
        spellings = _spellings(own)
        free = (
            each
            for each in spellings
            if not any(
                o != own and each in _spellings(o) and claims[o] >= claims[own] for o in fields
            )
        )
        requested = (each for each in spellings[1:] if canonical(each) in asked)
        names[own] = next(requested, None) or next(free, spellings[-1])
    return names


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    survey = _Survey(source)
    if (row := _row_element(survey, source.name, wanted, options)) is None:
        return Records(source.name, [_spellings(own)[0] for own in survey.numeric])
    survey.repeated.add(row)
    fields = survey.fields_of(row)
    if len(fields) > 2000:
        raise UnreadableOutput(
            f"{source.name} has over 2,000 values for each <{row[-1]}>. "
            f"Set {options.setting('path')}."
        )
    names = _names(fields, set(map(canonical, [*wanted.names, *(options.where or ())])), survey)
    # An ancestor that repeats, and has nothing to say which one it is, is numbered.
    bare = [
        row[:n]
        for n in range(1, len(row))
        if row[:n] in survey.repeated
        and not any(survey.row_of(tags) == row[:n] for tags, _ in fields)
    ]
    collector = Collector(source.name, wanted, options, "line")
    names = {(tags, "#"): tags[-1] for tags in bare} | names
    names = {own: name for own, name in names.items() if collector.needs(name)}
    _read_rows(source, survey, row, names, collector)
    others = dict.fromkeys(
        t[-1] for (t, n), numeric in survey.numeric.items() if numeric and (t, n) not in fields
    )
    passed = f" Skipped {listing(others)}; {options.setting('path')} chooses another element."
    account = f"Each <{row[-1]}> is a row.{passed * bool(others)}"
    return collector.records(source.finished).telling(account)


def _read_rows(
    source: Source, survey: _Survey, row: Tags, names: dict[Field, str], collector: Collector
) -> None:
    owners = {tags: survey.row_of(tags) for tags, _ in names}
    # By the depth of the element that they belong to: the values of children that have ended.
    ended: dict[int, dict[Field, str]] = {}
    lines: list[int] = []
    block: dict[str, list[str]] = {name: [] for name in names.values()}

    def on_end(stack: list[_Element]) -> None:
        tags = stack[-1].tags
        if tags == row:
            lines.append(stack[-1].line)
            for (own, name), column in names.items():
                if own == row[: len(own)]:
                    element = stack[len(own)]
                    cell = str(element.order) if name == "#" else element.values.get(name, "")
                else:
                    cell = ended.get(len(owners[own]), {}).get((own, name), "")
                block[column].append(cell)
        elif tags in owners and tags != row[: len(tags)]:
            values = {(tags, name): value for name, value in stack[-1].values.items()}
            ended.setdefault(len(owners[tags]), {}).update(values)
        if tags == row[: len(tags)]:
            ended.pop(len(tags), None)

    def hand_over() -> None:
        collector.add(lines, block)
        lines.clear()
        for cells in block.values():
            cells.clear()

    for _ in _walk(source, on_end):
        if len(lines) >= _ROWS_AT_ONCE:
            hand_over()
    hand_over()
