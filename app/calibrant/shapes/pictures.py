"""The data behind a campaign's pictures."""

from pydantic import Field

from calibrant.shapes.base import Finite


class Map(Finite):
    """A slice of the belief through its best point. Grids are indexed [y][x]."""

    x: str
    y: str | None = Field(description="Null with one parameter; then each grid has one row.")
    xs: list[float]
    ys: list[float]
    misfit: list[list[float]] = Field(description="The belief's mean.")
    misfit_sd: list[list[float]]
    gain: list[list[float]] = Field(description="The knowledge gradient of a new run.")
    held: dict[str, float] = Field(description="The other parameters' values.")


class Curve(Finite):
    """The believed mean of one metric in one run, from burn-in to past the run's end."""

    iterations: list[int]
    values: list[float]
