"""A chart as data. The dashboard draws it with plotly, and the report as plain SVG.

It is a table: every layer has a value, or None, for each of `xs`. So it is also its own CSV file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Values = Sequence[float | None]


@dataclass(frozen=True)
class Style:
    colour: str  # a variable of the stylesheets
    opacity: float = 1
    dash: Literal["solid", "dash", "dot", "dashdot"] = "solid"
    symbol: Literal["circle", "circle-open", "star", "diamond"] = "circle"


OBSERVED = Style("ink")
VALIDATION = Style("open", symbol="circle-open")
MODEL = Style("accent")
INNER_BAND, OUTER_BAND = Style("accent", 0.32), Style("accent", 0.13)
TARGET = Style("aim", 0.35)
REFERENCE = Style("soft", dash="dash")
BEST = Style("best", symbol="star")
# They differ in dash as well as colour, for readers who cannot tell the colours apart.
COMPARED = (
    Style("accent"),
    Style("second", dash="dash"),
    Style("third", dash="dot"),
    Style("fourth", dash="dashdot"),
    Style("fifth"),
    Style("soft", dash="dash"),
)


@dataclass(frozen=True)
class Axis:
    title: str
    # Dates are in seconds since 1970. Along "keys" the values are 0, 1, 2 and so on.
    scale: Literal["linear", "log", "date", "keys", "count"] = "linear"
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Layer:
    """A band or spans go from `values` to `upper`. A step holds until the next of `xs`."""

    kind: Literal["dots", "line", "band", "spans", "steps", "histogram", "bars"]
    name: str
    style: Style
    values: Values
    upper: Values | None = None
    column: str | None = None  # its heading in the CSV file, if its name would not do


@dataclass(frozen=True)
class Guide:
    """A line or a stripe across the whole chart, at these values of x or y. None is unbounded."""

    kind: Literal["x", "y", "diagonal"]
    name: str
    style: Style
    ends: tuple[float | None, float | None] = (0, 0)

    @property
    def is_line(self) -> bool:
        return self.ends[0] == self.ends[1]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x: Axis
    y: Axis
    xs: Sequence[float]
    layers: Sequence[Layer]  # the last is drawn on top, and is first in the legend
    guides: Sequence[Guide] = field(default_factory=list)
    keys: Sequence[str] | None = None  # what each row is called
    runs: Sequence[int | None] | None = None  # the run that each row stands for
    sideways: bool = False  # x runs down the page, so that long keys can be read

    @property
    def legend(self) -> list[tuple[str, str, Style]]:
        """The name, shape and style of each thing that is drawn."""
        layers = [(each.name, each.kind, each.style) for each in reversed(self.layers)]
        guides = [(g.name, "line" if g.is_line else "band", g.style) for g in self.guides]
        return [entry for entry in layers + guides if entry[0]]

    def to_dict(self) -> dict[str, Any]:
        def plain(part: Layer | Guide) -> dict[str, Any]:
            return vars(part) | {"style": vars(part.style)}

        parts = {"layers": [*map(plain, self.layers)], "guides": [*map(plain, self.guides)]}
        return vars(self) | parts | {"x": vars(self.x), "y": vars(self.y)}


def only(values: Values, kept: Sequence[bool]) -> list[float | None]:
    return [value if keep else None for value, keep in zip(values, kept, strict=True)]
