"""Weights that are known only in proportion to each other, as PEST's are.

All of them share one factor, which makes the best run's misfit Φ equal its degrees of freedom: the
reference variance is Φ/(n - d). It does not move the best fit.

Under Tikhonov regularisation the fit is the least of Φ + μΦᵣ, with the μ at which Φ is as
asked. Both are found again from the runs at each decision, so no state is kept.
"""

import math
from dataclasses import replace

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.best_fit import constants as c
from calibrant.engine.best_fit.exploration import unexplored
from calibrant.engine.best_fit.local_model import LocalModel, Objective, bounded_step, descend
from calibrant.engine.best_fit.observations import LEAST_SD, Observations
from calibrant.engine.best_fit.readings import Readings
from calibrant.engine.best_fit.valley import Valley
from calibrant.engine.evidence import Study

_ROUNDS, _HALVINGS = 3, 20
_NEARLY_LEAST = 1.002  # where the misfit cannot fall far enough, μ may cost this much of it


def reweighted(
    study: Study, data: Observations, readings: Readings
) -> tuple[Observations, Readings]:
    if not data.relative:
        return data, readings
    misfits = data.misfit(readings.sums, readings.sites.points)
    best, factor = int(readings.ranked[0]), 1.0
    if data.regularisation and data.equations:
        best = _best_so_far(data, readings, misfits)
        factor = data.regularisation.least_factor
    freedom = max(data.freedom, 1)
    least = LEAST_SD**2 * float(data.misfit(data.spreads)) / data.count
    variance = max(float(misfits[best]) / freedom, least)
    # The misfit is known to a few digits, however few observations there are.
    resolution = c.RELATIVE_RESOLUTION * freedom if variance > least else math.inf
    scaled = replace(data.scaled(variance), resolution=resolution)
    readings = replace(readings, sums=readings.sums / variance)
    if data.regularisation and data.equations and _has_opened(readings, best):
        valley = Valley(study, *_with_factor(scaled, readings, factor), best)
        factor = _regularisation_factor(study, scaled, valley)
    return _with_factor(scaled, readings, factor)


def _best_so_far(data: Observations, readings: Readings, misfits: Array) -> int:
    """Of the runs that fit well enough, the most regular; and with none, the one that fits best."""
    assert data.equations
    ranked = readings.ranked
    _, roughness = data.equations.sums(readings.sites.points[ranked])
    return int(ranked[np.lexsort((roughness, misfits[ranked].clip(data.accepted)))[0]])


def _has_opened(readings: Readings, best: int) -> bool:
    points = readings.sites.points
    return bool(unexplored(list(points), points[best]).min() < 1e-6)


def _with_factor(
    data: Observations, readings: Readings, factor: float
) -> tuple[Observations, Readings]:
    data = data.regularised(factor)
    return data, replace(readings, deviances=data.deviance(readings.sums, readings.sites.points))


def _regularisation_factor(study: Study, data: Observations, valley: Valley) -> float:
    """By straight lines from a point, which then moves on the emulator to the fit that gives."""
    point, weights = valley.lowest.point, valley.objective.weights
    low, high = (np.clip(valley.origin + side * valley.radius, 0, 1) for side in (-1, 1))
    unregularised = Objective(valley.emulator, data.regularised(0), weights)
    for left in reversed(range(_ROUNDS)):
        factor = _along_lines(data, LocalModel(unregularised, point), low - point, high - point)
        if left:
            objective = Objective(valley.emulator, data.regularised(factor), weights)
            point = descend(objective, point, low, high, 0, study.space.region).point
    return factor


def _along_lines(data: Observations, local: LocalModel, low: Array, high: Array) -> float:
    """The largest factor at which the misfit is as asked, by bisection."""
    assert data.equations and data.regularisation
    rows = data.equations.regularises
    jacobian = data.equations.jacobian(local.point)[rows]
    pull, stiffness = data.equations.residuals(local.point)[rows] @ jacobian, jacobian.T @ jacobian

    def misfit(log_factor: float) -> float:
        mu = math.exp(2 * log_factor)
        hessian = local.curvature + mu * stiffness
        hessian += (1e-12 * np.trace(hessian) + 1e-30) * np.eye(len(pull))
        step = bounded_step(hessian, local.gradient + mu * pull, low, high)
        return float(local.value + step @ (2 * local.gradient + local.curvature @ step))

    asked = data.regularisation
    least, most = math.log(asked.least_factor), math.log(asked.most_factor)
    goal = max(asked.misfit / data.variance, _NEARLY_LEAST * misfit(least))
    for _ in range(_HALVINGS):
        middle = (least + most) / 2
        least, most = (middle, most) if misfit(middle) <= goal else (least, middle)
    return math.exp(least)
