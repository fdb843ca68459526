"""The column that counts a run's iterations, in whatever units the model likes."""

import math
from dataclasses import dataclass
from itertools import pairwise

from calibrant.files.layout import canonical
from calibrant.files.table import Table, UnreadableOutput

_SURE_NAMES = ("iteration", "iter")
_LIKELY_NAMES = ("iterations", "it", "step", "epoch", "episode", "generation", "n", "time", "t")
_ROUNDING = 0.05  # of a step; times are printed with few digits


@dataclass(frozen=True)
class Counter:
    """Iteration 1 is at `origin`, and each later one `step` further."""

    column: str
    origin: float
    step: float

    def iterations(self, table: Table) -> list[int | None]:
        """Each row's iteration; None for a row with no count."""
        if not table.has(self.column):
            raise UnreadableOutput(
                f'{table.source} has lost its column "{self.column}". Set model.iteration_column.'
            )
        return [self._iteration(count, table.source) for count in table.column(self.column)]

    def _iteration(self, count: float, source: str) -> int | None:
        steps = (count - self.origin) / self.step
        if not math.isfinite(steps):
            return None
        if abs(steps - round(steps)) > _ROUNDING:
            raise UnreadableOutput(
                f'{source}: "{self.column}" does not count in even steps ({count:g} is not a '
                f"whole number of steps of {self.step:g} from {self.origin:g}). Set "
                "model.iteration_column to another column, or to false to count rows."
            )
        return 1 + round(steps)


def measure_counter(table: Table, column: str) -> Counter:
    """From a table that starts at its run's first iteration."""
    counts = sorted({count for count in table.column(column) if not math.isnan(count)}) or [1.0]
    gaps = [later - earlier for earlier, later in pairwise(counts)] or [1.0]
    least = min(gaps)
    single_steps = [gap for gap in gaps if gap < 1.5 * least]
    return Counter(column, counts[0], sum(single_steps) / len(single_steps))


def detect_counter(table: Table, metrics: list[str]) -> Counter | None:
    """A column with a counter's name. One such as `time` must also behave like a counter."""
    taken = set(map(canonical, metrics))
    for name in (*_SURE_NAMES, *_LIKELY_NAMES):
        if table.has(name) and name not in taken and (name in _SURE_NAMES or _counts(table, name)):
            return measure_counter(table, name)
    return None


def _counts(table: Table, column: str) -> bool:
    try:
        numbers = measure_counter(table, column).iterations(table)
    except UnreadableOutput:
        return False
    if len(numbers) < 2 or None in numbers or numbers[:2] != [1, 2]:
        return False
    # It may fall back to a checkpoint, but never skips.
    return all(b <= a + 1 for a, b in pairwise(filter(None, numbers)))
