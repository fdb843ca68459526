"""A campaign's targets and priors, as the best-fit policy takes them."""

import numpy as np

from calibrant.answers.fit_statistics import shortfall
from calibrant.engine.arrays import Array
from calibrant.engine.best_fit.equations import Equations
from calibrant.engine.best_fit.observations import ERROR_POWERS, Group, Observations
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.targets import Target

_SIDES = {None: 0, "at_most": 1, "at_least": -1}


def observations_of(spec: CampaignSpec) -> Observations:
    outputs, groups = spec.outputs, []
    observed = np.full(outputs.size, np.nan)
    for name, target in spec.targets.items():
        observed[outputs.places[name]] = target.series.observed
        if target.series.fitted.any():
            groups.append(_group(target, outputs.places[name].start, spec.goal == "targets"))

    def worst(values: Array) -> Array:
        each = [shortfall(t, values[..., outputs.places[name]]) for name, t in spec.targets.items()]
        return np.asarray(np.max(each, axis=0))

    means, sds = spec.space.priors()
    return Observations(
        observed,
        groups,
        means,
        sds,
        worst,
        must_pass=spec.goal == "targets",
        equations=_equations(spec),
        relative=spec.has_relative_weights,
        regularisation=spec.regularisation,
    )


def _equations(spec: CampaignSpec) -> Equations | None:
    if not (given := [each for each in (spec.prior_information or {}).values() if each.weight]):
        return None
    columns = {name: index for index, name in enumerate(spec.parameters)}
    factors = np.zeros((len(given), 2, len(columns)))
    for row, equation in zip(factors, given, strict=True):
        for own, terms in zip(row, (equation.linear, equation.log10), strict=True):
            own[[columns[name] for name in terms or ()]] = [*(terms or {}).values()]
    return Equations(
        factors.reshape(len(given), -1),
        values=np.array([each.value for each in given]),
        weights=np.array([each.weight for each in given]),
        sides=np.array([_SIDES[each.one_sided] for each in given], float),
        regularises=np.array([bool(each.regularises) for each in given]),
        to_values=spec.space.between,
    )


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
        side=_SIDES[target.bound],
        ordered=series.positions is not None,
    )
