"""A campaign's targets and priors, as the best-fit policy takes them."""

import numpy as np

from calibrant.answers.fit_statistics import shortfall
from calibrant.engine.arrays import Array
from calibrant.engine.best_fit.observations import ERROR_POWERS, Group, Observations
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.targets import Target


def observations_of(spec: CampaignSpec) -> Observations:
    outputs, groups = spec.outputs, []
    observed = np.full(outputs.size, np.nan)
    for name, target in spec.targets.items():
        observed[outputs.places[name]] = target.series.observed
        groups.append(_group(target, outputs.places[name].start, spec.goal == "targets"))

    def worst(values: Array) -> Array:
        each = [shortfall(t, values[..., outputs.places[name]]) for name, t in spec.targets.items()]
        return np.asarray(np.max(each, axis=0))

    means, sds = spec.space.priors()
    return Observations(observed, groups, means, sds, worst, must_pass=spec.goal == "targets")


def _group(target: Target, start: int, must_pass: bool) -> Group:
    series, errors = target.series, target.errors or "normal"
    sd = series.sd
    if sd is None and series.tolerance is not None and (must_pass or not target.is_series):
        # The tolerance serves, in the units in which errors of this kind are measured.
        sd = series.tolerance / np.maximum(np.abs(series.observed), 1e-9) ** ERROR_POWERS[errors]
    elif sd is None and must_pass and not target.errors and target.accept and target.accept.geh:
        errors = "count"  # GEH is nearly a count's residual
    return Group(
        outputs=start + np.flatnonzero(series.fitted),
        errors=errors,
        sd=None if sd is None else sd[series.fitted],
        weight=target.weight or 1,
        correlation=target.correlation,
        side={None: 0, "at_most": 1, "at_least": -1}[target.bound],
        ordered=series.positions is not None,
    )
