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
    """A normal prior on the rate of convergence, which is 1 / (iterations to shrink a gap by e)."""

    mean: Annotated[Number, Field(gt=0, le=1)]
    sd: Annotated[Number, Field(ge=1e-6)]


class PaperSettings(Table):
    """What the paper tuned by hand. Whatever is left out is taken from the campaign's own runs."""

    rate: RatePrior | None = None
    precision_slope: Annotated[Number, Field(ge=1e-12, le=1e12)] | None = None
    prior_mean: Annotated[Number, Field(ge=0, le=1e24)] | None = None
    prior_sd: Annotated[Number, Field(ge=1e-6, le=1e24)] | None = None
    length: Annotated[Number, Field(ge=1e-6)] | None = None
    power: Annotated[Number, Field(gt=0, le=2)] = 2.0


class Search(Table):
    policy: Literal["kg", "paper"] = "kg"
    # By default "targets" if every target has a tolerance or a pass mark, and otherwise "fit".
    goal: Goal | None = None
    batch_iterations: Annotated[Whole, Field(ge=1, le=1_000_000)] = 25
    min_batch_iterations: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    # The iterations that take as long as one launch's queue and start-up. By default it is learned.
    launch_cost: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    burn_in: Annotated[Whole, Field(ge=0)] = BURN_IN
    # The iteration whose value must match the targets. Without it, the limit must.
    horizon: Annotated[Whole, Field(ge=1, le=LONGEST_HORIZON)] | None = None
    max_batches: Annotated[Whole, Field(ge=1, le=MOST_BATCHES)] = 30
    parallel: Annotated[Whole, Field(ge=1, le=1_000)] = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    max_seed: Annotated[Whole, Field(ge=100, lt=2**31)] = MAX_SEED  # that a run is given
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    priority: Annotated[Whole, Field(ge=-100, le=100)] = 0
    max_time: Seconds | None = None
    batch_time_limit: Seconds | None = None
    lease_time: Seconds = 3600
    continuation: Continuation | None = None
    deterministic: Boolean | None = None
    warm_start: Boolean | None = None
    paper: PaperSettings | None = None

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
