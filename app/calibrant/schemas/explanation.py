"""What an explanation holds. Each finding has its figures, and a sentence that says them."""

from typing import Literal

from pydantic import Field

from calibrant.schemas.base import Finite, Vector
from calibrant.schemas.estimates import Fit, Metric, Spread


class Finding(Finite):
    sentence: str = Field(description="The finding, in words.")


class Forecast(Finding, Metric):
    """One metric's long-run value, in its own units."""

    miss: float = Field(description="(mean - target) / tolerance.")
    chance: float = Field(description="The chance that the target is met.")


class Prediction(Finding):
    """What the model is believed to converge to at one vector."""

    parameters: Vector = Field(description="The parameters' values, by name.")
    metrics: dict[str, Forecast] = Field(
        description="The prediction for each target that is not a series."
    )
    chance: float = Field(description="The chance that every target is met.")
    misfit: float = Field(description="The expected sum of squared misses.")
    may_crash: bool = Field(description="Whether runs have crashed near here.")
    fit: dict[str, Fit] = Field(default_factory=dict, description="For each series.")
    forecasts: dict[str, Spread] = Field(
        default_factory=dict, description="The predicted value of each forecast, by name."
    )
    misfit_by_target: dict[str, float] = Field(
        default_factory=dict,
        description="Each target's part of the misfit. Any remainder is from prior information.",
    )


class Range(Finding):
    """Nine in ten of the vectors that could meet the targets have this parameter in this range."""

    parameter: str = Field(description="The parameter's name.")
    low: int | float = Field(description="The lower end of the range.")
    high: int | float = Field(description="The upper end of the range.")
    share: float = Field(description="Its width over that of the bounds, on their scale.")
    pinned: bool = Field(description="Whether that share is under a half.")


class Idle(Finding):
    parameter: str = Field(description="The parameter's name.")
    chance: float = Field(description="The chance that no metric depends on it.")


class Ridge(Finding):
    """Parameters that trade off: the metrics stay as they are from vector `start` to `end`."""

    parameters: list[str] = Field(description="The names of the parameters that trade off.")
    start: Vector = Field(description="The parameters' values at one end.")
    end: Vector = Field(description="Their values at the other end.")
    chance: float = Field(description="How likely it is that the ridge is real.")


class Probe(Finding):
    """A run that would help to settle an idle parameter or a ridge that is uncertain."""

    parameters: Vector = Field(description="The parameters' values, by name.")


class Change(Finite):
    """In tolerances, and above 0 if the metric rises."""

    mean: float = Field(description="The expected change.")
    sd: float = Field(description="Its standard deviation.")
    clear: bool = Field(description="Whether it is over two standard deviations.")


class Effect(Finding):
    """What happens when one parameter rises through the answer, from `start` to `end`."""

    parameter: str = Field(description="The parameter's name.")
    start: int | float = Field(description="The parameter's value before the rise.")
    end: int | float = Field(description="Its value after the rise.")
    metrics: dict[str, Change] = Field(description="The change in each metric.")


class TargetConflict(Finding):
    """Targets that cannot be met together, though any fewer can. One alone is out of reach."""

    metrics: list[str] = Field(description="The names of the targets.")
    least_miss: float = Field(description="Tolerances by which one of them must be missed.")
    give_up: list[str] = Field(description="Without any one of these, all others can be met.")


class TightBound(Finding):
    parameter: str = Field(description="The parameter's name.")
    side: Literal["low", "high"] = Field(description="Which of its bounds is in the way.")
    value: int | float = Field(description="That bound.")
    misfit_beyond: float = Field(description="A rough misfit, if the tight bounds were moved.")


class TightConstraint(Finding):
    constraint: str = Field(description="As the campaign writes it.")
    misfit_beyond: float = Field(description="A rough misfit, if the constraints were loosened.")


class WhyNot(Finding):
    certain: bool = Field(description="Whether the verdict is `unreachable`.")
    conflicts: list[TargetConflict] = Field(description="Sets of targets that cannot all be met.")
    bounds: list[TightBound] = Field(description="Bounds that keep the fit from improving.")
    compromise: Prediction = Field(description="The values that come nearest.")
    constraints: list[TightConstraint] = Field(
        default_factory=list, description="Constraints that keep the fit from improving."
    )


class Caution(Finding):
    kind: str = Field(
        description="few_runs, not_run, no_values, overconfident, surprise, curve, policy, "
        "earlier_overruled, sampler, far_limit, spike, not_deterministic, jagged, "
        "verification, sd_too_small, sd_unknown, not_positive, not_regularised, warm_unchecked, "
        "remembers_path or warm_start_failed."
    )
    run_number: int | None = Field(default=None, description="The run that it is about, if any.")
    metrics: list[str] = Field(
        default_factory=list, description="The metrics that it is about, if any."
    )


class Trust(Finding):
    checks: int = Field(description="Metrics of runs that were left out in turn and predicted.")
    covered: float | None = Field(description="The share inside their 95% intervals.")
    warnings: list[Caution] = Field(description="Reasons to be careful with the answer.")


class Band(Finite):
    low: list[float] = Field(description="Its lower edge at each key.")
    high: list[float] = Field(description="Its upper edge at each key.")


