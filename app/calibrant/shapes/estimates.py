"""What the model is believed to converge to at one parameter vector."""

from pydantic import Field

from calibrant.shapes.base import Shape, Vector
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
