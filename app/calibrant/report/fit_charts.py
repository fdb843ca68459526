"""Observed against modelled, and the residuals. Places are percentages, from the top left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.answers.number_format import number
from calibrant.schemas import SeriesFinding

Point = tuple[float, float]
Tick = tuple[float, str]

_KEYS_NAMED = 4


@dataclass(frozen=True)
class Panel:
    fitted: list[Point]
    validation: list[Point]
    line: list[Point]  # the model along the key, the 1:1 line, or a residual of 0
    x_ticks: list[Tick]
    y_ticks: list[Tick]


def panels(found: SeriesFinding) -> tuple[Panel, Panel]:
    """Along the key if there is one curve; otherwise modelled against observed."""
    observed, modelled, fitted = map(np.array, (found.observed, found.modelled, found.fitted))
    scale = _Scale([*observed, *modelled])
    if found.positions is not None:
        xs = _Scale(found.positions, margin=0.01).across(np.array(found.positions))
        wanted = np.linspace(xs[0], xs[-1], _KEYS_NAMED)
        named = dict.fromkeys(int(np.argmin(np.abs(xs - x))) for x in wanted)
        x_ticks = [(float(xs[index]), found.keys[index][:16]) for index in named]
        dots, line = scale.down(observed), _points(xs, scale.down(modelled))
    else:
        xs, dots, line = scale.across(observed), scale.down(modelled), [(0.0, 100.0), (100.0, 0.0)]
        x_ticks = [(round(100 - y, 2), label) for y, label in scale.ticks()]
    residuals = observed - modelled
    misses = _Scale([*residuals, *-residuals])

    def panel(ys: np.ndarray, line: list[Point], y_ticks: list[Tick]) -> Panel:
        each = (_points(xs[keys], ys[keys]) for keys in (fitted, ~fitted))
        return Panel(next(each), next(each), line, x_ticks, y_ticks)

    zero = [(0.0, 50.0), (100.0, 50.0)]
    return panel(dots, line, scale.ticks()), panel(misses.down(residuals), zero, misses.ticks(2))


class _Scale:
    def __init__(self, values: Sequence[float], margin: float = 0.05) -> None:
        low, high = min(values), max(values)
        reach = (high - low) or abs(high) or 1
        self._low, self._high = low - margin * reach, high + margin * reach

    def across(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(100 * (values - self._low) / (self._high - self._low)).round(2)

    def down(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(100 - self.across(values)).round(2)

    def ticks(self, fewest: int = 3) -> list[Tick]:
        rough = (self._high - self._low) / fewest
        decade = 10 ** np.floor(np.log10(rough))
        step = max(digit * decade for digit in (1, 2, 5) if digit * decade <= rough * (1 + 1e-9))
        marks = step * np.arange(np.ceil(self._low / step), np.floor(self._high / step) + 1)
        return list(
            zip(self.down(marks).tolist(), (number(m, digits=8) for m in marks), strict=True)
        )


def _points(xs: np.ndarray, ys: np.ndarray) -> list[Point]:
    return list(zip(xs.tolist(), ys.tolist(), strict=True))
