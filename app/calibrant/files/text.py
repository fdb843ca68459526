"""Bytes to text, however an editor, a spreadsheet or an old compiler saved them."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TAIL_BYTES = 4000


def decode(data: bytes) -> str:
    """Text with \\n for every line end. A character that is only half written is left out."""
    try:
        text = codecs.getincrementaldecoder(wide_encoding(data) or "utf-8")().decode(data)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # A file appended to may repeat its mark, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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
