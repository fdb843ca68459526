"""A chart laid out for templates/chart.html. Places are percentages, from the top left."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calibrant.answers.number_format import number
from calibrant.report.chart import Axis, Chart, Guide, Layer, Style

Point = tuple[float, float]
Tick = tuple[float, str]

_KEYS_NAMED = 3
_DASHES = {"solid": "none", "dash": "6 4", "dot": "2 3", "dashdot": "6 3 2 3"}


@dataclass(frozen=True)
class Shape:
    """Dots, or a path that is filled or stroked."""

    style: Style
    dots: Sequence[Point] = ()
    path: str = ""
    filled: bool = False
    width: float = 1.5

    @property
    def dashes(self) -> str:
        return _DASHES[self.style.dash]


@dataclass(frozen=True)
class Drawing:
    shapes: list[Shape]
    x_ticks: list[Tick]
    y_ticks: list[Tick]  # none for a density, whose size says little


def drawing(chart: Chart) -> Drawing:
    """Of a chart that is not sideways."""
    is_histogram = any(layer.kind == "histogram" for layer in chart.layers)
    xs = list(chart.xs)
    columns = (values for layer in chart.layers for values in (layer.values, layer.upper or ()))
    ys = [value for values in columns for value in values if value is not None]
    ys += [0] * (is_histogram or any(guide.kind == "y" for guide in chart.guides))
    if any(guide.kind == "diagonal" for guide in chart.guides):
        xs = ys = xs + ys
    x, y = _Scale(chart.x, xs, 0.02), _Scale(chart.y, ys, 0.05, downward=True)
    shapes = [_layer(layer, x, y, chart.xs) for layer in chart.layers]
    shapes += [_guide(guide, x, y) for guide in chart.guides]
    if chart.keys and chart.x.scale in ("keys", "date"):
        places = np.array([x(each) for each in chart.xs])
        wanted = np.linspace(places[0], places[-1], _KEYS_NAMED)
        named = dict.fromkeys(int(np.argmin(np.abs(places - each))) for each in wanted)
        x_ticks = [(float(places[index]), chart.keys[index][:16]) for index in named]
    else:
        x_ticks = x.ticks(2)
    return Drawing(shapes, x_ticks, [] if is_histogram else y.ticks(3))


class _Scale:
    def __init__(
        self, axis: Axis, values: Sequence[float], margin: float, downward: bool = False
    ) -> None:
        self._is_log, self._downward = axis.scale == "log", downward
        drawn = [v for v in axis.range or values if v > 0 or not self._is_log] or [1]
        low, high = self._warp(min(drawn)), self._warp(max(drawn))
        room = 0 if axis.range and low < high else margin * ((high - low) or abs(high) or 1)
        self._low, self._high = low - room, high + room

    def _warp(self, value: float) -> float:
        return math.log10(max(value, 1e-300)) if self._is_log else value

    def __call__(self, value: float) -> float:
        place = 100 * (self._warp(value) - self._low) / ((self._high - self._low) or 1)
        place = min(max(place, 0), 100)
        return round(100 - place if self._downward else place, 2)

    @property
    def ends(self) -> tuple[float, float]:
        return (10**self._low, 10**self._high) if self._is_log else (self._low, self._high)

    def ticks(self, fewest: int) -> list[Tick]:
        decades = range(math.ceil(self._low), math.floor(self._high) + 1) if self._is_log else ()
        if len(decades) > 1:
            marks = [10.0**power for power in decades[:: math.ceil(len(decades) / (fewest + 1))]]
        else:
            low, high = self.ends
            rough = (high - low) / fewest or 1
            decade = 10 ** math.floor(math.log10(rough))
            step = max(d * decade for d in (1, 2, 5) if d * decade <= rough * (1 + 1e-9))
            marks = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
            marks = marks[:: math.ceil(len(marks) / (fewest + 2)) or 1]
        return [(self(mark), _label(mark)) for mark in marks]


def _label(mark: float) -> str:
    return number(mark, digits=9) if 1e-4 <= abs(mark) < 1e7 else f"{mark:.6g}"


def _layer(layer: Layer, x: _Scale, y: _Scale, xs: Sequence[float]) -> Shape:
    rows = zip(xs, layer.values, layer.upper or layer.values, strict=True)
    known = [(x(at), y(a), y(b)) for at, a, b in rows if a is not None and b is not None]
    lower, upper = [(at, low) for at, low, _ in known], [(at, high) for at, _, high in known]
    if layer.kind == "dots":
        return Shape(layer.style, dots=lower, width=3 if len(lower) < 100 else 1.5)
    if layer.kind == "band":
        return Shape(layer.style, path=_through(lower + upper[::-1]), filled=True)
    if layer.kind == "spans":
        path = "".join(map(_through, zip(lower, upper, strict=True)))
        return Shape(layer.style, path=path, width=min(max(300 / len(xs), 1), 10))
    if layer.kind == "line":
        return Shape(layer.style, path=_through(lower), width=2)
    bins = zip(pairwise(xs), layer.values, strict=False)
    steps = [(x(edge), y(value or 0)) for edges, value in bins for edge in edges]
    if layer.kind == "steps":
        inside = [point for a, b in pairwise(steps) if a[0] < b[0] for point in (a, b)]
        return Shape(layer.style, path=_through(inside))
    outline = [(steps[0][0], y(0)), *steps, (steps[-1][0], y(0))]
    return Shape(layer.style, path=_through(outline), filled=True)


def _guide(guide: Guide, x: _Scale, y: _Scale) -> Shape:
    """Only lines; no chart of a report has a stripe."""
    at = guide.ends[0] or 0
    ends = {
        "x": [(x(at), 0.0), (x(at), 100.0)],
        "y": [(0.0, y(at)), (100.0, y(at))],
        "diagonal": [(x(end), y(end)) for end in x.ends],
    }
    return Shape(guide.style, path=_through(ends[guide.kind]), width=1)


def _through(points: Iterable[Point]) -> str:
    places = " ".join(f"{x:g},{y:g}" for x, y in points)
    return places and f"M{places}"
