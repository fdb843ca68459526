"""Runs that are not steps downhill: the opening, and the search for other valleys."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.best_fit import constants as c
from calibrant.engine.best_fit.observations import Observations
from calibrant.engine.best_fit.readings import Readings
from calibrant.engine.best_fit.valley import SAME, Valley
from calibrant.engine.crash_risk import is_safe, nearest_distance
from calibrant.engine.evidence import Choice, RunData, Study
from calibrant.engine.initial_design import open_search

_FEWEST_TO_JUDGE = 10  # values, to tell whether residuals look like noise
_SPANNED = 1e-3  # a shorter step does not count
_LEAST_NEW = 0.2  # of an opening step
_ONE_MOVED = "One parameter is moved, to see what it does."


def unexplored(points: Sequence[Array], origin: Array) -> Array:
    """For each axis, the share of it that steps from `origin` to `points` do not span."""
    return np.asarray(1 - np.sum(_span(points, origin) ** 2, axis=0))


def _span(points: Sequence[Array], origin: Array) -> Array:
    _, lengths, axes = np.linalg.svd(np.array([origin, *points]) - origin, full_matrices=False)
    return np.asarray(axes[lengths > _SPANNED])


def _new_part(point: Array, points: Sequence[Array], origin: Array) -> float:
    """How far `point` lies from all that the steps to `points` span."""
    span = _span(points, origin)
    return float(np.linalg.norm(point - origin - span.T @ (span @ (point - origin))))


def opening_step(study: Study, runs: Sequence[RunData], origin: Array) -> Choice | None:
    """From `origin`, along an axis whose effect is not known yet. None once all are."""
    runs = [run for run in runs if not run.age]
    sound = [run.point for run in runs if not run.crashed]
    shares = unexplored(sound, origin)
    if shares.max() < 1e-6:
        return None
    size = c.OPENING_STEP if study.deterministic else c.NOISY_OPENING_STEP
    axes = np.flatnonzero(shares > 0.5 * shares.max())
    for share in (1, -1, 0.25, -0.25):  # inwards first, and shorter once those have crashed
        for axis in axes:
            point, length = origin.copy(), size * abs(share) * study.space.extents[axis]
            length = max(length, study.space.steps_at(origin)[axis])
            point[axis] += np.sign(share) * length * (1 if origin[axis] <= 0.5 else -1)
            points, reason = study.space.snap(point[None]), _ONE_MOVED
            if not np.array_equal(points, study.space.on_grid(point[None])):
                if _new_part(points[0], sound, origin) < max(_LEAST_NEW * length, 2 * _SPANNED):
                    continue  # the constraints have turned it back to what is known
                reason = "A move within the constraints, to see what it does."
            if nearest_distance(points, [origin, *(run.point for run in runs)])[0] > SAME and (
                is_safe(points, runs)[0] or abs(share) < 1
            ):
                return Choice(points[0], reason)
    return None


def first_choice(study: Study, data: Observations, runs: Sequence[RunData]) -> Choice:
    """While no run can be the answer."""
    runs = Readings.of(study, data, runs).runs
    if pending := [run.point for run in runs if run.in_flight]:
        return opening_step(study, runs, pending[0]) or open_search(study, runs)
    earlier = [run for run in runs if run.earlier and run.iterations]
    if earlier and all(run.earlier for run in runs):
        best = min(earlier, key=lambda run: np.nansum(data.residuals(run.misses[-1])[0] ** 2))
        return Choice(study.space.snap(best.point[None])[0], "The best point of the earlier work.")
    return open_search(study, runs)


def descents_due(data: Observations, valley: Valley) -> float:
    """How much searching elsewhere this valley's fit calls for."""
    values = valley.emulator.values(valley.lowest.scores)[0]
    residuals, sums, worst = data.residuals(values)[0], data.sums(values), 0.0
    if data.regularisation:  # a loose fit is what was asked for
        return 0.0
    if data.relative:  # groups are a matter of bookkeeping there, and no sd says what is noise
        unexplained = float(data.misfit(sums) / data.misfit(data.spreads))
        return float(np.interp(unexplained, c.UNEXPLAINED, c.DESCENTS))
    stated = ~data.estimated
    fits_as_stated = sums[stated].sum() <= chdtri(max(data.sizes[stated].sum(), 1), 0.01)
    for group, total, spread in zip(data.groups, sums, data.spreads, strict=True):
        own, share = residuals[group.outputs], total / spread
        runs_on = own[1:] @ own[:-1] > (0.2 + len(own) ** -0.5) * total
        like_noise = group.ordered and len(own) >= _FEWEST_TO_JUDGE and share < 0.5 and not runs_on
        if not (like_noise or (group.sd is not None and fits_as_stated)):
            # A few values may well leave this much by chance.
            worst = max(
                worst, share * min(len(own) / _FEWEST_TO_JUDGE, 1) ** 2 if share < 0.5 else share
            )
    return float(np.interp(worst, c.UNEXPLAINED, c.DESCENTS))


