"""The data behind a campaign's pictures. Loading these needs none of the mathematics."""

from pydantic import BaseModel, ConfigDict, Field


class Shape(BaseModel):
    """Plain JSON data: frozen, with finite numbers only."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Map(Shape):
    """A slice of the belief through its best point. Grids are indexed [y][x]."""

    x: str
    y: str | None = Field(description="Null with one parameter; then each grid has one row.")
    xs: list[float]
    ys: list[float]
    misfit: list[list[float]] = Field(description="The belief's mean.")
    doubt: list[list[float]] = Field(description="The misfit's standard deviation.")
    gain: list[list[float]] = Field(description="The knowledge gradient of a new run.")
    held: dict[str, float] = Field(description="The other parameters' values.")


class Curve(Shape):
    """The believed mean of one metric in one run, from burn-in to past the run's end."""

    iterations: list[int]
    values: list[float]
