"""No run and no answer lies outside the constraints, whatever chooses it."""

import csv
import io
import json

import numpy as np
import pytest
from scipy.stats import truncnorm

from calibrant import Calibration, InvalidInput
from tests.benchmarks.constraints import REGIONS, Problem

UNIT = {"low": 0, "high": 1}
EXACT = {"continuation": "none", "deterministic": True}


def shares(a=0.6, b=0.3, parameter=UNIT, **search):
    return {
        "parameters": {"a": parameter, "b": parameter},
        "constraints": ["a + b <= 1"],
        "derived": {"rest": "1 - a - b"},
        "targets": {"u": {"value": a, "tolerance": 0.03}, "v": {"value": b, "tolerance": 0.03}},
        "search": search,
    }


def play(calibration, batch, noise=0.01):
    p, random = batch.parameters, np.random.default_rng([batch.seed, batch.first_iteration])
    assert p["a"] + p["b"] <= 1 and p["rest"] >= 0
    assert p["rest"] == pytest.approx(1 - p["a"] - p["b"], abs=1e-12)
    span = np.arange(batch.first_iteration, batch.last_iteration + 1)
    errors = noise * (random.normal(size=(len(span), 2)) + 20 * np.exp(-span / 5)[:, None])
    calibration.tell(batch, [{"u": p["a"] + u, "v": p["b"] + v} for u, v in errors])


def finished(campaign, noise=0.01, earlier=None):
    calibration = Calibration(campaign, earlier)
    while not calibration.stop_reason:
        for batch in [calibration.ask() for _ in range(campaign["search"].get("parallel", 1))]:
            play(calibration, batch, noise)
    return calibration


@pytest.mark.slow
@pytest.mark.parametrize(
    "search",
    [
        {},
        {"parallel": 3},
        {"goal": "fit"},
        {"goal": "fit", "parallel": 3},
        {"warm_start": True, "min_batch_iterations": 5},
        {"warm_start": True, "goal": "fit"},
        {"policy": "paper", "max_batches": 40},
    ],
    ids=str,
)
def test_every_policy_finds_an_answer_on_the_boundary_from_inside(search):
    grid = UNIT | {"step": 0.05} if "policy" in search else UNIT
    calibration = finished(shares(0.7, 0.3, grid, **search))
    assert calibration.stop_reason in ("calibrated", "converged")
    best = calibration.best().parameters
    assert (best["a"], best["b"]) == pytest.approx((0.7, 0.3), abs=0.04)
    play(calibration, calibration.verify())
    assert "a + b &lt;= 1" in calibration.report()


@pytest.mark.slow
@pytest.mark.parametrize("name", REGIONS)
def test_the_best_fit_on_the_boundary_of_a_thin_region_is_found(name):
    problem = Problem(REGIONS[name], 7, "fit", beyond=True)
    calibration, answer, outside = problem.solve(7)
    assert (calibration.stop_reason, outside) == ("converged", 0)
    assert problem.misfit(answer) <= problem.least() * (1 + 1 / 30) + 1
    draws = [np.array([*draw.values()]) for draw in calibration.posterior(500)]
    assert min(min(problem.region.margins(draw)) for draw in draws) >= -1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simplex", "ordering", "stepped simplex"])
def test_targets_are_met_in_a_thin_region_and_the_ranges_hold_the_truth(name):
    problem = Problem(REGIONS[name], 7, "targets", beyond=False)
    calibration, _, outside = problem.solve(7)
    assert (calibration.stop_reason, outside) == ("calibrated", 0)
    for found, truth in zip(calibration.explain().ranges, problem.truth, strict=True):
        assert found.low - 0.02 <= truth <= found.high + 0.02 and found.share < 0.5


