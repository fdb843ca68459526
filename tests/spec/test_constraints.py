"""Constraints and derived values as a campaign states them, and the region that they leave."""

from itertools import pairwise, product

import numpy as np
import pytest

from calibrant import InvalidInput
from calibrant.spec.campaign import CampaignSpec

UNIT = {"low": 0, "high": 1}


def spec_of(constraints=None, derived=None, **parameters):
    return CampaignSpec.parse(
        {
            "parameters": parameters or {"a": UNIT, "b": UNIT},
            "targets": {"y": {"value": 1, "tolerance": 1}},
            "constraints": constraints,
            "derived": derived,
        }
    )


def many(count, parameter=UNIT):
    return {f"x{index}": parameter for index in range(count)}


def ordering(count):
    return [f"{a} < {b}" for a, b in pairwise(many(count))]


def simplex(count):
    return [" + ".join(many(count)) + " <= 1"]


@pytest.mark.parametrize(
    ("constraints", "derived", "message"),
    [
        (["a + c < 1"], None, 'constraints.0: "c" is neither a parameter nor a derived value'),
        (["a < 1", "a + b"], None, "constraints.1: .* is not a comparison"),
        (["a + b == 1"], None, r"leaves no room to search. Move one .* to \[derived\]"),
        (["a + b > 2.5"], None, r'constraints: no values .* "a \+ b > 2.5"\. Widen'),
        (["a < b", "b < 0.9", "b < a"], None, 'allow "a < b" together with "b < a"'),
        (["a <= b", "b <= a"], None, "no values"),
        (["1 > 2"], None, "no values"),
        (["a + b >= 2"], None, "no values"),
        (["c > 3"], {"c": "a + b"}, "no values"),
        (None, {"c": "log(a - 2)"}, r'derived: no values .* a finite value of c = "log\(a - 2\)"'),
        (None, {"c": "d", "d": "c + a"}, "depends on itself"),
        (None, {"a": "b"}, "derived.a: is also a parameter"),
        (None, {"seed": "b"}, "derived.seed: this name is reserved"),
        (None, {"c": "b.real"}, "derived.c: "),
        (["a < pi"], {"pi": 3}, "could mean the number"),
    ],
)
def test_a_fault_is_named_when_the_campaign_is_read(constraints, derived, message):
    with pytest.raises(InvalidInput, match=message):
        spec_of(constraints, derived)


def test_constraints_that_toml_has_put_in_a_table_are_found():
    campaign = spec_of().to_dict()
    campaign["parameters"]["constraints"] = ["a < b"]
    with pytest.raises(InvalidInput, match="Move it above the file's first table"):
        CampaignSpec.parse(campaign)


def test_derived_values_build_on_each_other_in_any_order_and_are_whole_only_by_their_form():
    derived = {"e": "2 * c", "c": "1 - a", "m": "n * 2 + ceil(a)", "r": "1.0 * n", "g": 9.81}
    values = spec_of(None, derived, a=UNIT, n=UNIT | {"integer": True}).typed({"a": 0.7, "n": 1})
    assert repr(values) == repr({"a": 0.7, "n": 1, "e": 0.6, "c": 0.3, "m": 3, "r": 1.0, "g": 9.81})


def test_a_start_is_kept_or_refused_and_never_moved():
    assert spec_of(["a < b"], a=UNIT | {"start": 0.9}, b=UNIT).space.guess()["a"] == 0.9
    assert spec_of(["a < b"], a=UNIT | {"start": 0.9}, b=UNIT).space.guess()["b"] > 0.9
    both = {"a": UNIT | {"start": 0.7}, "b": UNIT | {"start": 0.3}}
    assert spec_of(["a + b <= 1"], **both).space.guess() == {"a": 0.7, "b": 0.3}
    with pytest.raises(InvalidInput, match=r'parameters.a.start: .* do not meet "a < b"'):
        spec_of(["a < b"], **both)
    with pytest.raises(InvalidInput, match=r"parameters\.a\.start"):
        spec_of(["a < b"], a=UNIT | {"start": 1}, b=UNIT)


