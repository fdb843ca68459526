"""Problems that were first run when the best-fit policy was finished. Their data are synthetic."""

import zlib
from functools import partial

import numpy as np
from scipy.integrate import odeint
from scipy.signal import lfilter
from scipy.special import exp1

from tests.benchmarks.fit.problem import Problem

RAIN = np.random.default_rng(1).gamma(0.25, 12, 400)
OUTDOORS = 5 + 6 * np.sin(np.arange(240) / 3.82) + 4 * np.sin(np.arange(240) / 31)
HEATING = (np.arange(240) % 24 > 6) * (np.arange(240) % 24 < 19) * 8.0


def catchment(b):
    """HYMOD: a soil store with a Pareto capacity, three quick tanks and a slow one."""
    (capacity, shape, split, slow, quick), store, excess = b, 0.0, []
    most = capacity / (1 + shape)
    for day, rain in enumerate(RAIN):
        level = capacity * (1 - max(1 - store / most, 0) ** (1 / (1 + shape)))
        filled = most * (1 - (1 - min((level + rain) / capacity, 1)) ** (1 + shape))
        excess.append(rain - (filled - store))
        store = filled * (1 - min((2 + 1.5 * np.sin(day / 58)) / most, 1))
    flow = split * np.array(excess)
    for _ in range(3):
        flow = lfilter([quick], [1, quick - 1], flow)
    return (flow + lfilter([slow], [1, slow - 1], (1 - split) * np.array(excess)))[35:]


def predators(b):
    """Lotka and Volterra's cycles, over two periods."""

    def change(logs, _):
        return b[0] - b[1] * np.exp(logs[1]), b[3] * np.exp(logs[0]) - b[2]

    return np.exp(odeint(change, np.log([30, 4]), np.arange(21.0), rtol=1e-9)).T.ravel()


def well(b):
    """Theis's drawdown at two distances from a pumped well."""
    days, radii = np.geomspace(1e-3, 1, 15), np.array([[30], [90]])
    return (800 / (4 * np.pi * b[0]) * exp1(radii**2 * b[1] / (4 * b[0] * days))).ravel()


def peaks(b):
    """Two overlapping peaks on a falling background."""
    x = np.arange(1, 126) * 2
    first, second = (b[n] * np.exp(-(((x - b[n + 1]) / b[n + 2]) ** 2)) for n in (2, 5))
    return b[0] * np.exp(-b[1] * x) + first + second


def building(b):
    """Hourly air temperature in a house with a heavy wall and a thermostat's limit."""
    (loss, coupling, air_mass, wall_mass, gains), air, wall, found = b, 15.0, 15.0, []
    for outside, heat in zip(OUTDOORS, HEATING, strict=True):
        inflow = heat * np.clip(23 - air, 0, 2) / 2 + gains + loss * outside + coupling * wall
        air = (air_mass * air + inflow) / (air_mass + loss + coupling)
        wall = (wall_mass * wall + coupling * air) / (wall_mass + coupling)
        found.append(air)
    return np.array(found)


def ringing(b):
    """A damped oscillation, whose frequency has a valley for each cycle too many or too few."""
    t = np.linspace(0, 10, 80)
    return b[0] * np.exp(-b[1] * t) * np.cos(b[2] * t + b[3])


def enzyme(b):
    """Kowalik and Osborne's rate law, whose parameters nearly make up for each other."""
    x = 4 / np.array([1, 2, 4, 8, 16, 24, 32, 40, 48, 56, 64])
    return b[0] * (x**2 + b[1] * x) / (x**2 + b[2] * x + b[3])


def rounded_output(b):
    """A dose's concentration in the blood, printed to three digits."""
    hours = np.geomspace(0.25, 24, 12)
    level = 100 / b[2] * b[0] / (b[0] - b[1]) * (np.exp(-b[1] * hours) - np.exp(-b[0] * hours))
    return np.array([float(f"{each:.3g}") for each in level])


def synthetic(model, bounds, truth, sd):
    exact = model(np.array(truth, float))
    noise = np.random.default_rng(zlib.crc32(model.__name__.encode())).normal(0, sd, len(exact))
    name = model.__name__.replace("_", "-")
    return Problem(name, bounds, exact + noise, lambda b, _: model(b), truth=truth)


_CASES = [
    (
        catchment,
        [(20, 500), (0.1, 2), (0.1, 0.99), (0.002, 0.1), (0.1, 0.99)],
        [180, 0.6, 0.7, 0.02, 0.5],
        0.2,
    ),
    (predators, [(0.3, 1), (0.01, 0.05), (0.5, 1.2), (0.01, 0.05)], [0.55, 0.028, 0.8, 0.024], 3),
    (well, [(10, 5000), (1e-6, 1e-2)], [460, 1.8e-4], 0.02),
    (
        peaks,
        [(50, 150), (0.004, 0.02), (50, 150), (80, 130), (10, 40), (40, 110), (130, 180), (10, 40)],
        [99, 0.011, 101, 111, 23, 73, 148, 20],
        2.5,
    ),
    (building, [(0.1, 1), (0.2, 4), (0.3, 5), (5, 100), (0, 2)], [0.35, 1.5, 1.2, 30, 0.5], 0.2),
    (ringing, [(0.5, 3), (0.02, 0.6), (1, 5), (-1.5, 1.5)], [1.7, 0.15, 3.9, 0.4], 0.1),
    (enzyme, [(0.05, 0.5), (0.02, 1), (0.02, 1), (0.02, 1)], [0.193, 0.191, 0.123, 0.136], 0.005),
    (rounded_output, [(0.4, 5), (0.02, 0.35), (5, 80)], [1.5, 0.09, 31], 0.1),
]
PROBLEMS = {case[0].__name__.replace("_", "-"): partial(synthetic, *case) for case in _CASES}
