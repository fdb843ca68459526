"""PEST instruction files: what they say. `pest_reader` carries them out."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from calibrant.errors import InvalidInput
from calibrant.files.text import LARGEST_DEFINITION, decode, read_bytes

Kind = Literal["advance", "marker", "whitespace", "tab", "fixed", "semi-fixed", "free"]

_FORMS: dict[Kind, str] = {
    "advance": r"l(?P<first>\d{1,9})",
    "whitespace": r"w",
    "tab": r"t(?P<first>\d{1,9})",
    "fixed": r"\[(?P<text>[^\]]+)\](?P<first>\d{1,9}):(?P<last>\d{1,9})",
    "semi-fixed": r"\((?P<text>[^)]+)\)(?P<first>\d{1,9}):(?P<last>\d{1,9})",
    "free": r"!(?P<text>[^!]+)!",
}


@dataclass(frozen=True)
class Instruction:
    kind: Kind
    text: str = ""  # a marker, or an observation's name
    first: int = 0  # columns count from 1
    last: int = 0

    @cached_property
    def observation(self) -> str | None:
        reads = self.kind in ("fixed", "semi-fixed", "free") and self.text.lower() != "dum"
        return self.text if reads else None


@dataclass(frozen=True)
class Instructions:
    source: str
    lines: dict[int, list[Instruction]]  # by line number; each starts by moving to another line

    @property
    def observations(self) -> list[str]:
        return [i.observation for line in self.lines.values() for i in line if i.observation]


def read_instructions(path: Path) -> Instructions:
    return parse_instructions(decode(read_bytes(path, LARGEST_DEFINITION)), str(path))


def parse_instructions(text: str, source: str) -> Instructions:
    first, *rest = text.split("\n")
    opening = re.fullmatch(r"\s*[pj]if\s*([^\w\s\[\]()!:&])\s*", first, re.IGNORECASE)
    if not opening:
        raise InvalidInput(f'{source}, line 1, must be "pif" and a marker character, such as pif ~')
    lines: dict[int, list[Instruction]] = {}
    for number, line in enumerate(rest, 2):
        where, continued = f"{source}, line {number}", line.lstrip().startswith("&") and lines
        found = _parse_line(line.lstrip()[1:] if continued else line, opening[1], where)
        if continued:
            lines[max(lines)] += found
        elif found and found[0].kind not in ("advance", "marker"):
            raise InvalidInput(f"{where}, must start with a line advance, such as l1, or a marker.")
        elif found:
            lines[number] = found
    instructions = Instructions(source, lines)
    names = [name.lower() for name in instructions.observations]
    if not names:
        raise InvalidInput(f"{source} reads no observation. Add one, such as l1 !delay!")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InvalidInput(f'{source} reads "{twice}" twice. Name one of them dum.')
    return instructions


def _parse_line(line: str, delimiter: str, where: str) -> list[Instruction]:
    parts, found = line.split(delimiter), []
    if len(parts) % 2 == 0 or "" in parts[1::2]:
        raise InvalidInput(
            f"{where}, has an empty or open marker. Write {delimiter}text{delimiter}"
        )
    for index, part in enumerate(parts):
        if index % 2:
            found.append(Instruction("marker", part))
        else:
            found += [_parse_word(word, where) for word in re.findall(r"![^!\s]+!|[^\s,]+", part)]
    return found


def _parse_word(word: str, where: str) -> Instruction:
    for kind, form in _FORMS.items():
        if match := re.fullmatch(form, word, re.IGNORECASE | re.ASCII):
            parts = match.groupdict()
            first = int(parts.get("first", 1))
            last = int(parts.get("last", first))
            if 1 <= first <= last:
                return Instruction(kind, parts.get("text", ""), first, last)
    raise InvalidInput(
        f'{where}: "{word}" is not an instruction. Use l1, w, t10, !name!, [name]1:9 or (name)1:9.'
    )
