"""A file to be read, in pieces, so that a large one is never held whole."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

from calibrant.readers.records import LONGEST_LINE, UnreadableOutput
from calibrant.readers.text import (
    LARGEST_OUTPUT,
    encoding_of,
    size_of,
    tidy,
    too_large,
    too_long,
    wide_encoding,
)

_FIRST_PIECE, _PIECE = 2**14, 2**19  # bytes
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Source:
    """The bytes from `start` to `end`. What a model adds meanwhile is left for the next reading."""

    name: str
    content: Path | bytes
    end: int
    # Otherwise a last line with no end may be half of one, and a document may be unclosed.
    finished: bool = True
    encoding: str | None = None  # as the user gave it
    start: int = 0
    first_line: int = 1

    @classmethod
    def of_file(cls, path: Path, finished: bool = True) -> "Source":
        return cls(str(path), path, size_of(path), finished)

    @classmethod
    def of_bytes(cls, data: bytes, name: str, finished: bool = True) -> "Source":
        return cls(name, data, len(data), finished)

    def open(self) -> IO[bytes]:
        if isinstance(self.content, bytes):
            return io.BytesIO(self.content)
        return self.content.open("rb")

    @cached_property
    def signature(self) -> bytes:
        """The file's first bytes, as they are stored."""
        with self.open() as file:
            return file.read(min(self.end, 4096))

    @property
    def is_compressed(self) -> bool:
        return self.signature.startswith(b"\x1f\x8b")

    @property
    def ends_a_line(self) -> bool:
        with self.open() as file:
            file.seek(max(self.end - 4, 0))
            return file.read(4).rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    @cached_property
    def first_bytes(self) -> bytes:
        return next(self.pieces(), b"")

    @cached_property
    def opening(self) -> str:
        """Enough of the text to show its format."""
        text = ""
        for chunk in self.chunks():
            text += chunk
            if text.strip().count("\n") > 5 or len(text) > LONGEST_LINE:
                break
        return text.lstrip()

    def pieces(self) -> Iterator[bytes]:
        if self.end > LARGEST_OUTPUT:
            raise too_large(self.name, LARGEST_OUTPUT)
        with self.open() as file:
            if self.is_compressed:
                yield from self._unpacked(file)
                return
            file.seek(self.start)
            left, size = self.end - self.start, _FIRST_PIECE
            while left > 0 and (piece := file.read(min(size, left))):
                yield piece
                left, size = left - len(piece), _PIECE

    def _unpacked(self, file: IO[bytes]) -> Iterator[bytes]:
        total = 0
        try:
            with gzip.open(file) as unpacked:
                while piece := unpacked.read1(_PIECE if total else _FIRST_PIECE):
                    if (total := total + len(piece)) > LARGEST_OUTPUT:
                        raise too_large(f"{self.name}, once unpacked,", LARGEST_OUTPUT)
                    yield piece
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            if self.finished:
                raise UnreadableOutput(
                    f"{self.name} is not a complete gzip file: {error}."
                ) from None

    def chunks(self) -> Iterator[str]:
        """The text, with \\n for every line end. A chunk may end anywhere."""
        decoder, held = None, ""
        for piece in self.pieces():
            decoder = decoder or self._decoder(piece)
            text = held + self._decoded(decoder, piece)
            # The rest of a line end, or of a terminal colour, may be in the next piece.
            cut = len(text.rstrip("\r"))
            if (escape := text.find("\x1b", max(cut - 20, 0), cut)) >= 0:
                cut = escape
            held = text[cut:]
            yield tidy(text[:cut])
        if decoder is not None:
            yield tidy(held + self._decoded(decoder, b"").removesuffix("\ufffd"))

    def _decoder(self, first: bytes) -> codecs.IncrementalDecoder:
        if encoding := encoding_of(first, self.encoding):
            return codecs.getincrementaldecoder(encoding)("replace")
        return codecs.getincrementaldecoder("utf-8")("windows-1252")

    def _decoded(self, decoder: codecs.IncrementalDecoder, piece: bytes) -> str:
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError:
            cure = "Name the right encoding, or none."
            raise UnreadableOutput(f"{self.name} is not in {self.encoding}. {cure}") from None
        # UTF-7 and its like can give half of a pair, which nothing can print or store.
        return _SURROGATE.sub("\ufffd", text) if self.encoding else text

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Whole lines, each block with the number of its first."""
        number, rest = self.first_line, ""
        for chunk in self.chunks():
            if "\0" in chunk:
                raise _not_text(self.name, chunk, number)
            lines = chunk.replace("\xa0", " ").split("\n")
            lines[0] = rest + lines[0]
            if len(lines[0]) > LONGEST_LINE:
                raise too_long(self.name, number)
            rest = lines.pop()
            if lines:
                yield number, lines
                number += len(lines)
        if rest and self.finished:
            yield number, [rest]

    def lines(self) -> Iterator[tuple[int, str]]:
        for first, lines in self.blocks():
            yield from enumerate(lines, first)

    def text(self) -> str:
        text = "".join(self.chunks())
        return text if self.finished else text[: text.rfind("\n") + 1]

    def offset_after(self, lines: int) -> int | None:
        """Of the byte that follows so many lines. None if a reading cannot begin there."""
        wide = wide_encoding(self.signature) or "\n".encode(self.encoding or "utf-8") != b"\n"
        if lines <= 0 or wide or self.is_compressed:
            return None
        offset = self.start
        for piece in self.pieces():
            if piece.rstrip(b"\r").count(b"\r") != piece.count(b"\r\n"):
                return None
            if (count := piece.count(b"\n")) >= lines:
                return offset + len(piece) - len(piece.split(b"\n", lines)[-1])
            offset, lines = offset + len(piece), lines - count
        return None


def _not_text(name: str, chunk: str, first_line: int) -> UnreadableOutput:
    before, _, after = chunk.partition("\0")
    if "\n" in before and "".join((before + after[:200].replace("\0", "")).split()).isprintable():
        line = first_line + before.count("\n")
        cure = "A crash can leave those. Remove it, or run the model again."
        return UnreadableOutput(f"{name}, line {line}, has a zero byte, and so is not text. {cure}")
    return UnreadableOutput(
        f"{name} is not text, NetCDF, HDF5 or Parquet. Check that this is the right file."
    )
