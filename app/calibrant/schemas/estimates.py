"""What the model is believed to converge to: at one vector, over a plane, and along a run."""

from pydantic import Field

from calibrant.schemas.base import Finite, Shape, Vector
from calibrant.spec.targets import Bound


class Metric(Shape):
    """The belief in one metric's limit, or its value at the horizon, beside its target."""

    mean: float
    sd: float
    target: float
    tolerance: float
    bound: Bound | None = Field(default=None, description="Null unless the target is one-sided.")
    chance: float | None = Field(
        default=None, description="That the target is met. Null if the decision did not store it."
    )


class Estimate(Shape):
    parameters: Vector
    misfit: float = Field(description="The expected sum of squared misses, in tolerances.")
    metrics: dict[str, Metric]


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


class ExpectedMetric(Shape):
    """In the metric's own units."""

    target: float
    tolerance: float
    bound: Bound | None
    limit: float
    limit_sd: float
    expected: float = Field(description="The predicted mean of the run's last iterations.")
    expected_sd: float


class Expectation(Shape):
    first_averaged: int
    metrics: dict[str, ExpectedMetric]


class VerifiedMetric(ExpectedMetric):
    """What depends on `observed` is null until the run has given a value."""

    margin: float = Field(description="How far `observed` may lie from `expected` and agree.")
    still_converging: bool = Field(description="Whether it was to end short of its limit.")
    observed: float | None
    agrees: bool | None
    within_tolerance: bool | None = Field(description="Of `observed` itself.")


class Verification(Shape):
    run_number: int
    parameters: Vector
    seed: int
    iterations: int
    first_averaged: int = Field(description="The first of the iterations that are compared.")
    state: str = Field(description="running, failed or landed.")
    agrees: bool | None
    metrics: dict[str, VerifiedMetric]
    summary: str
