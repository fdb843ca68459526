"""What a best fit's explanation says of each parameter."""

import pytest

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
