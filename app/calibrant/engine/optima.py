"""The points that the posterior singles out, found by descent and then among allowed vectors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import fdtri, stdtrit

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.crash_risk import is_safe
from calibrant.engine.initial_design import cover
from calibrant.engine.likelihood import expected_squares, fault_of, log_chance_within_tolerance
from calibrant.engine.posterior import Limits, Posterior
from calibrant.spec.parameter_space import ParameterSpace

# Terms whose squares are summed, (points, terms).
Residuals = Callable[[Limits], Array]

_NUDGE = 1e-4
_DAMPINGS = np.logspace(-5, 1.5, 8)
_ROUNDS = 8
_NEIGHBOURS = 64


def misfit_terms(limits: Limits) -> Array:
    """Their squares add up to the expected misfit."""
    excess = np.sqrt(expected_squares(limits.miss, limits.sd**2, limits.one_sided))
    one_sided = limits.one_sided
    return np.hstack([np.where(one_sided, excess, limits.miss), limits.sd * ~one_sided])


def failure_terms(limits: Limits) -> Array:
    """Their squares add up to about -log P(every limit is within tolerance)."""
    each = log_chance_within_tolerance(limits.means, np.sqrt(limits.variances), limits.one_sided)
    # Draw by draw, since doubt about the shape of a transient skews the belief in its limit.
    return np.asarray(np.sqrt(np.abs(np.logaddexp.reduce(each, axis=0) - np.log(len(each)))))


def excess_terms(limits: Limits) -> Array:
    """How many standard deviations each limit lies outside its tolerance."""
    fault = fault_of(limits.mean, limits.one_sided)
    return np.asarray(np.maximum(fault - 1, 0) / np.sqrt(limits.variance))


def rules_out(limits: Limits) -> Mask:
    """Whether each point surely misses some target, judged by its worst metric or by all."""
    excess, independent = excess_terms(limits), limits.independent
    worst = excess.max(axis=1) > -stdtrit(limits.freedom, c.RULED_OUT_BELOW / excess.shape[1])
    together = np.mean(excess**2, axis=1) > fdtri(
        independent, limits.freedom, 1 - c.RULED_OUT_BELOW
    )
    return np.asarray(worst | together)


class Optima:
    """Every point but those of `at_runs` is allowed, and unlikely to crash the model if any is."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, study, runs = posterior, posterior.study, posterior.runs
        self._iterations = sum(run.iterations for run in runs)
        spread = study.random(3, self._iterations).permutation(cover(study, c.SPREAD))[: c.SPREAD]
        landed = [run for run in runs if run.iterations]
        self.at_runs = self._near_runs = posterior.at(np.array([run.point for run in landed]))
        if not all(run.allowed for run in landed):
            allowed = np.array([[run.allowed] for run in landed])
            points = self.at_runs.points
            self._near_runs = posterior.at(np.where(allowed, points, study.space.snap(points)))
        self.spread = posterior.at(self._safe(spread))

    @cached_property
    def lowest(self) -> Limits:
        """The least expected misfit."""
        return self._minimise(misfit_terms, [self._near_runs, self.spread])

    @cached_property
    def likeliest(self) -> Limits:
        """The best chance of meeting every target."""
        return self._minimise(failure_terms, [self.lowest])

    @cached_property
    def least_ruled_out(self) -> Limits:
        """Where meeting every target is hardest to rule out: often where least is known."""
        return self.least_ruled_out_for(np.arange(self._posterior.study.metrics))

    def least_ruled_out_for(self, metrics: Indices) -> Limits:
        def excess(limits: Limits) -> Array:
            return excess_terms(limits)[:, metrics]

        order = np.argsort(_sums(excess, self.spread))[:4]
        return self._minimise(excess, [self.lowest, *map(self.spread.only, order)])

    def are_out_of_reach(self, metrics: Indices) -> bool:
        """Whether no allowed point can meet these targets together."""

        def ruled_out(limits: Limits) -> bool:
            return bool(rules_out(limits.of_metrics(metrics)).all())

        return (
            ruled_out(self.lowest)
            and ruled_out(self.spread)
            and ruled_out(self.least_ruled_out_for(metrics))
        )

    def _minimise(self, residuals: Residuals, starts: list[Limits]) -> Limits:
        """Descend from the lowest point of each set."""
        posterior, space = self._posterior, self._posterior.study.space
        random = posterior.study.random(4, self._iterations)
        origins = np.unique([s.points[np.argmin(_sums(residuals, s))] for s in starts], axis=0)
        tried = [origins, self._near_runs.points[np.argsort(_sums(residuals, self._near_runs))[:8]]]
        for origin in origins:
            end = descend(posterior, origin, residuals)
            tried.append(_allowed_near(space, end, random))
            if not is_safe(end[None], posterior.runs)[0]:
                # Go as far towards it as is safe.
                tried.append(space.snap(np.linspace(origin, end, 16)))
        limits = posterior.at(self._safe(np.vstack(tried)))
        return limits.only(int(np.argmin(_sums(residuals, limits))))

    def _safe(self, points: Array) -> Array:
        safe = is_safe(points, self._posterior.runs)
        return points[safe] if safe.any() else points


