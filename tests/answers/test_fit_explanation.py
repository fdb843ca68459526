"""What a best fit's explanation says of its parameters and its model."""

import zlib

import numpy as np
import pytest

from calibrant import Calibration
from tests.answers import lines


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ({"low": 2.7, "high": 10}, "only an upper limit: its lower bound fits too"),
        ({"low": -5, "high": 3.2}, "only a lower limit: its upper bound fits too"),
        ({"low": 2, "high": 10}, None),
    ],
)
def test_a_bound_that_the_data_do_not_rule_out_is_named(bounds, words):
    """The slope is 3 with an sd of 0.27, so a bound at 2 is ruled out and the others are not."""
    spec = lines.campaign(lines.line({"a": 2, "b": 3}))
    spec["parameters"]["b"] = bounds
    intercept, slope = lines.fitted(spec).explain().fit.parameters
    assert slope.identified and not intercept.reaches_bound
    assert slope.reaches_bound == bool(words) == ("only" in slope.sentence)
    assert (words or "95% interval") in slope.sentence


@pytest.mark.parametrize("jitter", [0, 0.1])
def test_numerical_noise_is_named_and_is_not_read_as_slope(jitter):
    calibration = Calibration(lines.campaign())
    while not calibration.stop_reason:
        at = (batch := calibration.ask()).parameters
        random = np.random.default_rng(zlib.crc32(repr(at).encode()))
        values = lines.line(at) + random.normal(0, jitter, 40)
        calibration.tell(batch, [lines.row(at) | {"y": dict(enumerate(values))}])
    kinds = [warning.kind for warning in calibration.explain().trust.warnings]
    assert (calibration.stop_reason, kinds) == ("converged", ["jagged"] * bool(jitter))
    design = np.vander(np.linspace(0, 1, 40), 2, increasing=True)
    exact = 2 * 1.96 * lines.SD * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    widths = np.ptp([*calibration.best().intervals.values()], axis=1)
    assert widths == pytest.approx(exact, rel=0.3)
