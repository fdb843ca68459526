"""The part of the unit box that the constraints allow.

A margin is a comparison's slack, which is 0 or more where it holds. Near a point, each margin is
taken as a flat wall. The nearest point within the walls is a least-distance problem, which
non-negative least squares solves (Lawson and Hanson 1974, chapter 23).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calibrant.spec.constraints import Constraints
from calibrant.spec.parameter_axis import Array, Axis

Mask = NDArray[np.bool_]

_NUDGE = 1e-6
_CLEARANCE = 6e-7  # of each continuous range, which rounding a value to its digits cannot cross
_NEWTON_STEPS = 40
_NUMBERS_AT_ONCE = 2_000_000
_LARGEST_GRID = 250_000
_TRIES, _PROJECTED, _POOL = 8192, 48, 1024
_ROUNDINGS = 32
_ROOMS = (0.25, 0.499, 0.501)  # of a step
_MOST_MOVES, _MOST_WORK = 400, 20_000  # of the pool; and times its margins and parameters


@dataclass(frozen=True)
class Walls:
    """A step s from a point stays inside them if distances + normals @ s >= 0."""

    rules: list[str]
    normals: Array  # (walls, parameters), of length 1, pointing inwards
    distances: Array
    clearances: Array  # how far inside a point is placed

    @property
    def touching(self) -> Mask:
        return np.asarray(self.distances <= 2 * self.clearances + 1e-6)

    def step(self, hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
        """Newton's step within the walls and between `low` and `high`; zero if there is none."""
        values, vectors = np.linalg.eigh(hessian)
        root = vectors / np.sqrt(values.clip(1e-12 * values.max() + 1e-300))
        newton, sides = -root @ (root.T @ gradient), np.eye(len(gradient))
        rows = np.vstack([self.normals, sides, -sides])
        least = np.concatenate([self.clearances - self.distances, low, -high])
        change = _least_distance(rows @ root, least - rows @ newton)
        return 0 * gradient if change is None else np.clip(newton + root @ change, low, high)

    def holding(self, point: Array, gradient: Array) -> tuple[Array, Array]:
        """The normals of the walls and bounds that keep a descent from going on, and the slope
        that each one holds."""
        from scipy.optimize import nnls

        sides = np.eye(len(point))
        rows = np.vstack(
            [self.normals[self.touching], sides[point <= 1e-6], -sides[point >= 1 - 1e-6]]
        )
        slopes = nnls(rows.T, gradient, maxiter=30 * len(rows))[0] if len(rows) else np.zeros(0)
        holds = slopes > 1e-9 * np.linalg.norm(gradient)
        return rows[holds], slopes[holds]


