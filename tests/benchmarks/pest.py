"""Control files, fitted by Calibrant and by a Gauss-Levenberg-Marquardt peer.

    python -m tests.benchmarks.pest [held_out|development] [PROBLEM...]

The peer is written here, and is not PEST or PESTPP-GLM. Each problem is run with its own bounds,
and with bounds of 1e-10 or -1e10 to 1e10, as control files often have.
"""

import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from calibrant import Calibration
from calibrant.config.campaign_file import read_definition
from tests.support.pest_case import runs_of, write_case

SAME = 1.01  # times the peer's last Φ
LAMBDAS, LENGTHS = (0.1, 1, 10, 100, 1000), (0.75, 1, 1.1)  # PESTPP-GLM's defaults


def marquardt(residuals, start, low, high, logs, together):
    """Φ of each run. Forward differences of 1%, central once progress slows, and steps of at most
    a factor of 10. It stops after 4 iterations that gain under 0.5%.

    It tries 15 upgrades an iteration `together`, or else one lambda at a time until Φ falls.
    """
    phis = []

    def run(x):
        with np.errstate(all="ignore"):
            misses = np.nan_to_num(residuals(np.where(logs, 10 ** (x * logs), x)), nan=1e100)
        phis.append(float(np.sum(misses.clip(-1e100, 1e100) ** 2)))
        return phis[-1], x, misses

    x, low, high = (np.log10(v, out=v.copy(), where=logs) for v in (start, low, high))
    (phi, x, misses), damping, central, slow = run(x), 1.0, False, 0
    for _ in range(50):
        sizes = np.where(logs, np.log10(1.01), 0.01 * np.maximum(np.abs(x), 0.01))
        nudges = np.diag(np.where(x + sizes > high, -sizes, sizes))
        jacobian = np.array(
            [
                (run(x + n)[2] - (run(x - n)[2] if central else misses)) / (1 + central) / n.sum()
                for n in nudges
            ]
        )
        gradient = jacobian @ misses
        free = ~((x <= low) & (gradient > 0)) & ~((x >= high) & (gradient < 0))
        normal = (jacobian @ jacobian.T)[np.ix_(free, free)]

        def upgrade(marquardt_lambda, length=1, x=x, free=free, normal=normal, gradient=gradient):
            scales, step = np.sqrt(np.diag(normal)) + 1e-150, np.zeros(len(x))
            system = normal / np.outer(scales, scales) + marquardt_lambda * np.eye(len(normal))
            step[free] = -length * np.linalg.lstsq(system, gradient[free] / scales)[0] / scales
            most = np.where(logs, 1, 10 * np.maximum(np.abs(x), 0.01))
            return run(np.clip(x + step / max(1, np.max(np.abs(step) / most)), low, high))

        if together:
            tried = [
                upgrade(damping * each / 100, length) for each in LAMBDAS for length in LENGTHS
            ]
            damping *= LAMBDAS[int(np.argmin([each[0] for each in tried])) // len(LENGTHS)] / 10
        else:
            tried = [upgrade(damping := damping / 10)]
            while tried[-1][0] >= phi and len(tried) < 10:
                tried.append(upgrade(damping := damping * 10))
        best = min([(phi, x, misses), *tried], key=lambda each: each[0])
        central |= best[0] > 0.9 * phi
        slow = slow + 1 if best[0] >= 0.995 * phi else 0
        phi, x, misses = best
        if slow == 4:
            break
    return phis


def race(path, model, residuals):
    """Φ of each run: Calibrant's, and the peer's in both of its forms."""
    definition = read_definition(path)
    names, given = list(definition["parameters"]), definition["parameters"].values()
    ours = []
    for vector in runs_of(Calibration(definition), model, definition["targets"]):
        ours.append(float(np.sum(residuals(np.array([vector[n] for n in names], float)) ** 2)))
    ends = [np.array([each[key] for each in given], float) for key in ("start", "low", "high")]
    logs = np.array(["scale" in each for each in given])
    return ours, *(marquardt(residuals, *ends, logs, together) for together in (True, False))


def of_problem(problem, wide):
    starts, rows = problem.values(problem.starts()[0]), []
    for n, ((low, high), start) in enumerate(zip(problem.bounds, starts.tolist(), strict=True)):
        is_log = low > 0 and (wide or high > 100 * low)
        low, high = (1e-10 if is_log else -1e10, 1e10) if wide else (low, high)
        rows.append(f"b{n} {'log' if is_log else 'none'} relative {start} {low} {high} all 1 0")

    def outputs(values):
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError, TypeError):
            return np.array(problem.model(values, 0), float)
        return np.full(len(problem.observed), np.nan)

    def model(vector):
        return {f"y{k}": y for k, y in enumerate(outputs(np.array([*vector.values()], float)))}

    observed = [f"y{k} {y} 1 all" for k, y in enumerate(problem.observed.tolist())]
    with TemporaryDirectory() as folder, np.errstate(over="ignore"):
        path = write_case(Path(folder), rows, observed)
        return race(path, model, lambda values: outputs(values) - problem.observed)


def row(name, histories):
    """Runs until Φ is as low as the better form of the peer ends with, and runs in all."""
    least = min(map(np.nanmin, histories[1:]))
    cells = []
    for phis in histories:
        there = np.flatnonzero(np.array(phis) <= SAME * least)
        cells.append(f"{there[0] + 1 if there.size else 'never'} of {len(phis)}")
    return f"| {name} | {least:.4g} | {np.nanmin(histories[0]):.4g} | {' | '.join(cells)} |"


def main(suite="held_out", *names):
    problems = import_module(f"tests.benchmarks.fit.{suite}").PROBLEMS
    print("| problem | the peer's Φ | Calibrant's | Calibrant | 15 upgrades | one at a time |")
    for wide in (False, True):
        for name in names or problems:
            print(row(name + ", wide" * wide, of_problem(problems[name](), wide)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
