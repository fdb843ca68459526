"""Pairing the words of a header with the columns that stand beneath them."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from calibrant.readers.tables.splitting import Word, words_in

Span = tuple[int, int]

_SLACK = 2  # characters by which a name may miss its column's edge
_MOSTLY = 0.75


def column_spans(rows: Sequence[Sequence[Word]]) -> list[Span]:
    """Of rows of one width. Nothing if they are not aligned."""
    columns = zip(*rows, strict=True)
    spans = [(min(w.start for w in each), max(w.end for w in each)) for each in columns]
    apart = all(before[1] <= after[0] for before, after in pairwise(spans))
    return spans if apart else []


def names_over(line: str, spans: Sequence[Span]) -> list[Word] | None:
    """The text above each column, which may be none. None unless the names line up with them."""
    words = [part for word in words_in(line) for part in _cut(word, spans)]
    if not words or len(spans) < 2:
        return None
    owners = [_column_under(word, spans) for word in words]
    # A word over a gap belongs with the word that it is one space from.
    for order in (range(len(words) - 2, -1, -1), range(1, len(words))):
        for index in order:
            other = index - order.step
            gap = words[max(index, other)].start - words[min(index, other)].end
            if owners[index] is None and gap == 1:
                owners[index] = owners[other]
    names = [Word(a, b, "") for a, b in spans]
    for word, owner in zip(words, owners, strict=True):
        if owner is None and names[-1].text and word.start > names[-1].end + _SLACK:
            break  # the name of a column that is empty
        place = _nearest(word, spans) if owner is None else owner
        before = names[place]
        start = before.start if before.text else word.start
        names[place] = Word(start, word.end, f"{before.text} {word.text}".lstrip())
    lined_up = [_lines_up(name, span) for name, span in zip(names, spans, strict=True) if name.text]
    return names if fmean(lined_up) >= _MOSTLY else None


def _lines_up(name: Word, span: Span) -> bool:
    left, right = name.start - span[0], name.end - span[1]
    is_inside = left >= 0 >= right and span[1] - span[0] > 8
    return is_inside or min(abs(left), abs(right)) <= _SLACK - 1 or abs(left + right) <= _SLACK


def _covered(word: Word, spans: Sequence[Span]) -> list[int]:
    first = bisect_left(spans, word.start + 1, key=lambda span: span[1])
    return list(range(first, bisect_left(spans, word.end, key=lambda span: span[0])))


def _cut(word: Word, spans: Sequence[Span]) -> list[Word]:
    """Names that fill their fields touch, and then end where their numbers do."""
    covered = _covered(word, spans)
    if (
        len(covered) < 2
        or word.end != spans[covered[-1]][1]
        or len(word.text) != word.end - word.start
    ):
        return [word]
    ends = [spans[place][1] for place in covered if spans[place][1] - word.start > _SLACK]
    starts = [word.start, *ends[:-1]]
    pairs = zip(starts, ends, strict=False)
    return [Word(a, b, word.text[a - word.start : b - word.start]) for a, b in pairs] or [word]


def _column_under(word: Word, spans: Sequence[Span]) -> int | None:
    def claim(place: int) -> tuple[bool, int]:
        start, end = spans[place]
        return word.end == end or word.start == start, min(end, word.end) - max(start, word.start)

    return max(_covered(word, spans), key=claim, default=None)


def _nearest(word: Word, spans: Sequence[Span]) -> int:
    return min(
        range(len(spans)), key=lambda p: max(spans[p][0] - word.end, word.start - spans[p][1])
    )
