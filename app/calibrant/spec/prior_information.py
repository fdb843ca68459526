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
    """A weighted sum of parameters and their logarithms, and the value that it should have."""

    linear: dict[Name, Number] | None = Field(
        default=None, description="The factor of each parameter in the sum."
    )
    log10: dict[Name, Number] | None = Field(
        default=None, description="The factor of each parameter's base-10 logarithm in the sum."
    )
    value: Number = Field(description="What the sum should be.")
    weight: Weight = Field(
        description="The sum's difference from `value` is multiplied by this, squared, and added "
        "to the misfit."
    )
    one_sided: Bound | None = Field(
        default=None,
        description="The side of `value` on which the sum may lie without adding to the misfit.",
    )
    regularises: Boolean | None = Field(
        default=None, description="`true` if `[regularisation]` scales this equation's weight."
    )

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
    """Among the fits with a given misfit, find the one that best meets the regularising
    equations."""

    misfit: Positive = Field(description="The misfit to aim for: PEST's PHIMLIM.")
    accept: Positive | None = Field(
        default=None,
        description="The largest acceptable misfit: PEST's PHIMACCEPT. The default is 5% above "
        "`misfit`.",
    )
    least_factor: Annotated[Number, Field(ge=1e-30, le=1e30)] = Field(
        default=1e-10, description="The smallest factor on the equations' weights: PEST's WFMIN."
    )
    most_factor: Annotated[Number, Field(ge=1e-30, le=1e30)] = Field(
        default=1e10, description="The largest factor on the equations' weights: PEST's WFMAX."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.least_factor > self.most_factor:
            raise invalid("least_factor", "range_reversed", "must not be above most_factor.")
        if self.accept is not None and self.accept < self.misfit:
            raise invalid("accept", "range_reversed", "must not be below misfit.")
        return self
