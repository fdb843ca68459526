"""Names in a file that is not UTF-8 and does not say what it is."""

import re
from collections.abc import Sequence
from contextlib import suppress

from calibrant.readers.records import canonical, listing, unreadable
from calibrant.readers.source import Source
from calibrant.readers.text import wide_encoding
from calibrant.spec.model import FileOptions

# A few names are too little to tell these apart, so the message shows each reading.
_USUAL = ("gbk", "shift_jis", "euc_kr", "big5", "cp1251", "cp1253", "cp1250")
_SIGNS = "°µ²³±·€£‰–"


def encoding_notes(
    source: Source, names: Sequence[str], wanted: Sequence[str], options: FileOptions
) -> list[str]:
    """Such a file is read as Windows-1252. Raises if that garbles names which matter."""
    foreign = [name for name in names if not name.isascii()]
    if source.encoding or not foreign or wide_encoding(data := source.first_bytes):
        return []
    doubtful = [name for name in foreign if name.encode() not in data]
    found = set(map(canonical, names))
    if not doubtful or _is_utf8(data) or (wanted and found.issuperset(map(canonical, wanted))):
        return []
    stored = [name.encode("cp1252", errors="replace") for name in doubtful]
    line = next((line for line in data.splitlines() if stored[0] in line), b" ".join(stored))
    if all(map(_is_western, doubtful)) and _is_plausible(line, "cp1252"):
        return [
            f"{source.name} is not UTF-8, and is read as Windows-1252: {listing(doubtful)}. If "
            f"that is wrong, set {options.setting('encoding')}."
        ]
    readings = _readings(line)
    example = next(iter(readings), "gbk")
    choices = "; ".join(f'as {name}, "{text[:60]}"' for name, text in readings.items())
    raise unreadable(
        "unknown_encoding",
        f"{source.name} is not UTF-8, and does not state its encoding."
        + f" Its names could be read {choices}." * bool(choices),
        f"Name the right one, as in {options.setting('encoding', example)}.",
    )


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.reason == "unexpected end of data"
    return True


def _is_western(name: str) -> bool:
    """In western words an accented letter stands among plain ones."""
    letters = re.sub(f"[{_SIGNS}]", "x", name)
    words = re.findall(r"[A-Za-z\x80-\U0010ffff]+", letters)
    shares = ((sum(not c.isascii() for c in word), word) for word in words)
    odd = any(not (c.isascii() or c.isalpha() or c.isspace()) for c in letters)
    return not odd and all(
        n < 2 or (n < len(word) and n <= 1 + len(word) // 3) for n, word in shares
    )


def _is_plausible(line: bytes, encoding: str) -> bool:
    from charset_normalizer import from_bytes

    return bool(from_bytes(line, cp_isolation=[encoding], threshold=0.5))


def _readings(line: bytes) -> dict[str, str]:
    found = {}
    for encoding in _USUAL:
        with suppress(UnicodeDecodeError):
            if _is_plausible(line, encoding):
                found[encoding] = " ".join(line.decode(encoding).split())
    return found
