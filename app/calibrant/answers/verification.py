"""A fresh run at the answer, beside what was predicted before it began.

What the run showed is a plain mean of its last iterations, so it owes nothing to the belief. A
run that is still converging has not reached its limit, so that mean is judged against the
prediction for those same iterations.
"""

import math
from collections.abc import Iterable, Mapping
from statistics import NormalDist

import numpy as np

from calibrant.schemas.estimates import Expectation, ExpectedMetric, Verification, VerifiedMetric
from calibrant.spec.batch import Outcome
from calibrant.spec.outputs import Outputs
from calibrant.spec.parameter_space import Array
from calibrant.spec.targets import FARTHEST_MISS

_FALSE_ALARMS = 0.05  # of verifications of a sound belief, however many metrics there are
_TRIFLE = 0.5  # tolerances: too small a surprise to matter, however sure the belief was
_SETTLED = 0.25  # tolerances between the last iterations and the limit


def verifications_in(outcomes: Iterable[Outcome], outputs: Outputs) -> list[Verification]:
    return [_compare(each, outputs) for each in outcomes if each.prediction is not None]


def checked_values(outputs: Outputs, rows: Array) -> dict[str, Array]:
    """For each target, what a verification looks at: of a series, the RMSE of the rows' mean."""
    found = {}
    for name in outputs.targets:
        own = rows[:, outputs.places[name]]
        if (series := outputs.series.get(name)) is not None:
            keys = series.fitted | ~series.fitted.any()
            own = own[np.isfinite(own).all(axis=1)][:, keys]
            mean = own.sum(axis=0) / max(len(own), 1)
            errors = np.clip(mean - series.observed[keys], -1e100, 1e100)
            own = np.full((min(len(own), 1), 1), np.sqrt(np.mean(errors**2)))
        found[name] = own[:, 0]
    return found


def _compare(outcome: Outcome, outputs: Outputs) -> Verification:
    batch, values, failure = outcome.batch, outcome.values, outcome.failure
    predicted = Expectation.model_validate(outcome.prediction)
    last = np.empty((0, outputs.size)) if values is None else values[predicted.first_averaged - 1 :]
    sds = NormalDist().inv_cdf(1 - _FALSE_ALARMS / (2 * len(outputs.targets)))
    checks = {
        name: _check(predicted.metrics[name], column, sds)
        for name, column in checked_values(outputs, last).items()
    }
    judged = [check.agrees for check in checks.values() if check.agrees is not None]
    if failure is not None:
        summary = f"The fresh run failed, so the answer is not verified: {failure}"
    elif values is None:
        summary = "The fresh run has not ended yet."
    else:
        summary = _summary({_called(name, outputs): check for name, check in checks.items()})
    return Verification(
        run_number=batch.run_id,
        parameters=batch.parameters,
        seed=batch.seed,
        iterations=batch.iterations,
        first_averaged=predicted.first_averaged,
        state="failed" if failure is not None else "running" if values is None else "landed",
        agrees=all(judged) if judged else None,
        metrics=checks,
        summary=summary,
    )


def _called(name: str, outputs: Outputs) -> str:
    return f"the RMSE of {name}" if name in outputs.series else name


def _check(predicted: ExpectedMetric, values: Array, sds: float) -> VerifiedMetric:
    margin = math.hypot(sds * predicted.expected_sd, _TRIFLE * predicted.tolerance)
    observed, agrees, within = None, None, None
    if (present := values[np.isfinite(values)]).size:
        reach = FARTHEST_MISS * predicted.tolerance
        observed = float(
            np.clip(present, predicted.target - reach, predicted.target + reach).mean()
        )
        agrees = abs(observed - predicted.expected) <= margin
        off = observed - predicted.target
        fault = {None: abs(off), "at_most": off, "at_least": -off}[predicted.bound]
        within = fault <= predicted.tolerance
    return VerifiedMetric(
        **predicted.model_dump(),
        margin=margin,
        still_converging=abs(predicted.expected - predicted.limit) > _SETTLED * predicted.tolerance,
        observed=observed,
        agrees=agrees,
        within_tolerance=within,
    )


def _summary(checks: Mapping[str, VerifiedMetric]) -> str:
    seen = {name: check for name, check in checks.items() if check.observed is not None}
    if not seen:
        return "The fresh run's last iterations have no values, so the answer is not verified."
    surprises = [
        f"{name} showed {c.observed:.5g}, where {c.expected:.5g} ± {c.margin:.2g} was predicted"
        for name, c in seen.items()
        if not c.agrees
    ]
    sentences = [
        f"The fresh run disagrees with the prediction: {'; '.join(surprises)}."
        if surprises
        else "The fresh run agrees with the prediction."
    ]
    caveats = {
        "It ended outside the tolerance of {}.": [
            name for name, c in seen.items() if not c.within_tolerance
        ],
        "It was still converging in {}, so there it checks the way to the limit, not the limit.": [
            name for name, c in seen.items() if c.still_converging
        ],
        "The check is loose for {}: a surprise of two tolerances would have passed.": [
            name for name, c in seen.items() if c.agrees and c.margin > 2 * c.tolerance
        ],
        "It gave no value of {}.": [name for name in checks if name not in seen],
    }
    sentences += [text.format(", ".join(names)) for text, names in caveats.items() if names]
    return " ".join(sentences)
