"""PEST instruction files, and reading by them. Each pass through them is one record."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.readers.number_parser import read_cell
from calibrant.readers.records import CutShort, Records, UnreadableOutput, Wanted
from calibrant.readers.text import decode, numbered_lines, read_bytes

Kind = Literal["advance", "marker", "whitespace", "tab", "fixed", "semi-fixed", "free"]

_FORMS: dict[Kind, str] = {
    "advance": r"l(?P<first>\d{1,9})",
    "whitespace": r"w",
    "tab": r"t(?P<first>\d{1,9})",
    "fixed": r"\[(?P<text>[^\]]+)\](?P<first>\d{1,9}):(?P<last>\d{1,9})",
    "semi-fixed": r"\((?P<text>[^)]+)\)(?P<first>\d{1,9}):(?P<last>\d{1,9})",
    "free": r"!(?P<text>[^!]+)!",
}
_PATTERNS = {kind: re.compile(form, re.IGNORECASE | re.ASCII) for kind, form in _FORMS.items()}
_INSTRUCTION = re.compile(r"![^!\s]+!|[^\s,!]+|!")
_WORD = re.compile(r"\S+")
_LARGEST = 2**26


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
    delimiters: str = ""  # that separate fields, as white space does

    @cached_property
    def observations(self) -> list[str]:
        return [i.observation for line in self.lines.values() for i in line if i.observation]


def read_instructions(path: Path, delimiters: str = "") -> Instructions:
    return parse_instructions(decode(read_bytes(path, _LARGEST)), str(path), delimiters)


@lru_cache(maxsize=1024)  # they are read again at every look at a run's output
def parse_instructions(text: str, source: str, delimiters: str = "") -> Instructions:
    first, *rest = text.partition("\x1a")[0].split("\n")
    opening = re.fullmatch(r"\s*[pj]if\s*([^\w\s\[\]()!:&])\s*", first, re.IGNORECASE)
    if not opening:
        raise InvalidInput(f'{source}, line 1, must be "pif" and a marker character, such as pif ~')
    lines: dict[int, list[Instruction]] = {}
    for number, line in enumerate(rest, 2):
        where, continued = f"{source}, line {number}", line.lstrip().startswith("&") and lines
        found = _parse_line(line.lstrip()[1:] if continued else line, opening[1], where)
        if continued:
            lines[next(reversed(lines))] += found
        elif found and found[0].kind not in ("advance", "marker"):
            raise InvalidInput(f"{where}, must start with a line advance, such as l1, or a marker.")
        elif found:
            lines[number] = found
    instructions = Instructions(source, lines, delimiters)
    names = [name.lower() for name in instructions.observations]
    if not names:
        raise InvalidInput(f"{source} reads no observation. Add one, such as l1 !delay!")
    if len(set(names)) < len(names):
        ((twice, _),) = Counter(names).most_common(1)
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
            found += [_parse_word(word, where) for word in _INSTRUCTION.findall(part)]
    return found


def _parse_word(word: str, where: str) -> Instruction:
    for kind, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(word):
            parts = match.groupdict()
            first = int(parts.get("first", 1))
            last = int(parts.get("last", first))
            if 1 <= first <= last:
                return Instruction(kind, parts.get("text", ""), first, last)
    raise InvalidInput(
        f'{where}: "{word}" is not an instruction. Use l1, w, t10, !name!, [name]1:9 or (name)1:9.'
    )


class _EndOfFile(Exception):
    pass


def read_by_instructions(
    text: str, source: str, wanted: Wanted, instructions: Instructions, once: bool
) -> Records:
    names = instructions.observations
    places = range(len(names)) if wanted.optional is None else wanted.select(names, source)
    columns = {names[place]: array("d") for place in places}
    cursor, count, used = _Cursor(numbered_lines(text, source), source, instructions), 0, 0
    while not (once and count):
        try:
            record = cursor.one_pass()
        except _EndOfFile:
            if count or not once:
                break
            raise cursor.fault("the file ends", CutShort) from None
        except UnreadableOutput:
            if count and not cursor.record and cursor.is_at_last_line():
                break  # a closing remark
            raise
        for name, values in columns.items():
            values.append(record[name])
        count, used = count + 1, cursor.number
    return Records(source, names, {name: np.array(v) for name, v in columns.items()}, count, used)


class _Cursor:
    def __init__(
        self, lines: Iterator[tuple[int, str]], source: str, instructions: Instructions
    ) -> None:
        self._lines, self._source, self._instructions = lines, source, instructions
        self.number, self._line, self._column, self._following = 0, "", 0, 0
        self.record: dict[str, float] = {}
        gap = r"\s" + re.escape(instructions.delimiters)
        self._free_number = re.compile(rf"[{gap},]*([^{gap},]+)")
        self._to_next_word = re.compile(rf"[^{gap}]*[{gap}]+(?=[^{gap}])")
        self._plan = [
            (number, steps, 1 + max(i for i, step in enumerate(steps) if step.kind != "free"))
            for number, steps in instructions.lines.items()
        ]

    def one_pass(self) -> dict[str, float]:
        self.record = {}
        for number, steps, words_from in self._plan:
            self._following = number
            done = self._find_markers(steps) if steps[0].kind == "marker" else 0
            for index in range(done, len(steps)):
                if index == words_from and self._read_words(steps[index:]):
                    break
                self._carry_out(steps[index], steps[index + 1 : index + 2])
        return self.record

    def _read_words(self, steps: list[Instruction]) -> bool:
        """The usual end of a line, free numbers alone, at one stroke. False if it needs care."""
        rest = self._line[self._column :]
        pairs = list(zip(steps, rest.replace(",", " ").split(), strict=False))
        try:
            values = {step.text: float(word) for step, word in pairs if step.observation}
        except ValueError:
            return False
        plain = len(pairs) == len(steps) and "_" not in rest and rest.isascii()
        plain = plain and not any(each in rest for each in self._instructions.delimiters)
        if plain := plain and math.isfinite(sum(values.values())):
            self.record |= values
        return plain

    def is_at_last_line(self) -> bool:
        return not any(line.strip() for _, line in self._lines)

    def fault(self, what: str, kind: type[UnreadableOutput] = UnreadableOutput) -> UnreadableOutput:
        return kind(
            f"{self._source}, line {self.number}: {what}, following line {self._following} of "
            f"{self._instructions.source}. Correct that instruction."
        )

    def _advance(self) -> None:
        if (entry := next(self._lines, None)) is None:
            raise _EndOfFile
        (self.number, self._line), self._column = entry, 0

    def _find_markers(self, steps: list[Instruction]) -> int:
        """Go to the next line that has all the markers with which `steps` begin."""
        count = next((i for i, step in enumerate(steps) if step.kind != "marker"), len(steps))
        self._advance()
        while not all(self._pass_marker(step.text) for step in steps[:count]):
            self._advance()
        return count

    def _pass_marker(self, marker: str) -> bool:
        found = self._line.find(marker, self._column)
        self._column = found + len(marker)
        return found >= 0

    def _carry_out(self, step: Instruction, after: list[Instruction]) -> None:
        if step.kind == "advance":
            for _ in range(step.first):
                self._advance()
        elif step.kind == "marker":
            if not self._pass_marker(step.text):
                raise self.fault(f'"{step.text}" is not on the rest of the line')
        elif step.kind == "whitespace":
            if not (gap := self._to_next_word.match(self._line, self._column)):
                raise self.fault("there is no further word")
            self._column = gap.end()
        elif step.kind == "tab":
            self._column = self._in_characters(step).first
        else:
            cell, self._column = self._cell(step, after)
            if step.observation:
                self.record[step.text] = self._number(cell, step)

    def _cell(self, step: Instruction, after: list[Instruction]) -> tuple[str, int]:
        line = self._line
        step = step if step.kind == "free" else self._in_characters(step)
        if step.kind == "fixed":
            self._refuse_to_cut(step)
            return line[step.first - 1 : step.last], step.last
        if step.kind == "semi-fixed":
            if word := self._word_in(step):
                return word[0], word.end()
        elif word := self._free_number.match(line, self._column):
            marker = after[0].text if after and after[0].kind == "marker" else None
            cut = line.find(marker, word.start(1) + 1) if marker else -1
            end = cut if 0 <= cut < word.end() else word.end()
            return line[word.start(1) : end], end
        raise self.fault(f'there is nothing to read for "{step.text}"')

    def _word_in(self, step: Instruction) -> re.Match[str] | None:
        word = next((w for w in _WORD.finditer(self._line) if w.end() >= step.first), None)
        return word if word and word.start() < step.last else None

    def _in_characters(self, step: Instruction) -> Instruction:
        """PEST counts bytes, in which a UTF-8 ° is two columns, and an editor counts characters.

        The text no longer shows its encoding, so the reading that finds a whole number is taken.
        """
        if self._line[: step.last].isascii():
            return step
        data = self._line.encode(errors="replace")
        first, last = (len(data[:n].decode(errors="ignore")) for n in (step.first, step.last))
        readings = [step, replace(step, first=max(first, 1), last=max(last, 1))]
        found = {text: each for each in reversed(readings) if (text := self._whole_number(each))}
        if len(found) == 1:
            return next(iter(found.values()))
        if step.kind == "tab" or not self._line[readings[1].first - 1 : step.last].strip():
            return step
        raise self.fault(
            f'the columns of "{step.text}" differ in bytes and in characters, and neither count '
            "alone gives a whole number"
        )

    def _whole_number(self, step: Instruction) -> str | None:
        """The number that a step would come to, unless it would cut into a word."""
        line = self._line
        if step.kind == "semi-fixed":
            text = word[0] if (word := self._word_in(step)) else ""
        else:
            start = step.first - (step.kind == "fixed")
            word = self._free_number.match(line, start)
            end = step.last if step.kind == "fixed" else word.end() if word else start
            cuts = (re.fullmatch(r"[\d.+-][\d.]", line[n - 1 : n + 1]) for n in (start, end) if n)
            text = "" if any(cuts) else line[start:end].strip()
        return text if re.fullmatch(r"[+-]?\.?\d[\d.eEdD+-]*", text) else None

    def _refuse_to_cut(self, step: Instruction) -> None:
        """Fields may touch, but a sign just outside one can only belong to its number."""
        inside, start = self._line[step.first - 1 : step.last], step.first - 1
        if not inside.strip():
            raise self.fault(f'columns {step.first} to {step.last} are empty for "{step.text}"')
        if start and inside[0] != " " and self._line[start - 1] == "-":
            raise self.fault(f'column {step.first} cuts the sign off "{step.text}"')
        if inside[-1] != " " and re.match(r"[eEdD][+-]?\d", self._line[step.last :]):
            raise self.fault(f'column {step.last} cuts the exponent off "{step.text}"')

    def _number(self, cell: str, step: Instruction) -> float:
        if "_" not in cell and cell.isascii():
            try:
                return value if math.isfinite(value := float(cell)) else math.nan
            except ValueError:
                pass
        try:
            return read_cell(cell, ".", "")
        except UnreadableOutput as error:
            what = f'"{cell.strip()[:40]}" is not a number for "{step.text}"'
            raise self.fault(what, type(error)) from None
