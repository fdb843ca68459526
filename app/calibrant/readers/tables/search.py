"""Choosing the table to read, among all that a file's first lines may hold."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from calibrant.readers.records import canonical, unreadable
from calibrant.readers.source import Source
from calibrant.readers.tables.bodies import Body, Line, bodies_in
from calibrant.readers.tables.headers import Header, Naming
from calibrant.readers.tables.layout import Layout
from calibrant.readers.tables.splitting import (
    DELIMITERS,
    NUMBER,
    SEPARATORS,
    SPACES,
    WIDE_SPACES,
    kinds_of,
    split,
    trimmed,
    uncommented,
    whole_rows,
)
from calibrant.spec.model import FileOptions

HEADER_WITHIN = 2000  # lines

_ENOUGH_ROWS, _ENOUGH_TEXT = 300, 100_000  # to see which table is the main one
_MOST_TEXT = 8_000_000
_MOST_BODIES = 8  # of each separator, whose headers are sought
_HEADED = 4  # how much more a table with a header counts
_MOSTLY_DIGITS = re.compile(r"\W*\d")


@dataclass(frozen=True)
class _Table:
    naming: Naming
    body: Body
    header: Header | None
    found: int  # of the wanted names

    @property
    def merit(self) -> tuple[int, float, int]:
        return self.found, self.body.weight * (_HEADED if self.header else 1), -self.body.first


def opening_lines(source: Source) -> list[Line]:
    lines, size = [], 0
    for line in islice(whole_rows(source.lines()), HEADER_WITHIN + _ENOUGH_ROWS):
        lines.append(line)
        if (size := size + len(line[1])) > _MOST_TEXT:
            break
    return lines


def find_table(
    lines: Sequence[Line], source: str, wanted: Sequence[str], options: FileOptions
) -> Layout | None:
    """The table that has most of the `wanted` names, and otherwise most values."""
    keys = set(map(canonical, wanted))
    tables: list[_Table] = []
    for start, stop in _windows(lines, keys, options):
        tables += _tables_in(lines, start, stop, keys, options)
        if max((table.found for table in tables), default=0) == len(keys) and tables:
            break
    best = max(tables, key=lambda table: table.merit, default=None)
    if options.columns:
        return _as_named(lines, tables, options)
    if options.header_line:
        best = min(tables, key=lambda t: (not t.header, t.body.first, -t.body.weight), default=None)
        return _at_line(lines, best, source, options) if best else None
    guesses = options.header_line is None
    named = (
        header_with(lines, wanted, options.separator)
        if guesses and not (best and best.found)
        else None
    )
    if named and (best is None or _overrules(named, best, lines)):
        # A header with no rows as yet, or with rows that do not fit it.
        if (
            best
            and named.first_line <= lines[best.body.first][0]
            and len(named.names) != best.body.width
        ):
            raise _mismatch(
                source, named.first_line - 1, len(named.names), best.body.width, options
            )
        return named
    if best is None:
        return None
    numbered = [f"column{n + 1}" for n in range(best.body.width)]
    if keys and keys <= set(numbered) and not best.found:
        return best.naming.plain(numbered, "Its columns are asked for by their numbers.")
    if guesses and (misfit := _misfit_header(best)):
        raise _mismatch(source, lines[misfit[0]][0], misfit[1], best.body.width, options)
    if best.header is None:
        return best.naming.plain(numbered, "It has no header, so its columns are numbered.")
    return _first_part(best, best.header.layout, tables)


def _first_part(best: _Table, layout: Layout, tables: Sequence[_Table]) -> Layout:
    """A header that is written again, even with other columns, goes on with the same table."""
    names = set(map(canonical, layout.names))
    for table in sorted(tables, key=lambda table: table.body.first):
        if (
            table.header
            and table.body.separator == best.body.separator
            and table.found == best.found
        ):
            own = set(map(canonical, table.header.layout.names))
            if table.body.first < best.body.first and len(own & names) > max(len(own) / 2, 1):
                return (
                    table.header.layout if table.header.layout.header != layout.header else layout
                )
    return layout


def header_with(
    lines: Sequence[Line], wanted: Sequence[str], separator: str | None = None
) -> Layout | None:
    """The line that has most of the `wanted` names as whole cells, whatever follows it."""
    keys = set(map(canonical, wanted))
    best, best_merit = None, (0, 0)
    for number, line in lines:
        if not any(map(canonical(line).__contains__, keys)):
            continue
        for each in [separator] if separator else SEPARATORS:
            names = trimmed(split(uncommented(line), each))
            merit = len(keys.intersection(map(canonical, names))), -len(names)
            if merit[0] and (best is None or merit > best_merit):
                origin = f"The header is line {number}."
                best, best_merit = Layout(names, each, number + 1, [line], origin), merit
    return best


def _overrules(named: Layout, best: _Table, lines: Sequence[Line]) -> bool:
    """A name among numbers, as in `delay 12`, heads nothing."""
    is_below = named.first_line > lines[best.body.first][0]
    return NUMBER not in kinds_of(named.names) and (best.header is None or is_below)


def _windows(
    lines: Sequence[Line], keys: set[str], options: FileOptions
) -> Iterator[tuple[int, int]]:
    """The first lines, and then those from each later one that may name the wanted columns."""
    given = options.header_line or 0
    start = next((i for i, (number, _) in enumerate(lines) if number > given), len(lines))
    for _ in range(10):
        stop, rows, size = start, 0, 0
        while stop < len(lines) and rows < _ENOUGH_ROWS and (size < _ENOUGH_TEXT or rows < 4):
            is_row = bool(_MOSTLY_DIGITS.match(line := lines[stop][1])) or len(line) > 1000
            stop, rows, size = stop + 1, rows + is_row, size + len(line) * is_row
        yield start, stop
        later = (
            i for i in range(stop - 1, len(lines)) if any(k in canonical(lines[i][1]) for k in keys)
        )
        if given or stop == len(lines) or (start := next(later, -1)) < 0:
            return


def _tables_in(
    lines: Sequence[Line], start: int, stop: int, keys: set[str], options: FileOptions
) -> Iterator[_Table]:
    text = "\n".join(line for _, line in lines[start:stop])
    given = options.separator and (
        [SPACES, WIDE_SPACES] if options.separator == " " else [options.separator]
    )
    # With no semicolon, a semicolon gives a table of one column.
    present = [each for each in SEPARATORS if each in text or each == ";"]
    for separator in given or present:
        bodies = bodies_in(lines, separator, start, stop)
        if options.header_line:
            bodies = bodies[:3]
        heaviest = sorted(bodies, key=lambda body: -body.weight)[:_MOST_BODIES]
        for body in bodies:
            if any(body is each for each in heaviest) or _follows_a_name(lines, body, keys):
                yield _best_of(lines, body, keys, options)


def _follows_a_name(lines: Sequence[Line], body: Body, keys: set[str]) -> bool:
    near = lines[max(body.first - 3, 0) : body.first]
    return any(key in canonical(line) for _, line in near for key in keys)


def _best_of(lines: Sequence[Line], body: Body, keys: set[str], options: FileOptions) -> _Table:
    naming = Naming(lines, body)
    headers = [] if options.header_line == 0 or options.columns else list(naming.headers())
    if options.header_line:
        own = [h for i in naming.above if lines[i][0] == options.header_line for h in naming.at(i)]
        headers = [header for header in own if len(header.lines) == 1]
        if not all(all(header.layout.names) for header in headers):
            headers = own  # the lines beside it may name the other columns

    def found(header: Header) -> int:
        return len(keys.intersection(map(canonical, header.layout.names)))

    if body.separator not in DELIMITERS and not options.header_line:
        # Words that neither line up nor stand next to the rows fit by chance.
        headers = [h for h in headers if h.is_convincing or found(h) or naming.is_above_units(h)]
    best = max(headers, key=lambda header: (found(header), header.merit), default=None)
    return _Table(naming, body, best, found(best) if best else 0)


def _as_named(lines: Sequence[Line], tables: Sequence[_Table], options: FileOptions) -> Layout:
    names, origin = options.columns or (), f"The names are from {options.setting('columns')}."
    first_line = (options.header_line or 0) + 1
    layouts = [(table.naming.plain(names, origin, first_line), table.body) for table in tables]
    if not layouts:
        return Layout(list(names), options.separator or SPACES, first_line, origin=origin)
    most = max(body.weight for _, body in layouts)
    return max(
        layouts,
        key=lambda each: (
            len(each[0].usual) == len(names) and each[1].weight * 4 >= most,
            each[1].weight,
        ),
    )[0]


def _at_line(lines: Sequence[Line], best: _Table, source: str, options: FileOptions) -> Layout:
    if best.header is not None:
        return best.header.layout
    number = options.header_line or 0
    line = next((text for own, text in lines if own == number), "")
    names = trimmed(split(uncommented(line), best.body.separator))
    if len(names) != best.body.width:
        raise _mismatch(source, number, len(names), best.body.width, options)
    layout = best.naming.plain(names, f"The header is line {number}.", number + 1)
    return replace(layout, header=[line])


def _misfit_header(table: _Table) -> tuple[int, int] | None:
    """The index and count of names of a line that has the look of this table's header.

    It must not be skipped for not fitting, in favour of none or of a line that fits by chance.
    """
    if table.found or not table.naming.above or (table.header and table.header.is_convincing):
        return None
    count = table.naming.count_on(index := table.naming.above[0])
    return (index, count) if count not in (0, table.body.width) else None


def _mismatch(source: str, line: int, names: int, cells: int, options: FileOptions) -> Exception:
    return unreadable(
        "bad_header",
        f"{source}, line {line}, has {names} names, and the rows below it have {cells} cells. "
        "The names cannot be matched to the columns.",
        f"Give a name for each cell in {options.setting('columns')}. If the header is another "
        f"line, or 0 for none, set {options.setting('header_line')}.",
    )
