"""Small files as text, however an editor, a spreadsheet or an old compiler saved them."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.readers.records import LONGEST_LINE, UnreadableOutput

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")
_TAIL_BYTES = 8000

LARGEST_OUTPUT = 2**28
LARGEST_TEMPLATE = 2**28
LARGEST_DEFINITION = 2**20  # a campaign, a table of targets, or PEST instructions
_BLOCK = 2**16  # characters


def decode(data: bytes) -> str:
    """Text with \\n for every line end, and no terminal colours."""
    if encoding := wide_encoding(data):
        return tidy(data.decode(encoding, errors="replace").removesuffix("\ufffd"))
    return tidy(data.decode(errors="windows-1252"))


def tidy(text: str) -> str:
    text = _COLOUR.sub("", text) if "\x1b" in text else text
    # A file appended to may repeat its mark, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the mark or else by the zero bytes that plain letters have."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def encoding_of(data: bytes, given: str | None) -> str | None:
    """Plain "utf-16" and "utf-32" need a mark for the order of bytes, which not all files have."""
    if given is None:
        return wide_encoding(data)
    name = codecs.lookup(given).name
    if name not in ("utf-16", "utf-32") or data.startswith(tuple(mark for mark, _ in _MARKS)):
        return given
    return f"{name}-be" if data.startswith(b"\0") else f"{name}-le"


def size_of(path: Path) -> int:
    """Refuses what is not a plain file, since a pipe or a device may never end."""
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise InvalidInput(f"{path} is not a file. Check the path.")
        os.close(os.open(path, os.O_RDONLY))
    except OSError as error:
        raise _cannot_read(path, error) from None
    return status.st_size


def read_bytes(path: Path, most: int) -> bytes:
    if size_of(path) > most:
        raise too_large(str(path), most)
    try:
        return path.read_bytes()
    except OSError as error:
        raise _cannot_read(path, error) from None


def too_large(name: str, most: int) -> InvalidInput:
    return InvalidInput(f"{name} is over {most >> 20} MiB, which is the limit for such a file.")


def _cannot_read(path: Path, error: OSError) -> InvalidInput:
    return InvalidInput(f"{path} cannot be read: {error.strerror}. Check the path.")


def tail(path: Path, lines: int = 12) -> str:
    """The end of a log of any size, safe to print; empty if there is none."""
    try:
        with path.open("rb") as log:
            log.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            text = log.read(_TAIL_BYTES).decode(errors="replace")
    except OSError:
        return ""
    last = text.expandtabs().rstrip().splitlines()[-lines:]
    return "\n".join("".join(filter(str.isprintable, line)) for line in last)


def numbered_lines(text: str, source: str) -> Iterator[tuple[int, str]]:
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        lines = text[start:end].removesuffix("\n").split("\n")
        if len(lines[-1]) > LONGEST_LINE:
            raise too_long(source, number + len(lines) - 1)
        yield from enumerate(lines, number)
        start, number = end, number + len(lines)


def too_long(source: str, line: int) -> UnreadableOutput:
    return UnreadableOutput(
        f"{source}, line {line}, has over {LONGEST_LINE:,} characters, which is the limit. Check "
        "that this is the right file."
    )
