"""What the model is believed to converge to: at one vector, over a plane, and along a run."""

from typing import Any

from pydantic import Field

from calibrant.schemas.base import Finite, Shape, Vector
from calibrant.spec.targets import Bound


class Metric(Shape):
    """One metric's estimated long-run value, or its value at the horizon, beside its target."""

    mean: float = Field(description="The estimate, in the metric's units.")
    sd: float = Field(description="The estimate's standard deviation.")
    target: float = Field(description="The value that the metric should have.")
    tolerance: float = Field(description="How far from the target still counts as met.")
    bound: Bound | None = Field(default=None, description="Null unless the target is one-sided.")
    chance: float | None = Field(
        default=None, description="The chance that the target is met. Null if it was not stored."
    )


class Scores(Shape):
    """Of a series. A statistic is null if it has no value, or if no pass mark asks for it."""

    count: int = Field(description="The number of observations.")
    rss: float | None = Field(description="The sum of squared residuals, in its own units.")
    rmse: float | None = Field(description="The root mean square error.")
    nse: float | None = Field(description="The Nash-Sutcliffe efficiency; 1 is a perfect fit.")
    kge: float | None = Field(description="The Kling-Gupta efficiency; 1 is a perfect fit.")
    pbias: float | None = Field(description="In per cent; above 0 if the model is too low.")
    nmbe: float | None = Field(default=None, description="In per cent.")
    cv_rmse: float | None = Field(default=None, description="In per cent.")
    within: float | None = Field(default=None, description="The share in tolerance, 0 to 1.")
    geh: float | None = Field(default=None, description="The share below the mark, 0 to 1.")
    passes: bool | None = Field(default=None, description="Whether every pass mark is met.")

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]


class Fit(Scores):
    validation: Scores | None = Field(
        default=None, description="The same, for the observations that were kept out of the fit."
    )


class Spread(Shape):
    """A forecast, with its 95% interval."""

    mean: float = Field(description="The predicted value.")
    sd: float = Field(description="Its standard deviation.")
    low: float = Field(description="The lower end of the 95% interval.")
    high: float = Field(description="The upper end of the 95% interval.")

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]


class Estimate(Shape):
    parameters: Vector = Field(description="The parameters' values, by name.")
    misfit: float = Field(description="The expected sum of squared misses, in tolerances or sds.")
    metrics: dict[str, Metric] = Field(description="The targets that are not series.")
    fit: dict[str, Fit] = Field(default_factory=dict, description="For each series.")
    intervals: dict[str, list[float]] = Field(
        default_factory=dict, description='Under "fit", the ends of each parameter\'s 95% interval.'
    )
    forecasts: dict[str, Spread] = Field(
        default_factory=dict, description="The predicted value of each forecast, by name."
    )
    expected_gain: float | None = Field(
        default=None, description="The share of the misfit that more runs may remove, if known."
    )
    misfit_by_target: dict[str, float] = Field(
        default_factory=dict, description="In a best fit, each target's part of the misfit."
    )


class Map(Finite):
    """A slice of the belief through its best point. Grids are indexed [y][x]."""

    x: str = Field(description="The parameter along the x axis.")
    y: str | None = Field(description="Null with one parameter; then each grid has one row.")
    xs: list[float] = Field(description="The grid's values of `x`.")
    ys: list[float] = Field(description="The grid's values of `y`.")
    misfit: list[list[float]] = Field(description="The expected misfit.")
    misfit_sd: list[list[float]] = Field(description="The standard deviation of the misfit.")
    gain: list[list[float]] = Field(description="The knowledge gradient of a new run.")
    held: dict[str, float] = Field(description="The other parameters' values.")
    allowed: list[list[bool]] | None = Field(
        default=None, description="Where the constraints hold. Null if there are none."
    )


class Curve(Finite):
    """The believed mean of one metric in one run, from burn-in to past the run's end."""

    iterations: list[int] = Field(description="Where the curve is given.")
    values: list[float] = Field(description="Its value at each of those iterations.")


class ExpectedMetric(Shape):
    """In the metric's own units."""

    target: float = Field(description="The value that the metric should have.")
    tolerance: float = Field(description="How far from the target still counts as met.")
    bound: Bound | None = Field(
        description="at_least or at_most. Null unless the target is one-sided."
    )
    limit: float = Field(description="The estimated long-run value.")
    limit_sd: float = Field(description="Its standard deviation.")
    expected: float = Field(description="The predicted mean of the run's last iterations.")
    expected_sd: float = Field(description="The standard deviation of `expected`.")


class Expectation(Shape):
    first_averaged: int
    metrics: dict[str, ExpectedMetric]


class VerifiedMetric(ExpectedMetric):
    """What depends on `observed` is null until the run has given a value."""

    margin: float = Field(description="How far `observed` may lie from `expected` and agree.")
    still_converging: bool = Field(description="Whether it was expected to be unsettled still.")
    observed: float | None = Field(description="The mean of the run's last iterations.")
    agrees: bool | None = Field(description="Whether `observed` is within `margin` of `expected`.")
    within_tolerance: bool | None = Field(description="Of `observed` itself.")


class Verification(Shape):
    run_number: int = Field(description="The number of its run in the campaign.")
    parameters: Vector = Field(description="The parameters' values, by name.")
    seed: int = Field(description="The seed for the model's random numbers.")
    iterations: int = Field(description="The length of its run.")
    first_averaged: int = Field(description="The first of the iterations that are compared.")
    state: str = Field(description="running, failed or landed (finished).")
    agrees: bool | None = Field(
        description="Whether every metric agrees with its prediction. Null until it is known."
    )
    metrics: dict[str, VerifiedMetric] = Field(description="Each metric's prediction and result.")
    summary: str = Field(description="The outcome, in words.")
