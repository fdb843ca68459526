"""One valley of the misfit: its emulator, its lowest point, and the next batch that descends it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.best_fit import constants as c
from calibrant.engine.best_fit.emulator import emulate
from calibrant.engine.best_fit.local_model import LocalModel, Objective, Regret, descend
from calibrant.engine.best_fit.observations import Observations
from calibrant.engine.best_fit.readings import Readings, planned
from calibrant.engine.crash_risk import is_safe, nearest_distance
from calibrant.engine.evidence import Choice, Plan, RunData, Study, in_flight
from calibrant.engine.warm_start import parents_for

SAME = 1e-6  # a distance that rounding can explain

_DRAWS = 200
_NEIGHBOURS = 48
_OTHER_RADII = (2.5, 0.4)  # of the trust region, for steps that run beside the first


class Valley:
    """About the reading `centre`."""

    def __init__(self, study: Study, data: Observations, readings: Readings, centre: int) -> None:
        self._study, self._readings, self.centre = study, readings, centre
        self.origin, dimension = readings.sites.points[centre], study.space.dimension
        weights = data.weights(data.variances(readings.sums[centre], dimension))
        self.emulator = emulate(readings, self._nearest(), data, weights)
        self.objective = Objective(self.emulator, data, weights)
        self.radius = self._trust_radius()
        self.lowest = self._descend(self.origin, self.radius)
        if not readings.smooth:  # a run's own residuals include its noise and its transient
            sums = data.sums(self.emulator.values(self.lowest.scores)[0])
            weights = data.weights(data.variances(sums, dimension))
            self.objective = Objective(self.emulator, data, weights)
            self.lowest = self._descend(self.lowest.point, self.radius)
        misfit, freedom = self.lowest.residuals @ self.lowest.residuals, data.count - dimension
        # One observation's share of the misfit. It is above 1 if the stated sds are too small.
        self.unit = max(1.0, float(misfit / max(freedom, 1)))
        self.regret = Regret(self.lowest, self.unit, study.space.region)

    @cached_property
    def step(self) -> Array:
        """The best allowed point that is unlikely to crash the model."""
        return self._allowed_near(self.lowest)

    @cached_property
    def step_gain(self) -> float:
        """Of running `step`, where the answer must be a run."""
        if not (self._readings.exact or self._study.deterministic):
            return 0.0
        here, there = self.objective(np.array([self.origin, self.step]))
        return max(float(here - there), 2 * self.resolution * self._makes_acceptable)

    @property
    def _makes_acceptable(self) -> bool:
        """Under regularisation: whether the centre fits too loosely, and `step` would not."""
        if (data := self.objective.data).regularisation is None:
            return False
        points, emulator = np.array([self.origin, self.step]), self.emulator
        here, there = data.misfit(data.sums(emulator.values(emulator.scores(points))[0]), points)
        return bool(there <= data.accepted < here and self._is_new(self.step[None])[0])

    @cached_property
    def gains(self) -> Array:
        """Samples of how far more runs could lower the misfit of the answer."""
        steps, gains = self._draws
        ends = self._study.space.snap(self.lowest.point + steps)
        # A step counts only as far as it can be taken: a grid or crashes may leave it no room.
        moved = np.abs(ends - self.step).max(axis=1) > SAME
        is_open = moved & is_safe(ends, self._readings.runs)
        if self._readings.exact:
            is_open &= nearest_distance(ends, list(self._readings.sites.points)) > SAME
        return np.asarray(self.step_gain + gains * is_open)

    @property
    def resolution(self) -> float:
        """The least difference in misfit that the data can tell apart."""
        shares = max(1, self._study.space.dimension / c.PARAMETERS_A_SHARE)
        return min(self.unit * shares, self.objective.data.resolution)

    @property
    def has_converged(self) -> bool:
        """The emulator expects no gain that matters, and runs have since borne that out."""
        is_done = np.quantile(self.gains, self._study.search.confidence) <= self.resolution
        if not (is_done and self._readings.smooth):
            return bool(is_done)
        # Its slopes are least sure along a narrow valley's floor, just where a gain would lie.
        deviances = self._readings.deviances
        above = (deviances - deviances[self.centre]) / self.resolution
        found = 1 + int(np.argmax((above >= 0) & (above <= c.GAIN_THAT_COUNTS)))
        return len(deviances) >= min((1 + c.CONFIRMATION) * found, self._study.space.size)

    def choose(self, runs: Sequence[RunData], budget: float) -> Choice:
        pending = [run.point for run in runs if run.in_flight]
        regret = min(float(np.mean(self._draws[1])), self.lowest.value)
        worth = c.STEP_WORTH if self._readings.smooth else 1  # there a step proves less
        if self.step_gain > max(worth * regret, c.LEAST_GAIN * self.resolution):
            for factor in (1, *_OTHER_RADII):
                step = self.step if factor == 1 else self._step_within(factor * self.radius)
                apart = nearest_distance(step[None], pending)[0]
                if apart > 0.3 * np.linalg.norm(step - self.origin) and self._is_new(step[None])[0]:
                    return Choice(step, "The lowest misfit is expected here.")
        return self.most_informative(self._candidates(runs), runs, budget)

    def most_informative(self, points: Array, runs: Sequence[RunData], budget: float) -> Choice:
        """A run at one of `points`, warm or not, or more of a run, by the knowledge gradient."""
        study, processes = self._study, self.regret.processes
        if pending := in_flight(study, runs):
            processes = [process.given(planned(study, runs, pending)) for process in processes]
        known = np.unique(self.emulator.sites.runs).tolist()
        kinds = [
            [Plan(point, 0) for point in points],
            [Plan(runs[i].point, 0, i) for i in known if study.can_extend(runs[i], budget)],
        ]
        if parents := self.parents(runs):
            kinds.append([Plan(point, 0, parent=parents[0]) for point in points])

        def worth(plans: Sequence[Plan]) -> Array:
            sites = planned(study, runs, plans)
            gains = self.regret.knowledge_gradients(sites, len(sites) // len(plans), processes)
            return np.asarray(gains / [plan.cost(study, runs) for plan in plans])

        best, most = Plan(points[0], study.usual_length(True)), -np.inf
        for plans in kinds:
            every = [each for plan in plans if (each := plan.of_each_length(study, runs, budget))]
            if every:
                # Only the best point of a kind is tried at every length.
                found = every[np.argmax(worth([each[len(each) // 2] for each in every]))]
                for plan in found:
                    if (value := worth([plan])[0]) > most:
                        best, most = plan, value
        return best.chosen(f"{best.kind} should teach the most about where the best fit is.")

    def parents(self, runs: Sequence[RunData]) -> list[int]:
        return [] if self.emulator.remembers_path else parents_for(self._study, runs, self.step)

    @cached_property
    def _draws(self) -> tuple[Array, Array]:
        return self.regret.draws(_DRAWS, self._study.random(32))

    def _is_new(self, points: Array) -> Mask:
        return nearest_distance(points, list(self._readings.sites.points)) > SAME

    def _step_within(self, radius: float) -> Array:
        return self._allowed_near(self._descend(self.lowest.point, radius))

    def _allowed_near(self, local: LocalModel) -> Array:
        space, end, random = self._study.space, local.point, self._study.random(31)
        jitter = random.uniform(-1.5, 1.5, (_NEIGHBOURS, len(end))) * space.steps_at(end)
        jitter[: _NEIGHBOURS // 2] /= 3
        if not is_safe(end[None], self._readings.runs)[0]:
            # Some way round may be safe, where the straight one is not.
            reach = np.linalg.norm(end - self.origin) / np.sqrt(len(end))
            back = random.random((_NEIGHBOURS, 1)) * (self.origin - end)
            jitter += back + 0.5 * reach * random.normal(size=jitter.shape)
        towards = np.linspace(end, self.origin, 12)
        points = np.unique(space.snap(np.vstack([towards, end + jitter])), axis=0)
        points = np.vstack([points[is_safe(points, self._readings.runs)], self.origin])
        values = [
            self.objective(part) + self._caution * local.variance(part)
            for part in np.array_split(points, 1 + len(points) // 16)
        ]
        return np.asarray(points[np.argmin(np.concatenate(values))])

    def _candidates(self, runs: Sequence[RunData]) -> Array:
        """Steps to where the least misfit may lie, and along the axes, of several lengths."""
        space, random = self._study.space, self._study.random(33, len(runs))
        dimension, smooth = space.dimension, self._readings.smooth
        sides = np.eye(dimension)[random.permutation(dimension)[:50]]
        steps = self._draws[0][random.permutation(_DRAWS)[:80]]
        moves = np.vstack([steps, sides, -sides, random.normal(size=(50, dimension))])
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
        low, high = np.log(c.PROBE_LENGTHS if smooth else c.NOISY_PROBE_LENGTHS)
        lengths = np.exp(random.uniform(low, high, (len(moves), 1)))
        lengths *= self.radius if smooth else np.sqrt(dimension)
        # At least one step of a grid, along the axis that moves most.
        on_grid = space.steps_at(self.step) / np.abs(moves).max(axis=1, keepdims=True).clip(1e-9)
        moves *= np.maximum(on_grid, lengths * space.extents)
        points = np.unique(space.snap(np.vstack([self.step, self.step + moves])), axis=0)
        fresh = nearest_distance(points, [run.point for run in runs]) > SAME
        fresh |= not (self._readings.exact or self._study.deterministic)
        wanted = (fresh & is_safe(points, runs), fresh, ~fresh)
        return np.asarray(points[next(each for each in wanted if each.any())])

    @property
    def _caution(self) -> float:
        return c.CAUTION if self._readings.smooth else c.NOISY_CAUTION

    def _descend(self, start: Array, radius: float) -> LocalModel:
        low, high = (np.clip(self.origin + side * radius, 0, 1) for side in (-1, 1))
        start, region = np.clip(start, low, high), self._study.space.region
        return descend(self.objective, start, low, high, self._caution, region)

    def _nearest(self) -> Indices:
        points, dimension = self._readings.sites.points, self._study.space.dimension
        distances = np.linalg.norm(points - self.origin, axis=1)
        distances[self.centre] = -1
        order = np.argsort(distances, kind="stable")
        if self._readings.exact:
            order = order[np.sort(np.unique(points[order], axis=0, return_index=True)[1])]
        if self._readings.smooth:
            return order[: min(6 * dimension + 6, 2 * dimension + 50)]
        return order[: max(c.MOST_READINGS, 3 * dimension)]

    def _trust_radius(self) -> float:
        """Replayed from the runs, so that no state is kept."""
        if not self._readings.smooth:
            return c.LARGEST_RADIUS
        points, deviances = self._readings.sites.points, self._readings.deviances
        # Runs that are better than the centre belong to a deeper valley.
        own = np.flatnonzero(deviances >= deviances[self.centre])
        radius, best = c.FIRST_RADIUS, own[0]
        for count, index in enumerate(own[1:], 1):
            length = float(np.abs(points[index] - points[best]).max())
            improves = deviances[index] < deviances[best]
            best = index if improves else best
            if count <= self._study.space.dimension:
                continue
            if improves:
                radius = max(c.RETAINED * radius, c.GROWTH * length)
            elif c.SHRINKAGE * radius < length <= 1.01 * radius:
                radius = c.SHRINKAGE * length
            radius = float(np.clip(radius, c.LEAST_RADIUS, c.LARGEST_RADIUS))
        return radius
