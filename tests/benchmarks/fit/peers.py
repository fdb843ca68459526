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
    """ES-MDA (Emerick and Reynolds 2013), told the errors' size, in rounds until the cap.

    Its prior is normal about the start. The mean of each ensemble is run too.
    """
    random, count = np.random.default_rng(0), min(max(4 * len(start), 20), len(start) + 25)
    rounds = max(problem.cap // (count + 1) - 1, 2)
    variance = problem.least_rss / (len(problem.observed) - len(start))
    members = np.clip(start + 0.25 * random.normal(size=(count, len(start))), 0, 1)
    shares = np.geomspace(1e-4, 1, rounds)
    for inflation in shares.sum() / shares:
        misses = np.array([residuals(member) for member in members])
        a, b = members - members.mean(axis=0), misses - misses.mean(axis=0)
        noise = np.sqrt(inflation * variance) * random.normal(size=misses.shape)
        system = b @ b.T + (count - 1) * inflation * variance * np.eye(count)
        members = np.clip(members - (misses + noise) @ b.T @ np.linalg.lstsq(system, a)[0], 0, 1)
        residuals(members.mean(axis=0))


PEERS = {"DFO-LS": dfo_ls, "SciPy": scipy, "ES-MDA": smoother}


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
