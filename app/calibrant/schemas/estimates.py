"""What the model is believed to converge to: at one vector, over a plane, and along a run."""

from typing import Any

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


class Scores(Shape):
    """Of a series. A statistic is null if it has no value, or if no pass mark asks for it."""

    count: int
    rss: float | None = Field(description="The sum of squared residuals, in its own units.")
    rmse: float | None
    nse: float | None
    kge: float | None
    pbias: float | None = Field(description="In per cent; above 0 if the model is too low.")
    nmbe: float | None = Field(default=None, description="In per cent.")
    cv_rmse: float | None = Field(default=None, description="In per cent.")
    within: float | None = Field(default=None, description="The share in tolerance, 0 to 1.")
    geh: float | None = Field(default=None, description="The share below the mark, 0 to 1.")
    passes: bool | None = Field(default=None, description="Whether every pass mark is met.")

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]


class Fit(Scores):
    validation: Scores | None = None


class Spread(Shape):
    """A forecast, with its 95% interval."""

    mean: float
    sd: float
    low: float
    high: float

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]


class Estimate(Shape):
    parameters: Vector
    misfit: float = Field(description="The expected sum of squared misses, in tolerances or sds.")
    metrics: dict[str, Metric] = Field(description="The targets that are not series.")
    fit: dict[str, Fit] = Field(default_factory=dict, description="For each series.")
    intervals: dict[str, list[float]] = Field(
        default_factory=dict, description='Under "fit", the ends of each parameter\'s 95% interval.'
    )
    forecasts: dict[str, Spread] = Field(default_factory=dict)
    expected_gain: float | None = Field(
        default=None, description="The share of the misfit that more runs may remove, if known."
    )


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
    allowed: list[list[bool]] | None = Field(
        default=None, description="Where the constraints hold. Null if there are none."
    )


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