def test_a_posterior_that_presses_on_a_constraint_is_the_normal_cut_off_there():
    calibration = finished(shares(0.65, 0.5, goal="fit", **EXACT), noise=0)
    best = calibration.best()
    assert [*best.parameters.values()] == pytest.approx([0.575, 0.425, 0], abs=0.005)
    a, b, rest = np.array([[*draw.values()] for draw in calibration.posterior(2000)]).T
    sd = 0.03 * 2**0.5
    exact = truncnorm(0.15 / sd, np.inf, -0.15, sd)
    assert rest.min() >= 0 and rest.mean() == pytest.approx(exact.mean(), rel=0.2)
    assert np.std(a - b) == pytest.approx(sd, rel=0.15)
    assert best.intervals["rest"][1] == pytest.approx(exact.ppf(0.975), rel=0.25)
    findings = calibration.explain().fit
    assert 'at the limit of "a + b <= 1"' in findings.parameters[0].sentence
    assert not findings.correlations
    for name in ("runs.csv", "posterior.csv"):
        row = next(csv.DictReader(io.StringIO(calibration.export(name).decode())))
        assert float(row["a"]) + float(row["b"]) + float(row["rest"]) == pytest.approx(1)


def test_a_parameter_with_no_effect_has_the_even_posterior_of_the_region():
    campaign = shares(0.6, 0.3, goal="fit", **EXACT)
    del campaign["targets"]["v"]
    calibration = finished(campaign, noise=0)
    assert calibration.best().intervals["b"] == pytest.approx([0.01, 0.41], abs=0.03)


@pytest.mark.slow
def test_why_not_names_the_constraint_and_blames_no_bound_or_target():
    calibration = finished(shares(0.8, 0.6, **EXACT), noise=0)
    why = calibration.explain().why_not
    assert calibration.stop_reason == "unreachable"
    assert [each.constraint for each in why.constraints] == ["a + b <= 1"]
    assert not (why.bounds or why.conflicts)
    assert [*why.compromise.parameters.values()] == pytest.approx([0.6, 0.4, 0], abs=0.02)


def test_the_search_for_other_valleys_ends_in_a_region_smaller_than_a_valley():
    campaign = shares(0.9, 0.1, goal="fit", max_batches=80, **EXACT)
    calibration = finished(campaign | {"constraints": ["a + b <= 0.05"]}, noise=0)
    assert calibration.stop_reason == "converged"
    # At a = 0.05 it is 814, and at a = 0 it is 911.
    assert calibration.best().misfit < 850


def test_a_vector_of_ones_own_must_meet_the_constraints_and_gets_its_derived_values():
    calibration = Calibration(shares(**EXACT))
    play(calibration, batch := calibration.ask({"a": 0.9, "b": 0.1}))
    assert batch.parameters == {"a": 0.9, "b": 0.1, "rest": 0}
    for ask in (calibration.ask, calibration.predict):
        with pytest.raises(InvalidInput, match=r'"a \+ b <= 1", which does not hold at a = 0.9, b'):
            ask({"a": 0.9, "b": 0.2})
    assert calibration.ask(batch.parameters | {"a": 0.5}).parameters["rest"] == 0.4
    restored = Calibration.from_dict(json.loads(json.dumps(calibration.to_dict(), sort_keys=True)))
    assert restored.ask() == calibration.ask()


@pytest.mark.parametrize("goal", ["targets", "fit"])
def test_an_earlier_run_outside_the_constraints_is_evidence_but_never_the_answer(goal):
    vectors = [(0.8, 0.6), (0.2, 0.3), (0.9, 0.9)]
    runs = [{"parameters": {"a": a, "b": b}, "rows": [{"u": a, "v": b}]} for a, b in vectors]
    campaign = shares(0.8, 0.6, goal=goal, max_batches=3, **EXACT)
    calibration = finished(campaign, 0, {"runs": runs, "model_changed": False})
    play(calibration, calibration.verify(), 0)


def test_runs_with_other_derived_values_are_of_a_changed_model():
    old = finished(shares(max_batches=3, **EXACT), 0)
    Calibration(shares(**EXACT), old.as_earlier(model_changed=False))
    other = shares(**EXACT) | {"derived": {"rest": "1 - a"}}
    Calibration(other, old.as_earlier(model_changed=True))
    with pytest.raises(InvalidInput, match='derived value "rest" would now differ'):
        Calibration(other, old.as_earlier(model_changed=False))
