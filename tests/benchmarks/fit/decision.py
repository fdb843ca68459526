"""One decision on a large problem."""

import resource
import time

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant import Calibration


def one_decision(dimension, outputs, runs, is_series):
    """Seconds and MB, for a synthetic model with one noise-free result a run."""
    threadpool_limits(1)
    random = np.random.default_rng(0)
    mixing, truth = random.normal(size=(dimension, outputs)), random.uniform(0.3, 0.7, dimension)
    keys = [str(n) for n in range(outputs)]

    def model(point):
        return np.tanh((point - 0.5) @ mixing / np.sqrt(dimension))

    observed = dict(
        zip(keys, (model(truth) + 0.01 * random.normal(size=outputs)).tolist(), strict=True)
    )
    scalars = {key: {"value": value, "tolerance": 0.03} for key, value in observed.items()}
    names = [f"x{n}" for n in range(dimension)]
    calibration = Calibration(
        {
            "parameters": {name: {"low": 0, "high": 1} for name in names},
            "targets": {"y": {"observed": observed}} if is_series else scalars,
            "search": {"continuation": "none", "deterministic": True, "max_batches": 1000},
        }
    )
    for run in range(runs):
        point = np.clip(truth + 0.2 * 0.1 ** (run / runs) * random.normal(size=dimension), 0, 1)
        batch = calibration.ask(dict(zip(names, point.tolist(), strict=True)))
        values = dict(zip(keys, model(point).tolist(), strict=True))
        calibration.tell(batch, [{"y": values} if is_series else values])
    began = time.process_time()
    _ = calibration.stop_reason, calibration.best(), calibration.run_limits(), calibration.ask()
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
