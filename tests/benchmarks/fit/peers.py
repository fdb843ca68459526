"""Other tools, at their default settings. Each is given a function of a point in the unit box."""

from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares


class Done(Exception):
    pass


def dfo_ls(residuals, start, problem):
    import dfols

    box = np.zeros(len(start)), np.ones(len(start))
    dfols.solve(residuals, start, bounds=box, maxfun=problem.cap, do_logging=False)


def scipy(residuals, start, problem):
    least_squares(residuals, np.clip(start, 1e-9, 1 - 1e-9), bounds=(0, 1))


def smoother(residuals, start, problem):
    """The iterative ensemble smoother of Chen and Oliver (2013), as PESTPP-IES has it.

    It is told the errors' size. Its prior is normal about the start, a member with no noise.
    """
    random, count = np.random.default_rng(0), min(max(4 * len(start), 12), len(start) + 25)
    variance = problem.least_rss / (len(problem.observed) - len(start))
    members = np.clip(start + 0.25 * random.normal(size=(count, len(start))), 0, 1)
    noise = np.sqrt(variance) * random.normal(size=(count, len(problem.observed)))
    members[0], noise[0] = start, 0
    misses = np.array([residuals(member) for member in members])
    damping = np.median(np.mean(misses**2, axis=1)) / variance / 2
    while True:
        a, b = members - members.mean(axis=0), misses - misses.mean(axis=0)
        system = b @ b.T + (count - 1) * (1 + damping) * variance * np.eye(count)
        moved = np.clip(members - (misses + noise) @ b.T @ np.linalg.lstsq(system, a)[0], 0, 1)
        fresh = np.array([residuals(member) for member in moved])
        better = np.sum((fresh + noise) ** 2, axis=1) < np.sum((misses + noise) ** 2, axis=1)
        members[better], misses[better] = moved[better], fresh[better]
        damping *= 0.1 if better.mean() > 0.5 else 4


PEERS = {"DFO-LS": dfo_ls, "SciPy": scipy, "ensemble smoother": smoother}


def runs_until_good(peer, problem, start):
    """None if it does not get there within the cap."""
    sums = []

    def residuals(point):
        misses = problem.residuals(np.array(point))
        sums.append(misses @ misses)
        if sums[-1] <= problem.good_rss or len(sums) >= problem.cap:
            raise Done
        return misses

    with suppress(Done):
        PEERS[peer](residuals, np.array(start), problem)
    return len(sums) if sums[-1] <= problem.good_rss else None