class Region:
    """Points have every parameter. Those that no rule names are never moved."""

    def __init__(
        self,
        axes: dict[str, Axis],
        constraints: Constraints,
        rules: Sequence[str],
        hint: Array | None = None,
    ) -> None:
        """`hint` is a point that may well be inside."""
        self._constraints, self._rules, self._hint = constraints, rules, hint
        self._axes, named = list(axes.values()), constraints.parameters_in(rules)
        self._columns = {name: index for index, name in enumerate(axes) if name in named}
        self.involved: Mask = np.array([name in named for name in axes])
        self._stepped = self.involved & [axis.count is not None for axis in self._axes]
        self._margin_rules = [rule for rule, _ in self._named(np.zeros((1, len(axes))), True)]

    @property
    def has_steps(self) -> bool:
        return bool(self._stepped.any())

    @property
    def comparisons(self) -> int:
        return len(self._margin_rules)

    def allows(self, points: Array) -> Mask:
        """Each point is judged at the nearest values that its parameters take."""
        return np.asarray((self._margins(points, on_grid=True) >= 0).all(axis=1))

    def walls(self, point: Array) -> Walls:
        return self._walls(*(each[0] for each in self._linearised(point[None])))

    def inside(self, points: Array) -> Array:
        """Each point moved into the region, as if no parameter had steps."""
        moved, arrived = self._projected(points, self.involved)
        moved[~arrived] = self._towards_the_pool(moved[~arrived])
        return moved

    def nearest(self, points: Array) -> Array:
        """Each point, which is on the grid, moved to an allowed one nearby."""
        found, outside = points.copy(), np.flatnonzero(~self.allows(points))
        moved, arrived = self._placed(points[outside], self.involved)
        moved[~arrived] = self._towards_the_pool(moved[~arrived])
        found[outside] = moved
        return found

    def completed(self, point: Array, given: Mask) -> Array | None:
        """An allowed point with these values of the `given` parameters, if one is found."""
        starts = np.where(given | ~self.involved, point, np.vstack([point, self.pool[:_PROJECTED]]))
        moved, arrived = self._placed(starts, self.involved & ~given)
        return moved[np.argmax(arrived)] if arrived.any() else None

    def spread(self, points: Array) -> Array:
        """Points that cover the box evenly, made into points that so cover the region."""
        found, outside = points.copy(), np.flatnonzero(~self.allows(points))
        stand_ins = self.pool[np.arange(len(outside)) % len(self.pool)]
        found[outside] = np.where(self.involved, stand_ins, points[outside])
        return found

    def chord(self, point: Array, along: Array, low: float, high: float) -> tuple[float, float]:
        """How much of the line from `point + low * along` to `point + high * along` is allowed."""

        def end(farthest: float) -> float:
            marks = np.linspace(0, farthest, 129)
            allowed = self.allows(point + marks[:, None] * along)
            return farthest if allowed.all() else float(marks[max(int(np.argmin(allowed)) - 1, 0)])

        return end(low), end(high)

    @property
    def is_empty(self) -> bool:
        """Whether no allowed point could be found."""
        return not len(self._found)

    @cached_property
    def vectors(self) -> Array | None:
        """Every allowed point, but for the parameters that no rule names, if they are few."""
        if (self._stepped != self.involved).any():
            return None
        if self._grid is not None:
            return self._found
        distinct = np.unique(self.pool, axis=0)
        return distinct if len(distinct) < _POOL / 12 else None

    @cached_property
    def pool(self) -> Array:
        """Allowed points, spread about evenly. The parameters that no rule names are at ½."""
        random, found = np.random.default_rng(1), self._found
        points = random.permutation(found)[np.arange(_POOL) % len(found)]
        if len(found) >= _POOL or self._grid is not None:
            return points
        inner = self._on_grid((points + found.mean(axis=0)) / 2)
        if len(found) <= _PROJECTED + 1:  # they may all lie in corners, where chains would stick
            points = np.where(self.allows(inner)[:, None], inner, points)
        axes = np.flatnonzero(self.involved)
        work = len(axes) + len(self._margin_rules)
        for move in range(min(_MOST_MOVES, _MOST_WORK // work)):
            # Metropolis steps: along one axis, or by the difference of two other chains.
            if move % 2:
                steps = (random.permutation(points) - random.permutation(points)) / len(axes) ** 0.5
                steps *= random.choice([0.2, 0.6, 1.5], (_POOL, 1))
            else:
                steps = np.eye(len(self._axes))[random.choice(axes, _POOL)]
                steps *= random.normal(size=(_POOL, 1)) * 10 ** random.uniform(-2.5, 0, (_POOL, 1))
            tried = points + steps
            accepted = (np.abs(tried - 0.5) <= 0.5).all(axis=1) & self.allows(tried)
            points = np.where(accepted[:, None], tried, points)
        return self._on_grid(points)

    @cached_property
    def centre(self) -> Array:
        mean = self._on_grid(self.pool.mean(axis=0, keepdims=True))
        return np.asarray((mean if self.allows(mean)[0] else self._nearest_in_pool(mean))[0])

    @cached_property
    def extents(self) -> Array:
        """About the share of each range that the region spans."""
        return np.where(self.involved, np.ptp(self.pool, axis=0), 1)

    @cached_property
    def covariance(self) -> Array:
        """Of an even spread over the region."""
        off = self.pool - self.pool.mean(axis=0)
        cells = [axis.step_at(0.5) ** 2 for axis in self._axes]
        own = np.where(self.involved, np.add(cells, 1e-12), 1) / 12
        return np.asarray(off.T @ off / _POOL + np.diag(own))

    @cached_property
    def _grid(self) -> Array | None:
        axes = list(zip(self._axes, self.involved, strict=True))
        if math.prod(axis.count or math.inf for axis, named in axes if named) > _LARGEST_GRID:
            return None
        mesh = np.meshgrid(*(axis.marks() for axis, named in axes if named), indexing="ij")
        points = np.full((mesh[0].size if mesh else 1, len(axes)), 0.5)
        for column, coordinate in zip(self._columns.values(), mesh, strict=True):
            points[:, column] = coordinate.ravel()
        return points

    @cached_property
    def _found(self) -> Array:
        """By trying every point or many; and where the region is too thin, by projecting some."""
        if self._grid is not None:
            return np.asarray(self._grid[self.allows(self._grid)])
        tried = np.random.default_rng(0).random((_TRIES, len(self._axes)))
        tried[0] = tried[0] if self._hint is None else self._hint
        tried = self._on_grid(np.where(self.involved, tried, 0.5))
        if (allowed := self.allows(tried)).sum() > _PROJECTED:
            return np.asarray(tried[allowed])
        moved, arrived = self._placed(tried[:_PROJECTED], self.involved)
        found = np.vstack([moved[arrived], tried[allowed][:1]])
        return np.asarray(found[[self.has_steps or self._has_room(point) for point in found]])

    def _has_room(self, point: Array) -> bool:
        """A point may lie on a line or in a corner that is all that the constraints leave."""
        walls = self.walls(point)
        left = walls.distances + walls.normals @ _way_in(walls, point, self.involved)
        return bool((left >= walls.clearances / 2).all())

    def _named(self, points: Array, on_grid: bool) -> list[tuple[str, Array]]:
        values = {
            name: (self._axes[i].exactly if on_grid else self._axes[i].between)(points[:, i])
            for name, i in self._columns.items()
        }
        return self._constraints.margins(values, self._rules)

    def _margins(self, points: Array, on_grid: bool) -> Array:
        found = np.empty((len(points), len(self._margin_rules)))
        for column, (_, margin) in enumerate(self._named(points, on_grid)):
            found[:, column] = margin
        return found

    def _linearised(self, points: Array) -> tuple[Array, Array]:
        """The margins (points, margins), and their slopes (points, margins, parameters)."""
        count, dimension = points.shape
        nudges = np.eye(dimension)[self.involved] * np.where(points > 0.5, -_NUDGE, _NUDGE)[:, None]
        stencil = np.concatenate([points[:, None], points[:, None] + nudges], axis=1)
        margins = self._margins(stencil.reshape(-1, dimension), on_grid=False)
        margins = margins.reshape(count, stencil.shape[1], -1)
        rises = np.nan_to_num(margins[:, 1:] - margins[:, :1]).clip(-1e290, 1e290)
        return margins[:, 0], rises.mT @ (nudges / _NUDGE) / _NUDGE

    def _walls(self, margins: Array, slopes: Array) -> Walls:
        largest = np.abs(slopes).max(axis=1)
        kept = np.flatnonzero((largest > 0) & np.isfinite(margins))
        normals = slopes[kept] / largest[kept, None]
        lengths = np.linalg.norm(normals, axis=1)
        normals /= lengths[:, None]
        return Walls(
            [self._margin_rules[index] for index in kept],
            normals,
            (margins[kept] / largest[kept] / lengths).clip(-1e6, 1e6),
            _CLEARANCE * np.abs(normals) @ ~self._stepped + 1e-9,
        )

    def _projected(self, points: Array, movable: Mask) -> tuple[Array, Mask]:
        """By Newton's method, and whether each has arrived."""
        points, stuck = points.clip(0, 1), np.zeros(len(points), bool)
        size = (1 + self.involved.sum()) * max(len(self._axes), len(self._margin_rules))
        for step in range(_NEWTON_STEPS + 1):
            arrived = (self._margins(points, on_grid=False) >= 0).all(axis=1)
            left = np.flatnonzero(~arrived & ~stuck)
            if step == _NEWTON_STEPS or not (left.size and movable.any()):
                break
            for part in np.array_split(left, math.ceil(len(left) * size / _NUMBERS_AT_ONCE)):
                for index, *local in zip(part, *self._linearised(points[part]), strict=True):
                    move = _way_in(self._walls(*local), points[index], movable)
                    stuck[index] = np.abs(move).max() < 1e-13
                    points[index] = (points[index] + move).clip(0, 1)
        return points, np.asarray(arrived)

    def _placed(self, points: Array, movable: Mask) -> tuple[Array, Mask]:
        """Projected and put on the grid, and whether each is then allowed."""
        relaxed, _ = self._projected(points, movable)
        found = self._on_grid(relaxed)
        if self.has_steps:
            wrong = np.flatnonzero(~self.allows(found))
            found[wrong] = self._projected(found[wrong], movable & ~self._stepped)[0]
            if (wrong := np.flatnonzero(~self.allows(found))).size:
                near = np.array([self._roundings(point, movable) for point in relaxed[wrong]])
                found[wrong] = self._best_of(
                    near, lambda points: np.sum((points - relaxed[wrong, None]) ** 2, axis=2)
                )
        return found, self.allows(found)

    def _roundings(self, point: Array, movable: Mask) -> Array:
        """Points that round otherwise: at random, and from far enough inside that any will do."""
        steps = np.array([*map(Axis.step_at, self._axes, point)]) * (movable & self._stepped)
        walls = self.walls(point)
        rooms = (walls.clearances + share * np.abs(walls.normals) @ steps for share in _ROOMS)
        inwards = [_way_in(replace(walls, clearances=room), point, movable) for room in rooms]
        jitter = np.random.default_rng(2).uniform(-1, 1, (2, _ROUNDINGS, len(point))) * steps
        return np.asarray(point + np.vstack([0.5 * jitter[0], 1.5 * jitter[1], *inwards]))

    def _towards_the_pool(self, points: Array) -> Array:
        """The first allowed point on the way to one that is known."""
        if not len(points):
            return points
        shares = np.geomspace(1e-5, 1, 48)
        ends = np.where(self.involved, self._nearest_in_pool(points), points)
        lines = points[:, None] * (1 - shares[:, None]) + ends[:, None] * shares[:, None]
        return self._best_of(lines, lambda _: shares)

    def _best_of(self, candidates: Array, cost: Callable[[Array], Array]) -> Array:
        """For each row of (points, candidates, parameters), the cheapest that is allowed."""
        flat = self._on_grid(candidates.reshape(-1, candidates.shape[2]))
        allowed, candidates = self.allows(flat), flat.reshape(candidates.shape)
        costs = np.where(allowed.reshape(candidates.shape[:2]), cost(candidates), np.inf)
        return np.asarray(candidates[np.arange(len(candidates)), np.argmin(costs, axis=1)])

    def _nearest_in_pool(self, points: Array) -> Array:
        apart = np.sum(self.pool**2, axis=1) - 2 * points @ self.pool.T
        return np.asarray(self.pool[np.argmin(apart, axis=1)])

    def _on_grid(self, points: Array) -> Array:
        found = points.clip(0, 1)
        for index in np.flatnonzero(self._stepped).tolist():
            found[:, index] = self._axes[index].snap(found[:, index])
        return found


def _way_in(walls: Walls, point: Array, movable: Mask) -> Array:
    """The shortest move to within the walls: within the box too, if they allow both."""
    sides, own, move = np.eye(movable.sum()), point[movable], np.zeros(len(point))
    rows, least = walls.normals[:, movable], walls.clearances - walls.distances
    found = _least_distance(
        np.vstack([rows, sides, -sides]), np.concatenate([least, -own, own - 1])
    )
    found = _least_distance(rows, least) if found is None else found
    move[movable] = 0 if found is None else (own + found).clip(0, 1) - own
    return move


def _least_distance(rows: Array, least: Array) -> Array | None:
    """The shortest x for which rows @ x >= least, if there is any."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(rows, axis=1)
    if (least[lengths == 0] > 1e-5).any():
        return None
    rows, least = rows[lengths > 0] / lengths[lengths > 0, None], (least / lengths.clip(1e-300))
    least = least[lengths > 0]
    if (scale := least.max(initial=0)) <= 0:
        return np.zeros(rows.shape[1])
    matrix = np.vstack([rows.T, (least / scale).clip(-1e9)])
    target = np.eye(1, len(matrix), len(matrix) - 1)[0]
    try:
        residual = matrix @ nnls(matrix, target, maxiter=30 * len(rows))[0] - target
    except RuntimeError:
        return None
    return np.asarray(-scale * residual[:-1] / residual[-1]) if residual[-1] < -1e-12 else None
