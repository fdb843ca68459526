"""What the best-fit policy believes, in the user's names and units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrant.answers.fit_statistics import fit_of
from calibrant.answers.number_format import listed, percent
from calibrant.answers.prediction import forecast_of
from calibrant.engine.arrays import Array
from calibrant.engine.best_fit.observations import ERROR_POWERS
from calibrant.engine.best_fit.policy import FitBelief
from calibrant.engine.crash_risk import is_safe
from calibrant.errors import invalid
from calibrant.schemas import Estimate, Fit, Forecast, Metric, Prediction, Spread
from calibrant.spec.campaign import CampaignSpec

Residual = tuple[str, str, float, float, float, float | None]  # target, key, o, s, o - s and sd

MOST_DRAWS = 100_000


@dataclass(frozen=True)
class FitView:
    spec: CampaignSpec
    belief: FitBelief
    run_ids: Sequence[int | None]  # None for a run of earlier work
    run_parameters: Sequence[Mapping[str, float]]

    @cached_property
    def parameters(self) -> dict[str, float]:
        point, reading = self.belief.answer
        if reading is None:
            return self.spec.as_floats(self.belief.study.space.vector_at(point))
        return dict(self.run_parameters[self.belief.readings.sites.runs[reading]])

    @cached_property
    def best(self) -> Estimate:
        belief, values = self.belief, self.belief.values
        scalars = self._scalars(belief.answer[0], values)
        return Estimate(
            parameters=self.parameters,
            misfit=self._misfit(belief.answer[0], values),
            metrics={name: Metric(**each.model_dump()) for name, each in scalars.items()},
            fit=self._fits(values),
            intervals=self._intervals if self.spec.goal == "fit" else {},
            forecasts=self._forecasts,
            expected_gain=belief.expected_gain,
            misfit_by_target=self._by_target(belief.data.sums(values)),
        )

    def run_limits(self) -> dict[int, Estimate]:
        """The misfit of each run's own last values, and its scalars if those are exact."""
        readings, found = self.belief.readings, {}
        misfits = self.belief.data.misfit(readings.sums, readings.sites.points)
        for reading, index in enumerate(readings.sites.runs):
            if (run_id := self.run_ids[index]) is not None:
                own = self._scalars(None, readings.values[reading]) if readings.exact else {}
                found[run_id] = Estimate(
                    parameters=dict(self.run_parameters[index]),
                    misfit=float(misfits[reading]),
                    metrics={name: Metric(**each.model_dump()) for name, each in own.items()},
                    misfit_by_target=self._by_target(readings.sums[reading]),
                )
        return found

    def predict(self, parameters: Mapping[str, float]) -> Prediction:
        vector, belief = self.belief.study.space.checked(parameters), self.belief
        point = belief.study.space.to_point(vector)
        values, places = belief.values_at(point), self.spec.outputs.places
        chance = float(np.mean([belief.data.shortfall(d) <= 0 for d in belief.draws_at(point)]))
        misfit, fits = self._misfit(point, values), self._fits(values)
        sentences = []
        if any(target.has_pass_mark for target in self.spec.targets.values()):
            sentences.append(f"The chance that every pass mark is met is {percent(chance)}.")
        if failing := [name for name, fit in fits.items() if fit.passes is False]:
            sentences.append(f"Not expected to pass: {listed(failing)}.")
        if not belief.knows(point):
            sentences.append("No run is near here, so this is a rough guess.")
        if may_crash := not is_safe(point[None], belief.readings.runs)[0]:
            sentences.append("Runs have crashed near here.")
        names = self.spec.forecasts or ()
        draws = list(belief.draws_at(point, [places[name].start for name in names]))
        return Prediction(
            parameters=vector,
            metrics=self._scalars(point, values),
            chance=chance,
            misfit=misfit,
            misfit_by_target=self._by_target(belief.data.sums(values)),
            may_crash=may_crash,
            fit=fits,
            forecasts=_spreads(names, np.array(draws)),
            sentence=" ".join(sentences) or "This is predicted from the runs so far.",
        )

    def posterior(self, draws: int) -> list[dict[str, float]]:
        if isinstance(draws, bool) or draws not in range(1, MOST_DRAWS + 1):
            raise invalid("draws", "out_of_range", f"give 1 to {MOST_DRAWS:,}, not {draws!r}.")
        sample = self.belief.posterior.sample
        vectors = list(map(self.spec.as_floats, self._vectors(sample[: int(draws)])))
        return [dict(vectors[index % len(vectors)]) for index in range(int(draws))]

    def _vectors(self, points: Array) -> list[dict[str, float]]:
        space, names = self.belief.study.space, self.spec.parameters
        if space.region is not None:
            return list(map(space.vector_at, points))
        return [dict(zip(names, row, strict=True)) for row in space.from_unit(points).tolist()]

    def residuals(self) -> Iterator[Residual]:
        """Observed less modelled, at the answer."""
        for (name, target), sds in zip(self.spec.targets.items(), self.sds, strict=True):
            series, modelled = target.series, self.belief.values[self.spec.outputs.places[name]]
            columns = series.observed, modelled, series.observed - modelled, sds
            for key, (o, s, e, sd) in zip(series.labels, np.array(columns).T.tolist(), strict=True):
                yield name, key, o, s, e, sd if sd < np.inf else None

    @cached_property
    def groups(self) -> dict[str, int]:
        """The index of each target's group in the belief. One with no weight has none."""
        fitted = (name for name, each in self.spec.targets.items() if each.series.fitted.any())
        return {name: index for index, name in enumerate(fitted)}

    @cached_property
    def sds(self) -> list[Array]:
        """Of each target's errors at each key, stated or estimated, in its own units."""
        data, values, found = self.belief.data, self.belief.values, []
        variances = data.variances(data.sums(values), self.belief.posterior.fitted)
        places = self.spec.outputs.places
        for name, target in self.spec.targets.items():
            series, modelled = target.series, np.abs(values[places[name]])
            if name not in self.groups:
                found.append(np.full(len(series), np.inf))
                continue
            group, variance = data.groups[self.groups[name]], variances[self.groups[name]]
            scales = modelled ** ERROR_POWERS[group.errors]
            if group.sd is not None and series.sd is None:
                found.append(np.asarray(series.tolerance))
            else:
                size = np.full(len(series), np.sqrt(variance)) if series.sd is None else series.sd
                found.append(size * np.where(size < np.inf, scales, 1) * data.variance**0.5)
        return found

    @cached_property
    def _intervals(self) -> dict[str, list[float]]:
        """The answer is inside, though it may be at a bound."""
        space, point = self.belief.study.space, self.belief.answer[0]
        sample, shares = self.belief.posterior.sample, [0.025, 0.975]
        low, high = np.quantile(sample, shares, axis=0)
        ends = np.array([np.minimum(low, point), np.maximum(high, point)])
        found = dict(zip(self.spec.parameters, space.from_unit(ends).T.tolist(), strict=True))
        if self.spec.derived:
            values = dict(zip(self.spec.parameters, space.from_unit(sample).T, strict=True))
            for name, own in space.constraints.derive_many(values).items():
                if own.ndim and np.isfinite(own).any():  # a constant has none
                    found[name] = np.nanquantile(own, shares).tolist()
        best = self.parameters
        return {n: [min(low, best[n]), max(high, best[n])] for n, (low, high) in found.items()}

    @cached_property
    def _forecasts(self) -> dict[str, Spread]:
        return _spreads(self.spec.forecasts, self.forecast_draws) if self.spec.forecasts else {}

    @cached_property
    def forecast_draws(self) -> Array:
        """(draws, forecasts), over the posterior."""
        places = self.spec.outputs.places
        columns = np.array([places[name].start for name in self.spec.forecasts or ()], np.intp)
        return np.clip(self.belief.over_posterior(columns), -1e100, 1e100)

    def _misfit(self, point: Array, values: Array) -> float:
        return float(self.belief.data.misfit(self.belief.data.sums(values), point))

    def _by_target(self, sums: Array) -> dict[str, float]:
        parts = self.belief.data.misfit(np.diag(sums))  # it is linear in the groups' sums
        return dict(zip(self.groups, parts.tolist(), strict=True))

    def _fits(self, values: Array) -> dict[str, Fit]:
        outputs = self.spec.outputs
        return {n: fit_of(outputs.targets[n], values[outputs.places[n]]) for n in outputs.series}

    def _scalars(self, point: Array | None, values: Array) -> dict[str, Forecast]:
        """With no `point`, the values are exact."""
        if not (targets := self.spec.scalars):
            return {}
        columns = [self.spec.outputs.places[name].start for name in targets]
        draws = [values[columns]] if point is None else list(self.belief.draws_at(point, columns))
        found, horizon = {}, self.spec.search.horizon
        for (name, target), column, own in zip(
            targets.items(), columns, np.array(draws).T, strict=True
        ):
            off = (own - target.aim) / target.width
            faults = {None: np.abs(off), "at_most": off, "at_least": -off}[target.bound]
            miss = (values[column] - target.aim) / target.width
            found[name] = forecast_of(name, target, horizon, miss, off.std(), np.mean(faults <= 1))
        return found


def _spreads(names: Sequence[str] | Mapping[str, object], draws: Array) -> dict[str, Spread]:
    columns = np.clip(draws, -1e100, 1e100).T
    return {
        name: Spread(
            mean=own.mean(), sd=own.std(), low=np.quantile(own, 0.025), high=np.quantile(own, 0.975)
        )
        for name, own in zip(names, columns, strict=True)
    }
