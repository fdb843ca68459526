"""Seeded damage to a sound input: as crashes, editors and odd programs do it, and at random."""

import gzip
import re

_LARGEST = 300_000  # bytes: enough for a quadratic parser to run out of time
_ODD_NUMBERS = """
0 -0 1 -1 2 1e308 -1e308 1e309 1e-320 nan -inf Infinity NA ***** 1d5 1.0-100 .5 5. 1e
1,5 1.234,5 1,234.5 5% $3 (4) 1_0 0x1F ١٢ ² ½ −1 -9999 1e30 2147483648 1000000000
2020-01-31 0000-00-00 9999-12-31T23:59:59-23:59 0001-01-01T00:00+05 31/02/20 25:61
"""
_SIGNS_AND_NAMES = r"""
" ' , ; | : = # @ % & * + - . / \ ( ) [ ] { } < > ! ~ ^ ` $ _ ** {} [] "" --- İ ß 流
iteration step time date name value null true e <a> </a> <![CDATA[ &#0; \ud800
"""
_BLANKS = "\n \r \r\n \t \0 \x0b \x0c \x1a \x1c \x85 \u2028 \xa0 \ufeff \x1b[31m"
NUMBERS = [*_ODD_NUMBERS.split(), "9" * 19, "9" * 400, "9" * 5000, "0." + "0" * 400 + "1", ""]
_WORDS = [*_BLANKS.split(" "), *_SIGNS_AND_NAMES.split(), " "]
_ENCODINGS = "utf-16", "utf-16-be", "utf-32", "utf-8-sig", "cp1252", "gbk"
_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?")
_TOKEN = re.compile(rb"\w+|[^\w\s]")


def mutated(data, chance, others=()):
    """`others` are inputs of the same kind, from which pieces are borrowed."""
    for _ in range(chance.choice([1, 1, 1, 2, 2, 3, 5, 10])):
        data = chance.choice(_CHANGES)(data, chance, chance.choice([data, *others]))[:_LARGEST]
    return data


def saved_otherwise(data, chance):
    """Now and then in another encoding, compressed, or cut short after that."""
    if (luck := chance.random()) < 0.06:
        data = data.decode(errors="replace").encode(chance.choice(_ENCODINGS), errors="replace")
    elif luck < 0.09:
        data = gzip.compress(data, mtime=0)
    return cut_short(data, chance) if luck < 0.09 and chance.random() < 0.3 else data


def cut_short(data, chance, _=None):
    return data[: chance.randint(0, len(data))]


def _span(data, chance, pattern=None):
    if pattern and (found := [each.span() for each in pattern.finditer(data[:5000])]):
        return chance.choice(found)
    start = chance.randint(0, len(data))
    return start, start + chance.choice([0, 1, 1, 2, 5, 30])


def _put(data, span, piece):
    return data[: span[0]] + piece + data[span[1] :]


def _byte(data, chance, _):
    return _put(data, _span(data, chance), chance.randbytes(chance.randint(0, 1)))


def _word(data, chance, _):
    span = _span(data, chance, chance.choice([_TOKEN, None]))
    return _put(data, span, chance.choice(_WORDS).encode())


def _number(data, chance, _):
    return _put(data, _span(data, chance, _NUMBER), chance.choice(NUMBERS).encode())


def _borrowed(data, chance, other):
    pattern = chance.choice([_TOKEN, None])
    return _put(data, _span(data, chance, pattern), other[slice(*_span(other, chance, pattern))])


def _everywhere(data, chance, _):
    old = data[slice(*_span(data, chance, chance.choice([_TOKEN, _NUMBER])))] or b" "
    new = chance.choice([*NUMBERS, *_WORDS]).encode()
    return data.replace(old, new, _LARGEST // (len(new) + 1))


def _repeated(data, chance, _):
    span = _span(data, chance, chance.choice([_TOKEN, None]))
    piece = data[slice(*span)] or chance.choice(_WORDS).encode()
    return _put(data, span, piece * chance.choice([2, 2, 3, 3, 10, 40, 1500, 30_000]))


def _lines(data, chance, other):
    lines = data.split(b"\n")
    at, to = chance.randrange(len(lines)), chance.randrange(len(lines))
    match chance.randrange(6):
        case 0:
            del lines[at]
        case 1:
            del lines[at:to]
        case 2:
            lines[at], lines[to] = lines[to], lines[at]
        case 3:
            lines[at:at] = lines[at : to + 1] or [lines[to]]
        case 4:
            lines[at:at] = [lines[at][:200]] * chance.choice([1, 2, 30, 1000])
        case _:
            lines.insert(at, chance.choice(other.split(b"\n")))
    return b"\n".join(lines)


_CHANGES = [cut_short, _byte, _everywhere, _repeated, *[_word, _number, _borrowed, _lines] * 2]