class OtherValleys:
    """Runs far from all others, and descents from the best of them (multi-level single linkage)."""

    def __init__(self, study: Study, data: Observations, readings: Readings, best: Valley) -> None:
        self._study, self._data, self._readings, self._best = study, data, readings, best
        # Crashes may wall off a better place, however simple the model is.
        self._has_crashed = any(run.crashed for run in readings.runs)
        points, deviances = readings.sites.points, readings.deviances
        far = self._are_far(points, best.origin)
        found = np.argmax(~far & (deviances <= deviances[best.centre] + 10 * best.resolution))
        first = readings.sites.runs[found]
        since = [run.point for run in readings.runs[first:] if run.iterations or run.crashed]
        self.spent = int(np.sum(self._are_far(np.array(since), best.origin)))

    def allowance(self, descents: float) -> int:
        space = self._study.space
        unrun = space.size - len({run.point.tobytes() for run in self._readings.ended})
        runs = round(descents * c.RUNS_A_DESCENT * (space.dimension + 1))
        # One emulator that predicts runs all over the box leaves no room for another valley.
        emulator, fewest = self._best.emulator, c.FAR_RUNS_TO_TRUST * (space.dimension + 1)
        far = self._are_far(emulator.sites.points[1:], self._best.origin)
        is_tested = min(self.spent, far.sum()) >= fewest
        if is_tested and emulator.surprises[far].max() < c.PREDICTED and not self._has_crashed:
            return 0
        return int(min(runs, self.spent + unrun))

    def choose(self, runs: Sequence[RunData], budget: float, allowance: int) -> Choice:
        samples = min(allowance / 3, 3 * (self._study.space.dimension + 1))
        is_samples_turn = self.spent < samples or self.spent % 4 == 3
        if not (is_samples_turn or any(run.in_flight for run in runs)):
            for valley in self._open():
                return valley.choose(runs, budget)
        point = open_search(self._study, runs).point
        return Choice(point, "Far from every run so far, in case a better fit lies elsewhere.")

    def _open(self) -> Iterator[Valley]:
        """Valleys that do not drain into a better run's, and whose bottoms are not yet known."""
        readings, tried = self._readings, 0
        points = readings.sites.points[readings.ranked]
        for rank, centre in enumerate(readings.ranked):
            if tried == c.MOST_VALLEYS:
                return
            if rank and self._are_far(points[:rank], points[rank]).all():
                valley, tried = Valley(self._study, self._data, readings, centre), tried + 1
                settled = np.mean(valley.gains) < 0.05 * valley.lowest.value
                if settled or valley.has_converged:
                    continue
                if self._are_far(points[:rank], valley.step).all():
                    yield valley

    def _are_far(self, points: Array, origin: Array) -> Mask:
        """Beside the room that the constraints leave."""
        width = c.VALLEY_WIDTH * self._study.space.extents.max()
        return np.asarray(np.abs(points - origin).max(axis=1) > width)
