"""Curves from the Statistical Reference Datasets of NIST, which are in the public domain.

Each is a deterministic model with up to 12 of its measured values, evenly spread, as targets. The
tolerance is 1.5 times the largest residual at NIST's certified values, so that those meet every
target. Seeds take the curves in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.benchmarks.honesty.family import Task, one_shot
from tests.benchmarks.race.problem import make_targets
from tests.benchmarks.race.space import Point, Space

RUNS_A_PARAMETER = 10


@dataclass(frozen=True)
class Curve:
    name: str
    credit: str
    formula: Callable[[np.ndarray, np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]
    certified: list[float]
    x: list[float]
    y: list[float]


CURVES = (
    Curve(
        "Misra1a",
        "D. Misra, NIST (1978)",
        lambda b, x: -b[0] * np.expm1(-b[1] * x),
        bounds=[(50, 1000), (1e-05, 0.01)],
        certified=[238.94213, 0.00055015643],
        x=[77.6, 114.9, 141.1, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 593.1, 689.1, 760.0],
        y=[10.07, 14.73, 17.94, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 66.4, 75.47, 81.78],
    ),
    Curve(
        "Chwirut2",
        "D. Chwirut, NIST (1970s)",
        lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x),
        bounds=[(0.02, 1), (0.0001, 0.05), (0.001, 0.5)],
        certified=[0.16657667, 0.0051653291, 0.012150007],
        x=[0.5, 0.875, 1.75, 1.25, 0.75, 6.0, 4.0, 2.25, 2.5, 4.0, 6.0, 1.75],
        y=[92.9, 63.6, 26.8, 41.0, 59.9, 5.44, 10.42, 20.2, 23.7, 8.74, 4.87, 28.9],
    ),
    Curve(
        "DanWood",
        "C. Daniel and F. S. Wood (1980), after E. S. Keeping (1962)",
        lambda b, x: b[0] * x ** b[1],
        bounds=[(0.1, 3), (2, 8)],
        certified=[0.76886226, 3.8604056],
        x=[1.309, 1.471, 1.49, 1.565, 1.611, 1.68],
        y=[2.138, 3.421, 3.597, 4.34, 4.882, 5.66],
    ),
    Curve(
        "BoxBOD",
        "Box, Hunter and Hunter (1978)",
        lambda b, x: -b[0] * np.expm1(-b[1] * x),
        bounds=[(0.5, 1000), (0.01, 5)],
        certified=[213.80941, 0.54723749],
        x=[1.0, 2.0, 3.0, 5.0, 7.0, 10.0],
        y=[109.0, 149.0, 149.0, 191.0, 213.0, 224.0],
    ),
    Curve(
        "Rat43",
        "D. A. Ratkowsky (1983)",
        lambda b, x: b[0] * (1 + np.exp(b[1] - b[2] * x)) ** (-1 / b[3]),
        bounds=[(50, 1000), (1, 15), (0.1, 2), (0.2, 5)],
        certified=[699.64151, 5.2771253, 0.75962938, 1.2792484],
        x=[1.0, 2.0, 4.0, 5.0, 6.0, 7.0, 9.0, 10.0, 11.0, 12.0, 14.0, 15.0],
        y=[
            16.08,
            33.83,
            97.2,
            191.55,
            326.2,
            386.87,
            590.03,
            651.92,
            724.93,
            699.56,
            637.56,
            717.41,
        ],
    ),
    Curve(
        "Eckerle4",
        "K. Eckerle, NIST (1970s)",
        lambda b, x: b[0] / b[1] * np.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
        bounds=[(0.2, 5), (1, 20), (420, 520)],
        certified=[1.5543827, 4.0888322, 451.54122],
        x=[400.0, 415.0, 430.0, 438.0, 442.5, 447.0, 453.0, 457.5, 462.0, 470.0, 485.0, 500.0],
        y=[
            0.0001575,
            0.0003102,
            0.0017418,
            0.0097302,
            0.0401683,
            0.2073413,
            0.3668534,
            0.1164354,
            0.0194023,
            0.0022732,
            0.0002345,
            7.1e-05,
        ],
    ),
    Curve(
        "Thurber",
        "R. Thurber, NIST (1970s)",
        lambda b, x: np.polyval(b[3::-1], x) / (1 + x * np.polyval(b[:3:-1], x)),
        bounds=[
            (500, 1600),
            (700, 3000),
            (100, 800),
            (20, 200),
            (0.3, 1.3),
            (0.2, 1),
            (0.01, 0.07),
        ],
        certified=[1288.1397, 1491.0793, 583.23837, 75.416644, 0.96629503, 0.39797286, 0.049727297],
        x=[-3.067, -2.912, -2.699, -2.363, -1.46, -1.1, -0.566, -0.309, 0.01, 0.79, 1.572, 2.2],
        y=[
            80.574,
            87.195,
            90.101,
            100.696,
            390.724,
            733.054,
            1090.109,
            1178.351,
            1288.339,
            1414.509,
            1464.35,
            1457.628,
        ],
    ),
    Curve(
        "Kirby2",
        "R. Kirby, NIST (1970s)",
        lambda b, x: np.polyval(b[2::-1], x) / (1 + x * np.polyval(b[:2:-1], x)),
        bounds=[(0.5, 5), (-0.5, -0.01), (0.001, 0.01), (-0.005, -0.0002), (5e-06, 0.0001)],
        certified=[1.6745063, -0.13927398, 0.0025961181, -0.0017241812, 2.1664803e-05],
        x=[
            9.65,
            35.79,
            91.93,
            137.93,
            169.92,
            188.63,
            210.65,
            241.5,
            276.08,
            308.27,
            338.08,
            371.3,
        ],
        y=[0.0082, 0.4809, 10.267, 27.11, 39.87, 47.0, 54.83, 64.62, 73.93, 81.22, 86.89, 92.2],
    ),
)


def task(seed: int) -> Task:
    curve = CURVES[seed % len(CURVES)]
    space = Space({f"b{i}": _bounds(*ends) for i, ends in enumerate(curve.bounds, 1)})
    x, certified = np.array(curve.x), dict(zip(space.names, curve.certified, strict=True))

    def limits(point: Point) -> np.ndarray:
        return curve.formula(np.array([point[name] for name in space.names]), x)

    tolerance = 1.5 * abs(limits(certified) - curve.y).max()
    return Task(
        seed,
        space,
        make_targets([f"y{i}" for i in range(len(x))], curve.y, [tolerance] * len(x)),
        one_shot(lambda point, _: limits(point)),
        limits,
        certified,
        continuation="none",
        deterministic=True,
        batches=RUNS_A_PARAMETER * len(certified),
        variant=curve.name,
    )


def _bounds(low: float, high: float) -> dict:
    scale = "log" if low > 0 and high > 100 * low else "linear"
    return {"low": float(low), "high": float(high), "scale": scale}
