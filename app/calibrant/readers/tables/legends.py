"""Names that are not laid out above their columns: legends, numbered lists and vectors."""

import re
from collections.abc import Iterator, Sequence

from calibrant.readers.tables.bodies import Line
from calibrant.readers.tables.splitting import is_comment

Tree = list["str | Tree"]

_LEGEND = re.compile(r'@\s*(?:s|legend\s+string\s+)(\d+)\s+(?:legend\s+)?"(.*)"')
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_PROBE = re.compile(r"#\s*(Probe \d+) \(")
_ITEM = re.compile(
    r"\W*(?:col(?:umn)?s?\.?\s*)?[#(\[]?(\d+)(?:-(\d\d?)(?=\s))?\s*"
    r"(?:[)\]]\s*[:=]?|-+>|[:=.-]|\s)\s*([\w(\[].*)",
    re.IGNORECASE,
)
_INLINE_ITEM = re.compile(r"(?<!\S)(?:[(\[](\d+)[)\]][:=]?|(\d+)[:=])\s*")
_LIST = re.compile(r"\W*(?:variables\s*=|fields\b:?|columns?\s*[:=]|names\s*[:=]|data:)", re.I)
_TOKEN = re.compile(r"[()]|[^\s(),](?:[^\s()]*[^\s(),])?")
_COMPONENTS = {2: "x y", 3: "x y z", 6: "xx xy xz yy yz zz", 9: "xx xy xz yx yy yz zx zy zz"}


def listed_names(above: Sequence[Line]) -> Iterator[tuple[list[str], list[Line]]]:
    """Each list of names in the lines above a table, with the lines that hold it."""
    yield from _grace(above)
    if probes := [(found[1], line) for line in above if (found := _PROBE.match(line[1]))]:
        yield ["Time", *(name for name, _ in probes)], [line for _, line in probes]
    yield from _numbered(above)
    for index, line in enumerate(above):
        marks = list(_INLINE_ITEM.finditer(line[1][:100_000]))
        if len(marks) > 1 and _count_up([int(m[1] or m[2]) for m in marks]):
            yield [n.strip(" \t,;") for n in _INLINE_ITEM.split(line[1])[3::3]], [line]
        elif opening := _LIST.match(line[1]):
            used = [line]
            while (
                index + len(used) < len(above) and above[index + len(used)][1].lstrip()[:1] == '"'
            ):
                used.append(above[index + len(used)])
            text = " ".join(each for _, each in used)[opening.end() :]
            yield _items(text), used


def _items(text: str) -> list[str]:
    if '"' in text:
        return re.findall(r'"([^"]*)"', text)
    return [name.strip() for name in (text.split(",") if "," in text else text.split())]


def _grace(above: Sequence[Line]) -> Iterator[tuple[list[str], list[Line]]]:
    """As GROMACS writes for the plotting program Grace."""
    legends = [(found[2], line) for line in above if (found := _LEGEND.match(line[1]))]
    axes = {found[1]: (found[2], line) for line in above if (found := _AXIS.match(line[1]))}
    if named := legends or ([axes["y"]] if "y" in axes else []):
        yield [axes.get("x", ("",))[0], *(name for name, _ in named)], [line for _, line in named]


def _numbered(above: Sequence[Line]) -> Iterator[tuple[list[str], list[Line]]]:
    """Comments such as `# Column 2: mass`."""
    items: list[tuple[int, str, Line]] = []
    for line in (*above, (0, "# 0 end")):
        if is_comment(line[1]) and (found := _ITEM.match(line[1][:500])):
            if not _count_up([*(n for n, _, _ in items), int(found[1])]):
                if len(items) > 1:
                    yield [name for _, name, _ in items], [each for _, _, each in items]
                items = []
            if items or int(found[1]) <= 1:
                name = re.split(r"\s{2,}|\t| [-:] ", found[3])[0].strip()
                numbers = range(int(found[1]), int(found[2] or found[1]) + 1)
                suffixes = [""] if len(numbers) == 1 else [f"_{n + 1}" for n in range(len(numbers))]
                items += [(n, name + s, line) for n, s in zip(numbers, suffixes, strict=True)]


def _count_up(numbers: Sequence[int]) -> bool:
    return numbers[0] <= 1 and list(numbers) == list(range(numbers[0], numbers[0] + len(numbers)))


def tree_of(text: str) -> Tree:
    """Words, with a list for each pair of brackets."""
    stack: list[Tree] = [[]]
    for token in _TOKEN.findall(text):
        if token == "(" and len(stack) < 10:
            stack.append([])
            stack[-2].append(stack[-1])
        elif token == ")" and len(stack) > 1:
            stack.pop()
        else:
            stack[-1].append(token)
    return stack[0]


def vector_names(names: Tree, row: Tree, prefix: str = "") -> list[str] | None:
    """A name for each number of a row with vectors. None unless the names account for them all."""
    groups: list[tuple[str, Tree | None]] = []
    for item in names:
        if isinstance(item, str):
            groups.append((item, None))
        elif groups and groups[-1][0] and groups[-1][1] is None and len(names) > len(row):
            groups[-1] = (groups[-1][0], item)  # forces(pressure viscous)
        else:
            groups.append(("", item))
    if len(groups) != len(row):
        return None
    found: list[str] = []
    for (name, inner), cell in zip(groups, row, strict=True):
        if isinstance(cell, str) or (len(cell) == 1 and isinstance(cell[0], str) and name):
            found.append(prefix + name)
            continue
        usual = _COMPONENTS.get(len(cell), " ".join(map(str, range(1, len(cell) + 1))))
        own = vector_names(inner or [*usual.split()], cell, f"{prefix}{name}_" if name else prefix)
        if own is None:
            return None
        found += own
    return found
