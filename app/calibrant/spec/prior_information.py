"""What PEST users state beside observations: equations in the parameters, and regularisation."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from calibrant.errors import invalid
from calibrant.spec.parameters import Parameter
from calibrant.spec.targets import Bound, Positive, Weight
from calibrant.spec.validation import Boolean, Name, Number, Table, suggest

MOST_EQUATIONS = 20_000


class Equation(Table):
    """A sum of parameters and of their logarithms, each times a factor, should have this value.

    Its miss times its weight is squared and added to the misfit, as an observation's is.
    """

    linear: dict[Name, Number] | None = None
    log10: dict[Name, Number] | None = None
    value: Number
    weight: Weight
    one_sided: Bound | None = None
    regularises: Boolean | None = None  # its weight is multiplied by a factor that the fit finds

    def check(self, name: str, parameters: Mapping[str, Parameter]) -> None:
        for key in ("linear", "log10"):
            for own in getattr(self, key) or ():
                path = "prior_information", name, key, own
                if own not in parameters:
                    problem = "is not a parameter."
                    raise invalid(path, "unknown_name", problem, suggest(own, parameters))
                if key == "log10" and parameters[own].bounds[0] <= 0:
                    problem = "may be 0 or less, which has no logarithm."
                    raise invalid(path, "not_positive", problem, "Raise its lower bound.")


class Regularisation(Table):
    """Of the fits whose misfit is `misfit`, the one that meets the regularising equations best."""

    misfit: Positive
    accept: Positive | None = Field(None, description="The most that will do: 5% more by default.")
    least_factor: Annotated[Number, Field(ge=1e-30, le=1e30)] = 1e-10
    most_factor: Annotated[Number, Field(ge=1e-30, le=1e30)] = 1e10

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.least_factor > self.most_factor:
            raise invalid("least_factor", "range_reversed", "must not be above most_factor.")
        if self.accept is not None and self.accept < self.misfit:
            raise invalid("accept", "range_reversed", "must not be below misfit.")
        return self