def rises(x):
    return (np.diff(x) > 0).all()


WHOLE = {"low": 1, "high": 12, "integer": True}
REGIONS = {
    "simplex": (simplex(8), many(8), lambda x: sum(x) <= 1),
    "large simplex": (simplex(60), many(60), lambda x: sum(x) <= 1),
    "ordering": (ordering(12), many(12), rises),
    "log ordering": (ordering(6), many(6, {"low": 1e-9, "high": 1, "scale": "log"}), rises),
    "whole ordering": (ordering(9), many(9, WHOLE), rises),
    "tight whole ordering": (ordering(12), many(12, WHOLE), rises),
    "stepped simplex": (simplex(8), many(8, UNIT | {"step": 0.1}), lambda x: sum(x) < 1.01),
    "mixed": (simplex(3), many(3) | {"x0": {"values": [0.2, 0.9, 2]}}, lambda x: sum(x) <= 1),
    "band": (["abs(x0 - x1) <= 1e-4"], many(3), lambda x: abs(x[0] - x[1]) <= 1e-4),
    "speck": (["hypot(x0 - 0.3, x1) < 1e-3"], many(2), lambda x: np.hypot(x[0] - 0.3, x[1]) < 1e-3),
    "two parts": (["x0 < 0.1 or x1 > 0.9"], many(2), lambda x: x[0] < 0.1 or x[1] > 0.9),
    "undefined": (["sqrt(x0 - 0.6) < x1"], many(2), lambda x: 0 <= x[0] - 0.6 < x[1] ** 2),
}


@pytest.mark.parametrize("name", REGIONS)
def test_any_point_becomes_a_vector_that_meets_the_constraints_as_it_is_written(name):
    constraints, parameters, holds = REGIONS[name]
    space = spec_of(constraints, **parameters).space
    points = np.random.default_rng(0).uniform(-0.3, 1.3, (60, space.dimension))
    snapped = space.snap(points)
    assert space.allows(snapped).all()
    assert space.snap(snapped) == pytest.approx(snapped, abs=1e-12)
    vectors = [space.first_vector(), *map(space.vector_at, [*points[:10], *snapped])]
    assert all(holds([*vector.values()]) for vector in vectors)
    assert all(space.checked(vector) == vector for vector in vectors)


def test_a_point_outside_goes_to_the_nearest_inside_and_other_parameters_stay():
    space = spec_of(["x0 + x1 <= 1"], **many(3)).space
    moved = space.snap(np.array([[0.9, 0.5, 0.123], [0.2, 0.3, 0.9]]))
    assert moved == pytest.approx(np.array([[0.7, 0.3, 0.123], [0.2, 0.3, 0.9]]), abs=2e-6)


def test_a_thin_region_is_covered_evenly():
    # The shares of an even draw from a simplex are Dirichlet, and ordered values are beta.
    points = np.random.default_rng(0).random((1000, 8))
    shares = spec_of(simplex(8), **many(8)).space.spread(points)
    assert shares.mean(axis=0) == pytest.approx(1 / 9, abs=0.015)
    assert shares.std(axis=0) == pytest.approx(0.0994, abs=0.015)
    ordered = spec_of(ordering(8), **many(8)).space.spread(points)
    assert ordered.mean(axis=0) == pytest.approx(np.arange(1, 9) / 9, abs=0.03)


def test_a_grid_has_the_vectors_that_decimal_arithmetic_allows():
    tenths = {"low": -0.5, "high": 0.5, "step": 0.1}
    space = spec_of(["a + c <= 0.3", "a != c"], a=tenths, b={"values": [1, 2]}, c=tenths).space
    expected = {
        (a / 10, b, c / 10)
        for a, b, c in product(range(-5, 6), (1, 2), range(-5, 6))
        if a + c <= 3 and a != c
    }
    assert {tuple(space.vector_at(point).values()) for point in space.grid()} == expected
    assert space.size == len(expected)
