"""What an explanation holds. Each finding has its figures, and a sentence that says them."""

from typing import Literal

from pydantic import Field

from calibrant.schemas.base import Finite, Vector
from calibrant.schemas.estimates import Fit, Metric, Spread


class Finding(Finite):
    sentence: str


class Forecast(Finding, Metric):
    """One metric's limit, in its own units."""

    miss: float = Field(description="(mean - target) / tolerance.")
    chance: float = Field(description="That the target is met.")


class Prediction(Finding):
    """What the model is believed to converge to at one vector."""

    parameters: Vector
    metrics: dict[str, Forecast]
    chance: float = Field(description="That every target is met.")
    misfit: float
    may_crash: bool = Field(description="Whether runs have crashed near here.")
    fit: dict[str, Fit] = Field(default_factory=dict, description="For each series.")
    forecasts: dict[str, Spread] = Field(default_factory=dict)


class Range(Finding):
    """Nine in ten of the vectors that could meet the targets have this parameter in this range."""

    parameter: str
    low: int | float
    high: int | float
    share: float = Field(description="Its width over that of the bounds, on their scale.")
    pinned: bool = Field(description="Whether that share is under a half.")


class Idle(Finding):
    parameter: str
    chance: float = Field(description="That no metric depends on it.")


class Ridge(Finding):
    """Parameters that trade off: the metrics stay as they are from vector `start` to `end`."""

    parameters: list[str]
    start: Vector
    end: Vector
    chance: float


class Probe(Finding):
    """A run that would help to settle an idle parameter or a ridge that is in doubt."""

    parameters: Vector


class Change(Finite):
    """In tolerances, and above 0 if the metric rises."""

    mean: float
    sd: float
    clear: bool = Field(description="Whether it is over two standard deviations.")


class Effect(Finding):
    """What happens when one parameter rises through the answer, from `start` to `end`."""

    parameter: str
    start: int | float
    end: int | float
    metrics: dict[str, Change]


class TargetConflict(Finding):
    """Targets that cannot be met together, though any fewer can. One alone is out of reach."""

    metrics: list[str]
    least_miss: float = Field(description="Tolerances by which one of them must be missed.")
    give_up: list[str] = Field(description="Without any one of these, all others can be met.")


class TightBound(Finding):
    parameter: str
    side: Literal["low", "high"]
    value: int | float
    misfit_beyond: float = Field(description="A rough misfit, were the tight bounds moved.")


class TightConstraint(Finding):
    constraint: str
    misfit_beyond: float = Field(description="A rough misfit, were the tight limits moved.")


class WhyNot(Finding):
    certain: bool = Field(description="Whether the verdict is `unreachable`.")
    conflicts: list[TargetConflict]
    bounds: list[TightBound]
    compromise: Prediction
    constraints: list[TightConstraint] = Field(default_factory=list)


class Caution(Finding):
    kind: str = Field(
        description="few_runs, not_run, no_values, overconfident, surprise, curve, policy, "
        "earlier_overruled, sampler, far_limit, spike, not_deterministic, verification, "
        "sd_too_small, sd_unknown, not_positive, not_regularised, warm_unchecked, "
        "remembers_path or warm_start_failed."
    )
    run_number: int | None = None
    metrics: list[str] = Field(default_factory=list)


class Trust(Finding):
    checks: int = Field(description="Metrics of runs that were left out in turn and predicted.")
    covered: float | None = Field(description="The share inside their 95% intervals.")
    warnings: list[Caution]


class SeriesFinding(Finding):
    """With values to draw, thinned if there are many. residuals.csv has them all."""

    correlation: float = Field(description="Of neighbouring errors, stated or estimated.")
    keys: list[str]
    positions: list[float] | None = Field(description="Null unless the keys lie along one axis.")
    observed: list[float]
    modelled: list[float]
    fitted: list[bool] = Field(description="False in the validation period.")


class ParameterFinding(Finding):
    parameter: str
    low: float
    high: float
    identified: bool = Field(description="Whether the data have narrowed it much.")


class Correlation(Finding):
    parameters: list[str]
    correlation: float


class OutOfReach(Finding):
    """Observations that no parameters within the bounds are expected to come near."""

    target: str
    keys: list[str] = Field(description="The first few.")
    count: int


class FitFindings(Finite):
    series: dict[str, SeriesFinding]
    parameters: list[ParameterFinding]
    correlations: list[Correlation]
    out_of_reach: list[OutOfReach]


class Explanation(Finite):
    summary: str
    answer: Prediction
    ranges: list[Range] = Field(description="Empty while `why_not` is given.")
    idle: list[Idle]
    ridges: list[Ridge]
    probe: Probe | None
    effects: list[Effect]
    why_not: WhyNot | None = Field(description="Null unless the targets look out of reach.")
    trust: Trust
    fit: FitFindings | None = Field(default=None, description="Of the best-fit policy.")
