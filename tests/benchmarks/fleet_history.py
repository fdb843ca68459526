"""The synthetic history that the fleet campaigns aim at, and the parameters hidden behind it.

    .venv/bin/python -m tests.benchmarks.fleet_history [--grid]

Prints each campaign's targets: the settled mean of one long run. A second seed beside it shows
that the limit is the model's and not the seed's.
"""

import argparse
import tomllib
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RectBivariateSpline

from calibrant.examples.fleet import FleetModel, Parameters

HIDDEN = {
    "two_bonuses": Parameters(solo_bonus=2230, ic_bonus=870),
    "five_parameters": Parameters(
        solo_bonus=850, ic_bonus=2050, team_haul_bonus=0.35, empty_penalty=1.4, late_penalty=45
    ),
}
HISTORY_SEED, SECOND_SEED = 2008, 2009
ITERATIONS = 1000
SETTLED_AFTER = 200
BURN_IN = 10

Floats = NDArray[np.float64]


def campaign(name: str) -> dict[str, Any]:
    return tomllib.loads((files("calibrant.examples.fleet") / f"{name}.toml").read_text())


def curves(parameters: Parameters, seed: int, iterations: int = ITERATIONS) -> dict[str, Floats]:
    rows = FleetModel(parameters, seed).run(iterations)
    return {metric: np.array([row[metric] for row in rows]) for metric in rows[0]}


def time_constant(curve: Floats) -> int:
    """The τ for which limit + c·exp(-n/τ) fits best after the burn-in."""
    kept = np.arange(BURN_IN, len(curve))

    def squared_error(tau: int) -> float:
        design = np.column_stack([np.ones(len(kept)), np.exp(-(kept - BURN_IN) / tau)])
        return float(np.linalg.lstsq(design, curve[kept])[1][0])

    return min(range(2, 151), key=squared_error)


def print_history(name: str) -> None:
    history, second = curves(HIDDEN[name], HISTORY_SEED), curves(HIDDEN[name], SECOND_SEED)
    print(f"\n{name}: synthetic history at {HIDDEN[name]}\n")
    print("| metric | target | tolerance | second seed | noise sd | iteration 1 | time constant |")
    print("| --- " * 7 + "|")
    for metric, target in campaign(name)["targets"].items():
        settled, both = history[metric][SETTLED_AFTER:], (history[metric] + second[metric]) / 2
        print(
            f"| `{metric}` | {settled.mean():.4g} | {target['tolerance']} "
            f"| {second[metric][SETTLED_AFTER:].mean():.4g} | {settled.std():.3g} "
            f"| {both[0]:.4g} | {time_constant(both)} |"
        )


def print_share_within_tolerance() -> None:
    """Limits from 25 runs, interpolated to the 32 × 32 grid of two_bonuses.toml."""
    knots, grid = np.array([0, 500, 1200, 2100, 3100]), np.arange(0, 3101, 100)
    bonuses = [Parameters(solo_bonus=solo, ic_bonus=ic) for solo in knots for ic in knots]
    runs = [curves(parameters, seed, 250) for seed, parameters in enumerate(bonuses)]
    within = np.ones((len(grid), len(grid)), dtype=bool)
    for metric, target in campaign("two_bonuses")["targets"].items():
        limits = np.reshape([run[metric][150:].mean() for run in runs], (len(knots), len(knots)))
        surface = RectBivariateSpline(knots, knots, limits)(grid, grid)
        within &= np.abs(surface - target["value"]) <= target["tolerance"]
        taus = np.percentile([time_constant(run[metric]) for run in runs], [0, 50, 100])
        print(f"{metric}: limits {limits.min():.2f} to {limits.max():.2f}; ", end="")
        print("time constants {:.0f} to {:.0f}, median {:.0f}".format(*taus[[0, 2, 1]]))
    print(f"{within.sum()} of {within.size} grid points are within both tolerances")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true", help="survey the two bonuses instead")
    if parser.parse_args().grid:
        print_share_within_tolerance()
        return
    for name in HIDDEN:
        print_history(name)


if __name__ == "__main__":
    main()
