"""Where things go in a report's drawings. Places are percentages of a drawing's width or height."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from calibrant.answers.number_format import number
from calibrant.schemas import Change, Forecast, Marginal
from calibrant.spec.parameters import Parameter

_REACH = 4  # tolerances either side of a target
_MOST_TICKS = 6
_LEAST_MISFIT = 0.01  # a log scale has no room for 0


@dataclass(frozen=True)
class Bar:
    """A stretch, and a point on it."""

    start: float
    point: float
    end: float


@dataclass(frozen=True)
class Chart:
    points: list[tuple[float, float]]  # from the top left
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def tolerance_band(metric: Forecast) -> Bar:
    low = -_REACH if metric.bound == "at_most" else -1
    high = _REACH if metric.bound == "at_least" else 1
    return Bar(*(_among_tolerances(miss) for miss in (low, 0, high)))


def interval(metric: Forecast) -> Bar:
    margin = 1.96 * metric.sd / metric.tolerance
    return Bar(*(_among_tolerances(metric.miss + side * margin) for side in (-1, 0, 1)))


def within_bounds(parameter: Parameter, low: float, value: float, high: float) -> Bar:
    warp = math.log if parameter.scale == "log" else float
    least, most = map(warp, parameter.bounds)
    return Bar(*(_percent(warp(each), least, most) for each in (low, value, high)))


def between_edges(own: Marginal) -> Bar:
    """Its interval, within the bounds as they were when it was drawn."""
    warp = math.log if own.scale == "log" else float
    least, most = warp(own.edges[0]), warp(own.edges[-1])
    return Bar(*(_percent(warp(each), least, most) for each in (own.low, own.value, own.high)))


def shade(change: Change) -> str:
    """The class of a cell in the table of effects."""
    if not change.clear:
        return "unclear"
    depth = 1 + (abs(change.mean) >= 1) + (abs(change.mean) >= 3)
    return f"{'up' if change.mean > 0 else 'down'}{depth}"


def misfit_chart(misfits: Sequence[tuple[int, float]]) -> Chart:
    """Against a count from 0, on a log scale."""
    logs = [math.log10(max(misfit, _LEAST_MISFIT)) for _, misfit in misfits]
    bottom, top = math.floor(min(logs)), math.floor(max(logs)) + 1
    last = max(count for count, _ in misfits) or 1
    strides = (digit * 10**power for power in range(9) for digit in (1, 2, 5))
    stride = next(each for each in strides if last / each <= 2 * _MOST_TICKS)
    decades = range(bottom, top + 1, math.ceil((top - bottom) / _MOST_TICKS))
    return Chart(
        points=[
            (_percent(count, 0, last), _percent(log, top, bottom))
            for (count, _), log in zip(misfits, logs, strict=True)
        ],
        x_ticks=[(_percent(count, 0, last), f"{count:,}") for count in range(0, last + 1, stride)],
        y_ticks=[(_percent(d, top, bottom), number(10**d) if d < 6 else f"1e{d}") for d in decades],
    )


def _among_tolerances(miss: float) -> float:
    return _percent(miss, -_REACH, _REACH)


def _percent(value: float, start: float, end: float) -> float:
    return round(min(max(100 * (value - start) / (end - start), 0), 100), 1)
