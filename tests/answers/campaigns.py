"""Small synthetic campaigns, told at chosen points so that no test waits for a search."""

import numpy as np
from scipy.stats import qmc

from calibrant.calibration.core import StoredCalibration
from calibrant.spec.batch import Batch, Outcome
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.parameter_space import ParameterSpace

UNIT = {"low": 0, "high": 1}
ZERO = {"value": 0, "tolerance": 1}


def spec_of(parameters, metrics, **search):
    """Parameters a, b, c ... in the unit box, and metrics m0, m1 ... with targets of 0 ± 1."""
    return {
        "parameters": dict.fromkeys("abcdefghijklmnopqrst"[:parameters], UNIT),
        "targets": {f"m{k}": ZERO for k in range(metrics)},
        "search": search,
    }


def surveyed(spec, limits, runs=12, also=(), batches=2, spoil=None, crashes=None):
    """Runs at Sobol points and `also` at these. `limits` maps parameters' values to metrics."""
    spec = CampaignSpec.parse(spec)
    space, random = ParameterSpace(spec.parameters), np.random.default_rng(0)
    points = qmc.Sobol(space.dimension, rng=random).random(256)[:runs]
    names = list(spec.parameters)
    vectors = [*map(space.to_values, points), *(dict(zip(names, v, strict=True)) for v in also)]
    widths = np.array([target.width for target in spec.targets.values()])
    length = 1 if spec.continuation == "none" else batches * spec.batch_length
    n = np.arange(1, length + 1)[:, None]
    outcomes = []
    for run_id, vector in enumerate(vectors, 1):
        batch = Batch(run_id, run_id, vector, 1, length, run_id)
        if crashes and crashes(*vector.values()):
            outcomes.append(Outcome(batch, failure="crashed"))
            continue
        off = -5 * np.exp(-n / 10) * (length > 1) + 0.2 * random.normal(size=(length, len(widths)))
        values = np.array(limits(*vector.values())) + off * widths
        outcomes.append(Outcome(batch, spoil(run_id, values) if spoil else values))
    return StoredCalibration.restore(spec.to_dict(), outcomes, None)


def tilted(a, b):
    """Met only around a = 0.6, b = 0.3."""
    return [20 * (a - 0.6) + 4 * (b - 0.3), 25 * (b - 0.3)]
