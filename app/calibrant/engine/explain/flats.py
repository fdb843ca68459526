"""Flats: directions in which the parameters can move while no metric does.

An idle parameter is one, and so is a pair that acts only through a weighted sum. Those simple
forms are weighed by their evidence, and taken out one at a time. Any flat that is left can only
be read from the belief's slopes at the answer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.evidence import Run, Study
from calibrant.engine.explain.changes import Changes, changes, changes_around
from calibrant.engine.explain.reductions import Reductions
from calibrant.engine.kg.surface import Surface
from calibrant.engine.scoring import chance_within_tolerance

_WEIGHTS = (0.25, 0.37, 0.5, 0.63, 0.75)  # of the first of a pair
_PAIRS_TIMES_PARAMETERS = 40  # with many parameters, only the most alike are tried as pairs
_FEWEST_RIVALS = 3  # so that no flat of a small campaign is likely before any run
_FEWEST_RUNS = 4
_STRETCH = 0.3  # of each range: the span of a slope
_LEAST_PART = 0.25  # of a direction's largest part, for a parameter to be named in it
_FLAT_FOR = 0.25  # of a range: a move this long along a ridge changes no metric by a tolerance
_WORTH_GOING_ON = 0.5  # the chance that there is a flat, to look for another beyond it


@dataclass(frozen=True)
class Flat:
    axes: tuple[int, ...]
    direction: Array  # of length 1, and about 0 off its axes
    chance: float


def find_flats(study: Study, runs: Sequence[Run], surface: Surface, answer: Array) -> list[Flat]:
    """However unlikely the last of them may be."""
    summaries = [metric.model.summary for metric in surface.metrics]
    reductions = Reductions(runs, summaries, study.random(23))
    slopes = changes_around(surface, study.space, answer, _STRETCH)
    found = _surely_idle(study, surface, answer)
    if reductions.runs < _FEWEST_RUNS:
        return found
    stages = []
    while free := _free_axes(found, len(answer)):
        flats, logs = _weigh(reductions, found, free, slopes)
        logs[1:][_contradicted(surface, answer, flats)] = -np.inf
        if not np.isfinite(logs[1:]).any():
            break
        chances, top = softmax(logs), int(np.argmax(logs[1:]))
        stages.append((flats, chances[1:], len(found)))
        found.append(replace(flats[top], chance=float(chances[1 + top])))
        if 1 - chances[0] < _WORTH_GOING_ON:
            break
    # Two flats that are both real share a stage's chance, but they are no rivals.
    for flats, chances, index in stages:
        later = {flat.axes for flat in found[index + 1 :] if flat.chance >= _WORTH_GOING_ON}
        shared = sum(c for flat, c in zip(flats, chances, strict=True) if flat.axes in later)
        found[index] = replace(found[index], chance=min(found[index].chance + shared, 1))
    return found


def flattest(study: Study, surface: Surface, answer: Array, known: list[Flat]) -> Flat | None:
    """The ridge of any number of other parameters along which the metrics change least."""
    kept = [axis for axis in range(len(answer)) if axis not in {flat.axes[-1] for flat in known}]
    if len(kept) < 2:
        return None
    slopes = changes_around(surface, study.space, answer, _STRETCH)
    jacobian = (slopes.mean / slopes.lengths[:, None])[kept]
    direction = np.zeros(len(answer))
    direction[kept] = np.linalg.eigh(jacobian @ jacobian.T)[1][:, 0]
    axes = tuple(np.flatnonzero(abs(direction) >= _LEAST_PART * abs(direction).max()).tolist())
    if len(axes) < 2:
        return None
    step = _FLAT_FOR * direction / slopes.lengths
    sd = np.sqrt(np.maximum(step @ slopes.covariance @ step, 1e-18))
    chance = float(chance_within_tolerance(step @ slopes.mean, sd, False).prod())
    return Flat(axes, direction * np.sign(direction[axes[0]]), chance)


def ends_of(points: Array, direction: Array) -> tuple[Array, Array]:
    """Where the line through each point leaves the box, backwards and forwards."""
    moves = abs(direction) > 1e-9
    walls = (np.array([0, 1])[:, None, None] - points[:, moves]) / direction[moves]
    back, forth = walls.min(axis=0).max(axis=1), walls.max(axis=0).min(axis=1)
    return points + back[:, None] * direction, points + forth[:, None] * direction


def _surely_idle(study: Study, surface: Surface, answer: Array) -> list[Flat]:
    """By the belief alone: so also a parameter that changes only how fast a run converges."""
    dimension = len(answer)
    axes = np.eye(dimension)
    ends = np.vstack([np.where(axes, end, answer) for end in (0, 1)])
    moves = changes(surface, np.tile(answer, (2 * dimension, 1)), ends)
    within = chance_within_tolerance(moves.mean, moves.sd, False).prod(axis=1)
    chances = within.reshape(2, dimension).min(axis=0)
    sure = np.flatnonzero(chances >= study.search.confidence).tolist()
    return [Flat((axis,), axes[axis], float(chances[axis])) for axis in sure]


def _weigh(
    reductions: Reductions, found: list[Flat], free: list[int], slopes: Changes
) -> tuple[list[Flat], Array]:
    """Each further flat; and log posteriors, first of there being none.

    Beforehand none, some idle parameter and some pair are equally likely.
    """
    axes = np.eye(len(slopes.mean))
    flats, logs = [], [reductions.log_evidence(_basis(found, len(axes)))]
    for axis in free:
        flats.append(Flat((axis,), axes[axis], 0))
        evidence = reductions.log_evidence(_basis([*found, flats[-1]], len(axes)))
        logs.append(evidence - np.log(max(len(free), _FEWEST_RIVALS)))
    pairs = max(len(free) * (len(free) - 1) / 2, _FEWEST_RIVALS)
    for forms in _pairs(free, slopes.mean / slopes.lengths[:, None]):
        each = [reductions.log_evidence(_basis([*found, form], len(axes))) for form in forms]
        flats.append(forms[int(np.argmax(each))])
        logs.append(float(logsumexp(each) - np.log(len(each) * pairs)))
    return flats, np.array(logs)


def _pairs(free: list[int], jacobian: Array) -> Iterator[list[Flat]]:
    """For each pair whose effects are most alike, the ways in which it might trade off."""
    sizes = np.linalg.norm(jacobian, axis=1) + 1e-12
    alike = jacobian @ jacobian.T / np.outer(sizes, sizes)
    pairs = sorted(combinations(free, 2), key=lambda pair: -abs(alike[pair]))
    for first, second in pairs[: _PAIRS_TIMES_PARAMETERS // len(jacobian)]:
        fitted = np.clip(sizes[first] / (sizes[first] + sizes[second]), 0.15, 0.85)
        weights = [*_WEIGHTS, *np.negative(_WEIGHTS), np.copysign(fitted, alike[first, second])]
        directions = np.zeros((len(weights), len(jacobian)))
        directions[:, first], directions[:, second] = 1 - np.abs(weights), np.negative(weights)
        yield [Flat((first, second), each / np.linalg.norm(each), 0) for each in directions]


def _contradicted(surface: Surface, answer: Array, flats: list[Flat]) -> Mask:
    """Whether some limit clearly changes along each flat. Levels can hide a slow effect."""
    ends = np.array([np.vstack(ends_of(answer[None], flat.direction)) for flat in flats])
    moves = changes(surface, ends[:, 0], ends[:, 1])
    sds = -ndtri(0.0005 / len(surface.metrics))
    return np.asarray(np.any(np.abs(moves.mean) - sds * moves.sd > 1, axis=1))


def _basis(flats: list[Flat], dimension: int) -> Array:
    """Coordinates that do not change along any of these flats, which share no axis."""
    basis = np.eye(dimension)
    for flat in flats:
        if len(flat.axes) == 2:
            first, second = flat.direction[list(flat.axes)] / np.abs(flat.direction).sum()
            basis[list(flat.axes), flat.axes[0]] = -second, first
    return np.delete(basis, [flat.axes[-1] for flat in flats], axis=1)


def _free_axes(flats: list[Flat], dimension: int) -> list[int]:
    return [axis for axis in range(dimension) if all(axis not in flat.axes for flat in flats)]
