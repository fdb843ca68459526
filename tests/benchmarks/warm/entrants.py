"""Calibrant with and without warm starts and short batches, and two peers on one chain.

Each entrant yields, after every batch, the iterations spent, its answer and its verdict.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count, islice

import numpy as np

from tests.benchmarks.race.entrants.fixed_runs import opening_design
from tests.benchmarks.race.problem import Checkpoints, Problem
from tests.benchmarks.race.space import Point

Progress = Iterator[tuple[int, Point, str | None]]

SHORTEST = 5
SPIN_UP = 25  # iterations at the centre, before a peer's first change
HOLD = 10  # iterations for which a peer keeps its parameters


def calibrant(problem: Problem, iterations: int, warm: bool, short: bool) -> Progress:
    from calibrant import Calibration

    batch = problem.batch_iterations
    search = {"seed": problem.seed, "max_batches": iterations // batch, "warm_start": warm}
    search |= {
        "batch_iterations": batch,
        "burn_in": max(batch * 2 // 5, SHORTEST),
        "goal": problem.goal,
    }
    search |= {"min_batch_iterations": SHORTEST if short else batch}
    spec = {"parameters": problem.space.parameters, "targets": problem.targets, "search": search}
    calibration, checkpoints = Calibration(spec), Checkpoints(problem)
    while calibration.stop_reason is None:
        batch = calibration.ask()
        calibration.tell(batch, checkpoints.rows(batch))
        yield calibration.iterations, calibration.best().parameters, calibration.stop_reason


class _Chain:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._state, self.spent = problem, {}, 0

    def misses(self, point: Point, iterations: int) -> np.ndarray:
        """Of the mean of the later half."""
        seed = int(np.random.default_rng([self._problem.seed, self.spent]).integers(2**31))
        rows = list(islice(self._problem.simulate(point, seed, self._state), iterations))
        self.spent += iterations
        return self._problem.misses(np.mean(rows[iterations // 2 :], axis=0))


def spsa(problem: Problem, iterations: int) -> Progress:
    """Spall's (1998) gains, with a first step of a tenth of each range. It gives no verdict."""
    rng, chain, space = np.random.default_rng(problem.seed), _Chain(problem), problem.space
    unit, slopes = np.full(len(space.names), 0.5), []
    chain.misses(space.point(unit), SPIN_UP)
    for k in count():
        if chain.spent + 2 * HOLD > iterations:
            return
        nudge = 0.08 / (k + 1) ** 0.101 * rng.choice([-1, 1], len(unit))
        ends = (space.point(np.clip(unit + side * nudge, 0, 1)) for side in (1, -1))
        up, down = (np.sum(chain.misses(point, HOLD) ** 2) for point in ends)
        slope = (up - down) / (2 * nudge)
        slopes += [np.abs(slope).mean()] * (k < 3)
        step = 0.1 / np.mean(slopes) * (4 / (k + 4)) ** 0.602 * slope
        unit = np.clip(unit - np.clip(step, -0.15, 0.15), 0, 1)
        yield chain.spent, space.point(unit), None


def botorch(problem: Problem, iterations: int) -> Progress:
    """Each run carries on from the one before. It gives no verdict."""
    from tests.benchmarks.race.entrants.botorch_peer import BotorchPeer

    peer, chain, opening = BotorchPeer(problem), _Chain(problem), opening_design(problem)
    chain.misses(opening[0], SPIN_UP - HOLD)
    for run in count():
        if chain.spent + HOLD > iterations:
            return
        point = opening[run] if run < len(opening) else peer.propose()
        peer.observe(point, chain.misses(point, HOLD))
        yield chain.spent, peer.recommend(), None


ENTRANTS = {
    "cold": partial(calibrant, warm=False, short=False),
    "short": partial(calibrant, warm=False, short=True),
    "warm-long": partial(calibrant, warm=True, short=False),
    "warm": partial(calibrant, warm=True, short=True),
    "spsa": spsa,
    "botorch": botorch,
}
