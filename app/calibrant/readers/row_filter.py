"""`where`: the rows to read, by the values of their columns. Cells pair as a series' keys do."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import InvalidInput
from calibrant.readers.records import Column, shown
from calibrant.spec.keys import Key, as_date, position_of, read_keys, text_of
from calibrant.spec.model import Choice, Span

Cells = Sequence[str] | Column


class Condition:
    def __init__(self, choice: Choice) -> None:
        self._span = isinstance(choice, Span)
        given = (choice.start, choice.to) if isinstance(choice, Span) else choice
        cells = given if isinstance(given, tuple) else (given,)
        self._keys = read_keys(["" if cell is None else text_of(cell) for cell in cells])
        self.is_of_dates = any(key and isinstance(key[-1], datetime) for key in self._keys)
        self._ends = [position_of(key) for key in self._keys]
        if self._span and any(k and e is None for k, e in zip(self._keys, self._ends, strict=True)):
            raise InvalidInput("A range in where needs numbers or dates for its ends.")
        self.seen: dict[str, None] = {}  # some of the column's values, for a message
        self.near_miss: str | None = None  # one that differs from a chosen one only in its signs

    def holds(self, cells: Cells) -> NDArray[np.bool_]:
        if isinstance(cells, np.ndarray):
            if self._span and not self.is_of_dates:
                low, high = self._ends
                return (
                    ~np.isnan(cells)
                    & ~(cells < (-np.inf if low is None else low))
                    & (cells <= (np.inf if high is None else high))
                )
            values, rows = np.unique(cells, return_inverse=True)
            texts = [repr(v).removesuffix(".0") if v == v else "" for v in values.tolist()]
            self._remember(list(map(shown, values[:20])))
            return self._of_texts(texts)[rows]
        distinct = list(dict.fromkeys(cells))
        self._remember(distinct[:20])
        verdicts = dict(zip(distinct, self._of_texts(distinct).tolist(), strict=True))
        return np.fromiter(map(verdicts.__getitem__, cells), bool, len(cells))

    def _remember(self, texts: Sequence[str]) -> None:
        if len(self.seen) < 20:
            self.seen |= dict.fromkeys(text.strip() for text in texts)

    def _of_texts(self, texts: Sequence[str]) -> NDArray[np.bool_]:
        stripped = [text.strip() for text in texts]
        keys = read_keys(stripped) if self.is_of_dates else read_keys(stripped, "day-first")
        keys = list(map(as_date, keys)) if self.is_of_dates else keys
        chosen = set(self._keys)
        letters = set(map(_letters, chosen))
        near = (
            t
            for t, k in zip(stripped, keys, strict=True)
            if k not in chosen and _letters(k) in letters
        )
        self.near_miss = self.near_miss or next(near, None)
        return np.array([self._within(k) if self._span else k in chosen for k in keys], bool)

    def _within(self, key: Key) -> bool:
        at, (low, high) = position_of(key), self._ends
        return at is not None and (low is None or low <= at) and (high is None or at <= high)


def _letters(key: Key) -> Key:
    """Without punctuation at either end. A minus in front may tell two links apart."""
    return tuple(
        re.sub(r"^[^\w-]+|\W+$", "", part) if isinstance(part, str) else part for part in key
    )