def slopes(posterior: Posterior, point: Array, residuals: Residuals) -> tuple[Array, Array]:
    """The terms at `point`, and their Jacobian (terms, parameters)."""
    # To both sides, and never at the point itself: at an exact run the belief has a step.
    nudges = _NUDGE * np.eye(len(point))
    terms = residuals(posterior.at(np.vstack([point + nudges, point - nudges])))
    return terms.mean(axis=0), (terms[: len(point)] - terms[len(point) :]).T / (2 * _NUDGE)


def descend(posterior: Posterior, point: Array, residuals: Residuals) -> Array:
    """Levenberg-Marquardt inside the box and the constraints, trying several dampings at once.

    The posterior costs about as much for one point as for many. SciPy's `least_squares` tries one
    a call, and takes up to twice as long to get as low.
    """
    for _ in range(_ROUNDS):
        terms, jacobian = slopes(posterior, point, residuals)
        tried = _damped_steps(posterior.study.space, point, terms, jacobian)
        sums = _sums(residuals, posterior.at(tried))
        if sums.min() < terms @ terms:
            point = tried[np.argmin(sums)]
        if sums.min() >= 0.995 * (terms @ terms):
            break
    return point


def _damped_steps(space: ParameterSpace, point: Array, terms: Array, jacobian: Array) -> Array:
    """Where each one ends."""
    gradient = jacobian.T @ terms
    if space.region is None:
        at_bound = ((point <= 0) & (gradient > 0)) | ((point >= 1) & (gradient < 0))
        jacobian, gradient = jacobian * ~at_bound, gradient * ~at_bound
    curvature = jacobian.T @ jacobian
    damping = _DAMPINGS[:, None, None] * (np.trace(curvature) / len(point) + 1e-12)
    hessians = curvature + damping * np.eye(len(point))
    if space.region is None:
        return np.clip(point + np.linalg.solve(hessians, -gradient[:, None])[:, :, 0], 0, 1)
    walls = space.region.walls(point)
    steps = [walls.step(hessian, gradient, -point, 1 - point) for hessian in hessians]
    return space.region.inside(point + np.array(steps))


def _allowed_near(space: ParameterSpace, point: Array, random: np.random.Generator) -> Array:
    """The allowed vectors around `point`: rounding each parameter alone can be far from best."""
    jitter = random.uniform(-1.5, 1.5, (_NEIGHBOURS, len(point))) * space.steps_at(point)
    jitter[0] = 0
    jitter[: _NEIGHBOURS // 2] /= 3
    return np.unique(space.snap(point + jitter), axis=0)


def _sums(residuals: Residuals, limits: Limits) -> Array:
    return np.asarray(np.sum(residuals(limits) ** 2, axis=1))
