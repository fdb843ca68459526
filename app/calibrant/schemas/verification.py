"""A fresh run at the answer, beside what was expected of it before it began."""

from pydantic import Field

from calibrant.schemas.base import Shape, Vector
from calibrant.spec.targets import Bound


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
