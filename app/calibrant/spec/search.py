"""How a campaign searches, and how much it may spend."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from calibrant.errors import invalid
from calibrant.spec.durations import Seconds
from calibrant.spec.model import Continuation
from calibrant.spec.validation import Boolean, Number, Table, Whole

Goal = Literal["targets", "fit"]

FEWEST_FITTED = 5  # iterations to which a curve is fitted
BURN_IN = 10
MOST_BATCHES = 10_000
LONGEST_HORIZON = 10**12
# It fits 16 bits, and Marsaglia's generator, which many Fortran programs use.
MAX_SEED = 30_000
SEEDS_OF_0_1 = 2_147_483_629  # campaigns of that release keep them


class RatePrior(Table):
    """A normal prior on the rate of convergence. The rate is 1 / the time constant, in
    iterations."""

    mean: Annotated[Number, Field(gt=0, le=1)] = Field(description="The most likely rate.")
    sd: Annotated[Number, Field(ge=1e-6)] = Field(description="The standard deviation of the rate.")


class PaperSettings(Table):
    """Settings of `policy = "paper"`. Any that you leave out is estimated from the runs."""

    rate: RatePrior | None = Field(default=None, description="A prior on the rate of convergence.")
    precision_slope: Annotated[Number, Field(ge=1e-12, le=1e12)] | None = Field(
        default=None,
        description="The precision that a long-run value gains with each iteration, in 1 / "
        "tolerances².",
    )
    prior_mean: Annotated[Number, Field(ge=0, le=1e24)] | None = Field(
        default=None, description="The prior mean of the misfit."
    )
    prior_sd: Annotated[Number, Field(ge=1e-6, le=1e24)] | None = Field(
        default=None, description="The prior standard deviation of the misfit."
    )
    length: Annotated[Number, Field(ge=1e-6)] | None = Field(
        default=None,
        description="The length in the misfit's covariance, exp(−(distance / length)^power). Each "
        "parameter's range is scaled to 1.",
    )
    power: Annotated[Number, Field(gt=0, le=2)] = Field(
        default=2.0, description="The power in that covariance."
    )


class Search(Table):
    """How a campaign searches, and how much it may spend."""

    policy: Literal["kg", "paper"] = Field(
        default="kg",
        description='The search method. `"paper"` is the method of Frazier, Powell and Simão '
        "(2009). It does not support best fits, warm starts, short batches, `horizon` or "
        "`deterministic`.",
    )
    goal: Goal | None = Field(
        default=None,
        description='`"targets"` stops when every target is met. `"fit"` looks for the best fit. '
        'The default is `"targets"` if every target has a `tolerance` or `accept`, '
        'and otherwise `"fit"`.',
    )
    batch_iterations: Annotated[Whole, Field(ge=1, le=1_000_000)] = Field(
        default=25,
        description="The iterations in one batch, which is the unit of budget. At least 5, unless "
        "the model gives a single result.",
    )
    min_batch_iterations: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = Field(
        default=None, description="Lets Calibrant choose shorter batches, down to this length."
    )
    launch_cost: Annotated[Number, Field(ge=0, le=1e9)] | None = Field(
        default=None,
        description="The time that a job spends queuing and starting, as a number of iterations. "
        "By default it is measured.",
    )
    burn_in: Annotated[Whole, Field(ge=0)] = Field(
        default=BURN_IN,
        description="How many iterations to ignore at the start of a run. It must be less than a "
        "batch. If a batch has under 15 iterations, the default is two fifths of a "
        "batch.",
    )
    horizon: Annotated[Whole, Field(ge=1, le=LONGEST_HORIZON)] | None = Field(
        default=None,
        description="Match the targets at this iteration, instead of in the long run. It must be "
        "above `burn_in`, and the model must have iterations.",
    )
    max_batches: Annotated[Whole, Field(ge=1, le=MOST_BATCHES)] = Field(
        default=30,
        description="The budget. Failed batches and repeated iterations count. For a best fit of "
        "d parameters, the default is the smaller of 15d + 15 and 4d + 80.",
    )
    parallel: Annotated[Whole, Field(ge=1, le=1_000)] = Field(
        default=1, description="How many batches may run at the same time."
    )
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = Field(
        default=0,
        description="The campaign's seed. Each run's seed is computed from it and the run's "
        "number.",
    )
    max_seed: Annotated[Whole, Field(ge=100, lt=2**31)] = Field(
        default=MAX_SEED,
        description="The largest seed that a run is given. A campaign begun under release 0.1.0 "
        "keeps its larger seeds.",
    )
    confidence: Annotated[Number, Field(gt=0, lt=1)] = Field(
        default=0.9, description="The probability that a verdict such as `calibrated` must reach."
    )
    priority: Annotated[Whole, Field(ge=-100, le=100)] = Field(
        default=0,
        description="When a site is full, the campaign with the highest priority goes first.",
    )
    max_time: Seconds | None = Field(
        default=None,
        description="A budget in wall time, counted from the first launch and without pauses. "
        "Batches that are running when it ends still finish.",
    )
    batch_time_limit: Seconds | None = Field(
        default=None,
        description="A job that runs for longer is stopped. Time in a queue, or suspended, does "
        "not count.",
    )
    lease_time: Seconds = Field(
        default=3600,
        description="Only with no model: how long a caller may be silent before its batch goes to "
        "another caller.",
    )
    continuation: Continuation | None = Field(
        default=None,
        description="Only with no model: the same as `model.continuation`. The default is "
        '`"resume"`.',
    )
    deterministic: Boolean | None = Field(
        default=None, description="Only with no model: the same as `model.deterministic`."
    )
    warm_start: Boolean | None = Field(
        default=None, description="Only with no model: the same as `model.warm_start`."
    )
    paper: PaperSettings | None = Field(default=None, description='Settings of `policy = "paper"`.')

    @model_validator(mode="before")
    @classmethod
    def _fit_the_default_burn_in_to_a_short_batch(cls, data: object) -> object:
        length = data.get("batch_iterations") if isinstance(data, dict) else None
        if (
            isinstance(data, dict)
            and isinstance(length, int)
            and 0 < length < BURN_IN + FEWEST_FITTED
        ):
            return {"burn_in": length * 2 // 5} | data
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paper is not None and self.policy != "paper":
            problem = 'applies only with policy = "paper".'
            raise invalid("paper", "incompatible", problem, "Set that, or remove it.")
        return self
