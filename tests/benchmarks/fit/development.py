"""The problems on which the best-fit policy was developed."""

import json
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import solveh_banded

from tests.benchmarks.fit.problem import Problem
from tests.benchmarks.honesty.development.nist import CURVES

# Boys in bed each day, of 763, at an English boarding school (BMJ, 4 March 1978, page 587).
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
CELLS, HEAD_ERROR = 25, 0.05
AQUIFERS = {16: (60, 0.0970738), 49: (100, 0.124760), 100: (150, 0.162443)}  # bores, least RSS


def nist(curve):
    """All of a NIST set's measured values. `CURVES` credits them."""
    lines = Path(__file__).with_name("nist.jsonl").read_text().splitlines()
    data = next(each for each in map(json.loads, lines) if each["name"] == curve.name)
    x, y = np.array(data["x"]), np.array(data["y"])
    keys = data["x"] if len(set(x)) == len(x) else None
    known = data["start"], keys, data["rss"]
    return Problem(
        curve.name, curve.bounds, y, lambda b, _: curve.formula(b, x), *known, truth=curve.certified
    )


def outbreak(values, seed, runs=None):
    """A chain binomial in steps of 3 hours. With `runs`, the mean of that many outbreaks."""
    draw, (contacts, *days) = partial(np.random.default_rng(seed).binomial, size=runs), values
    to_bed, to_class = -np.expm1(-1 / 8 / np.array(days))
    susceptible, infectious, in_bed, counts = 760, 3, 0, []
    for _ in IN_BED:
        for _ in range(8):
            caught = draw(susceptible, -np.expm1(-contacts * infectious / 763 / 8))
            ill, well = draw(infectious, to_bed), draw(in_bed, to_class)
            susceptible, infectious = susceptible - caught, infectious + caught - ill
            in_bed += ill - well
        counts.append(np.mean(in_bed))
    return np.array(counts)


def flu():
    bounds, mean = [(0.5, 6), (0.3, 5), (0.5, 7)], partial(outbreak, seed=10**9, runs=10_000)
    return Problem(
        "flu", bounds, np.array(IN_BED, float), outbreak, [1.5, 1, 4], least=10840, mean=mean
    )


def heads(conductivity):
    """Steady groundwater between two rivers, on square cells, with rain and three wells."""
    t = 20 * conductivity
    east, south, river = (np.zeros_like(t) for _ in range(3))
    east[:, :-1], south[:-1] = 2 / (1 / t[:, :-1] + 1 / t[:, 1:]), 2 / (1 / t[:-1] + 1 / t[1:])
    river[:, [0, -1]] = 2 * t[:, [0, -1]]
    inflow = 3 + river * np.linspace(30, 20, CELLS)
    inflow[[6, 13, 19], [8, 17, 6]] -= [600, 900, 500]
    bands = np.zeros((CELLS + 1, CELLS**2))
    bands[0] = (river + east + np.roll(east, 1, 1) + south + np.roll(south, 1, 0)).ravel()
    bands[1], bands[CELLS] = -east.ravel(), -south.ravel()
    return solveh_banded(bands, inflow.ravel(), lower=True)


def aquifer(zones):
    """Conductivities of square zones, from synthetic heads."""
    (count, least), side, random = AQUIFERS[zones], round(zones**0.5), np.random.default_rng(zones)
    band = np.arange(CELLS) * side // CELLS
    zone, places = band[:, None] * side + band, np.indices((side, side)).reshape(2, zones).T / side
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.3))
    truth = np.clip(6 * np.exp(root @ random.normal(size=zones)), 0.7, 140)
    bores = sorted(random.permutation(CELLS**2)[:count].tolist())
    observed = np.round(heads(truth[zone])[bores] + random.normal(0, HEAD_ERROR, count), 3)
    return Problem(
        f"aquifer-{zones}",
        [(0.5, 200)] * zones,
        observed,
        lambda values, _: heads(values[zone])[bores],
        start=[15] * zones,
        keys=bores,
        least=least,
        good=None if zones == 16 else 1.5 * count * HEAD_ERROR**2,
        truth=truth.tolist(),
    )


PROBLEMS = {curve.name: partial(nist, curve) for curve in CURVES} | {
    f"aquifer-{zones}": partial(aquifer, zones) for zones in AQUIFERS
}