class SeriesFinding(Finding):
    """With values to draw. A long series is thinned, keeping its extremes and largest residuals.

    residuals.csv has every value.
    """

    correlation: float = Field(description="Of neighbouring errors, stated or estimated.")
    keys: list[str] = Field(description="The key of each observation.")
    positions: list[float] | None = Field(description="Null unless the keys lie along one axis.")
    observed: list[float] = Field(description="The observed value at each key.")
    modelled: list[float] = Field(description="The model's value at each key, at the answer.")
    fitted: list[bool] = Field(description="False in the validation period.")
    has_dates: bool = Field(
        default=False, description="Whether `positions` are dates, in seconds since 1970."
    )
    sd: list[float | None] | None = Field(
        default=None,
        description="Of each observation's error, stated or estimated; null where its weight is 0.",
    )
    tolerance: list[float] | None = Field(
        default=None, description="At each key. Null if the series has none."
    )
    model_band: Band | None = Field(
        default=None,
        description='The 95% interval of the model\'s output. Under "fit" it carries the '
        'parameters\' uncertainty to the output, to first order; under "targets" it is at the '
        "answer. Null if the output is exact, or too few runs were made.",
    )
    observation_band: Band | None = Field(
        default=None,
        description='Under "fit", where 95% of observations should lie: `model_band`, widened by '
        "an observation's error.",
    )


class WorstObservation(Finite):
    target: str = Field(description="The name of its target.")
    key: str = Field(description="Its key. Empty if the target is not a series.")
    observed: float = Field(description="The observed value.")
    modelled: float = Field(description="The model's value, at the answer.")
    standardised: float = Field(
        description="Its residual in standard deviations, above 0 if the model is too low."
    )


class ParameterFinding(Finding):
    parameter: str = Field(description="The parameter's name.")
    low: float = Field(description="The lower end of the 95% interval.")
    high: float = Field(description="The upper end of the 95% interval.")
    identified: bool = Field(description="Whether the data have narrowed it much.")
    reaches_bound: bool = Field(
        default=False,
        description="The interval reaches one of the bounds, so the data limit only its other end.",
    )


class Correlation(Finding):
    parameters: list[str] = Field(description="The names of the two parameters.")
    correlation: float = Field(description="In the posterior, from -1 to 1.")


class OutOfReach(Finding):
    """Observations that no parameters within the bounds are expected to come near."""

    target: str = Field(description="The name of their series.")
    keys: list[str] = Field(description="The first few.")
    count: int = Field(description="How many there are in all.")


class FitFindings(Finite):
    series: dict[str, SeriesFinding] = Field(
        description="Observed and modelled values, for each series."
    )
    parameters: list[ParameterFinding] = Field(description="How well each parameter is known.")
    correlations: list[Correlation] = Field(description="Pairs of parameters that trade off.")
    out_of_reach: list[OutOfReach] = Field(description="Observations that the model cannot match.")
    worst: list[WorstObservation] = Field(
        default_factory=list, description="The 20 fitted observations that are missed by most."
    )


class Marginal(Finite):
    """The distribution of one parameter or forecast in a sample, as a histogram."""

    edges: list[float] = Field(description="Of the bins. A parameter's span its bounds.")
    shares: list[float] = Field(description="The share of the sample in each bin.")
    prior: list[float] | None = Field(
        description="The share of the parameter's own prior in each bin, leaving aside constraints "
        "and prior information. Null for a forecast."
    )
    scale: Literal["linear", "log"] = Field(description="The scale to draw it on.")
    value: float = Field(description="A parameter's best value, or a forecast's mean.")
    low: float = Field(description="The lower end of its interval.")
    high: float = Field(description="The upper end of its interval.")


class Sample(Finding):
    """Parameter vectors that agree with the targets. The sentence says how they were drawn."""

    kind: Literal["posterior", "plausible"] = Field(
        description='"posterior" if the goal is "fit", and "plausible" if it is "targets".'
    )
    level: float = Field(description="The share of the sample that a parameter's interval holds.")
    parameters: dict[str, Marginal] = Field(description="From the whole sample.")
    forecasts: dict[str, Marginal] = Field(description="From the whole sample, with 95% intervals.")
    draws: dict[str, list[float]] = Field(description="Up to 400 of the vectors, by parameter.")


class Explanation(Finite):
    summary: str = Field(description="The answer and how sure it is, in words.")
    answer: Prediction = Field(description="The best values, and what the model would give there.")
    ranges: list[Range] = Field(description="Empty while `why_not` is given.")
    idle: list[Idle] = Field(description="Parameters on which no target depends.")
    ridges: list[Ridge] = Field(description="Parameters that the targets cannot tell apart.")
    probe: Probe | None = Field(
        description="A run that would settle whether those are real. Null if none is needed."
    )
    effects: list[Effect] = Field(description="What each parameter does near the answer.")
    why_not: WhyNot | None = Field(description="Null unless the targets look out of reach.")
    trust: Trust = Field(description="Checks of the estimates against the runs.")
    fit: FitFindings | None = Field(default=None, description="Of the best-fit policy.")
    sample: Sample | None = Field(
        default=None,
        description="Null while `why_not` is given, or until every parameter has been varied.",
    )
