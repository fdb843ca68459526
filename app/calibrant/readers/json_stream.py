"""Walking a JSON document of any size. Long lists are decoded a batch of items at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any, NoReturn

from calibrant.readers.records import DEEPEST_NESTING, CutShort, UnreadableOutput
from calibrant.readers.source import Source

Batches = Iterator[list[Any]]

_DECODER = json.JSONDecoder(parse_int=float)
_SPACE = re.compile(r"\s*")
_WINDOW = 2**18  # characters that are decoded at once


def too_deep(source: str) -> UnreadableOutput:
    return UnreadableOutput(
        f"{source} is nested more than {DEEPEST_NESTING} deep, which is the limit."
    )


def not_json(source: str, line: int, why: str) -> UnreadableOutput:
    return UnreadableOutput(
        f"{source}, line {line}, is not valid JSON: {why}. If the file is something else, set its "
        'format to "table", "json" or "jsonl".'
    )


def decode(text: str, source: str, line: int) -> Any:
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise too_deep(source) from None
    except json.JSONDecodeError as error:
        raise not_json(source, line + error.lineno - 1, error.msg) from None


class Document:
    def __init__(self, source: Source) -> None:
        self._name, self._chunks = source.name, source.chunks()
        self._text, self._at, self._line = "", 0, 1

    def leaves(self) -> Iterator[tuple[str, Any]]:
        """By their dotted paths. A list comes as batches, to be used up before the next leaf."""
        yield from self._leaves("", 0)
        if self._peek():
            self._fail("Extra data")

    def _leaves(self, path: str, depth: int) -> Iterator[tuple[str, Any]]:
        if depth > DEEPEST_NESTING:
            raise too_deep(self._name)
        if self._take("["):
            yield path, (batches := self._batches())
            for _ in batches:
                pass
        elif not self._take("{"):
            yield path, self._value()
        elif not self._take("}"):
            while True:
                if self._peek() != '"':
                    self._fail("Expecting property name enclosed in double quotes")
                key = self._value()
                if not self._take(":"):
                    self._fail("Expecting ':' delimiter")
                yield from self._leaves(f"{path}.{key}" if depth else key, depth + 1)
                if self._ends("}"):
                    return

    def _batches(self) -> Batches:
        if self._take("]"):
            return
        while True:
            yield self._several() or [self._value()]
            if self._ends("]"):
                return

    def _several(self) -> list[Any]:
        """The items up to a comma, if that proves to stand between two of them."""
        closer = {"{": "}", "[": "]"}.get(self._peek())
        self._fill(_WINDOW)
        window = self._text[self._at : self._at + _WINDOW]
        cut = len(window)
        for _ in range(3):
            cut = window.rfind(closer, 0, cut - 1) + 1 if closer else window.rfind(",", 0, cut)
            if cut <= 0:
                break
            try:
                items, end = _DECODER.raw_decode(f"[{window[:cut]}]")
            except (json.JSONDecodeError, RecursionError):
                continue
            self._at += end - 2
            return list(items)
        return self._one_by_one(self._at + len(window) // 2)

    def _one_by_one(self, until: int) -> list[Any]:
        """So that a list whose items cannot be cut apart is not tried again for each."""
        items, text = [self._value()], self._text
        while self._text is text and self._at < until and self._take(","):
            items.append(self._value())
        return items

    def _value(self) -> Any:
        self._peek()
        size = 1000
        while True:
            is_all = not self._fill(size)
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
                if is_all or end < len(self._text) - 2:  # a number may go on
                    self._at = end
                    return value
            except RecursionError:
                raise too_deep(self._name) from None
            except json.JSONDecodeError as error:
                unclosed = error.pos > len(self._text) - 20 or error.msg.startswith("Unterminated")
                if is_all or not unclosed:
                    self._at = error.pos
                    self._fail(error.msg)
            size = 2 * (len(self._text) - self._at) + 1

    def _ends(self, closer: str) -> bool:
        if not (ends := self._take(closer)) and not self._take(","):
            self._fail("Expecting ',' delimiter")
        return ends

    def _take(self, mark: str) -> bool:
        found = self._peek() == mark
        self._at += found
        return found

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._at)
            self._at = space.end() if space else self._at
            if self._at < len(self._text) or not self._fill(1):
                return self._text[self._at : self._at + 1]

    def _fill(self, size: int) -> bool:
        """Whether so many characters are at hand."""
        if (have := len(self._text) - self._at) >= size:
            return True
        parts = [self._text[self._at :]]
        for chunk in self._chunks:
            parts.append(chunk)
            if (have := have + len(chunk)) >= size:
                break
        if len(parts) > 1:
            self._line += self._text.count("\n", 0, self._at)
            self._text, self._at = "".join(parts), 0
        return have >= size

    def _fail(self, why: str) -> NoReturn:
        line = self._line + self._text.count("\n", 0, self._at)
        if why.startswith("Unterminated") or not self._peek():
            raise CutShort(f"{self._name}, line {line}, is not valid JSON: it ends too soon.")
        raise not_json(self._name, line, why)
