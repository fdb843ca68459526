"""A synthetic straight line with known errors, whose posterior can be worked out by hand."""

import numpy as np

from calibrant import Calibration

SD = 0.5


def line(at, count=40):
    return at["a"] + at["b"] * np.linspace(0, 1, count)


def observations(count=40):
    return line({"a": 2, "b": 3}, count) + np.random.default_rng(1).normal(0, SD, count)


def campaign(observed=None, **target):
    observed = observations() if observed is None else observed
    own = {"observed": dict(enumerate(observed.tolist())), "sd": SD, "correlation": 0}
    return {
        "parameters": {name: {"low": -5, "high": 10} for name in "ab"},
        "targets": {"y": own | target},
        "forecasts": {"far": {}},
        "search": {"continuation": "none", "deterministic": True},
    }


def row(at, count=40):
    return {
        "y": dict(enumerate(line(at, count))),
        "end": at["a"] + at["b"],
        "far": at["a"] + 2 * at["b"],
    }


def fitted(spec, runs=8):
    calibration = Calibration(spec)
    while calibration.batches < runs and not calibration.stop_reason:
        batch = calibration.ask()
        calibration.tell(batch, [row(batch.parameters, len(spec["targets"]["y"]["observed"]))])
    return calibration
