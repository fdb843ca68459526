"""What the charts are drawn from agrees with the mathematics, and with the other answers."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from calibrant.answers.thinning import thinned
from tests.answers.campaigns import spec_of, surveyed, tilted
from tests.answers.lines import SD, campaign, fitted, observations

DESIGN = np.column_stack([np.ones(40), np.linspace(0, 1, 40)])
COVARIANCE = SD**2 * np.linalg.inv(DESIGN.T @ DESIGN)


@cache
def straight():
    return fitted(campaign())


def share_between(marginal, low, high, of="shares"):
    below = np.cumsum([0, *getattr(marginal, of)])
    return np.diff(np.interp([low, high], marginal.edges, below))[0]


def test_the_bands_of_a_straight_line_are_those_of_linear_regression():
    found = straight().explain().fit.series["y"]
    variances = np.einsum("ij,jk,ik->i", DESIGN, COVARIANCE, DESIGN)
    for band, more in ((found.model_band, 0), (found.observation_band, SD**2)):
        halves = np.subtract(band.high, band.low) / 2
        assert halves == pytest.approx(1.96 * np.sqrt(variances + more), rel=0.12)
        assert np.add(band.low, halves) == pytest.approx(found.modelled, abs=0.06)


def test_the_sample_is_the_posterior_that_the_library_gives():
    sample, best = straight().explain().sample, straight().best()
    assert sample.kind == "posterior"
    assert sample.draws["b"] == pytest.approx([d["b"] for d in straight().posterior(400)], abs=1e-3)
    for name, own in sample.parameters.items():
        assert [own.low, own.high] == best.intervals[name]
        assert (own.edges[0], own.edges[-1], sum(own.shares)) == pytest.approx((-5, 10, 1), 1e-3)
        assert share_between(own, own.low, own.high) == pytest.approx(0.95, abs=0.01)
        assert own.prior == pytest.approx(np.diff(own.edges) / 15, rel=0.01)
    far = sample.forecasts["far"]
    assert (far.value, far.low) == (best.forecasts["far"].mean, best.forecasts["far"].low)
    assert share_between(far, far.low, far.high) == pytest.approx(0.95, abs=0.01)


def test_a_prior_is_drawn_on_its_own_scale_and_whole_numbers_get_a_bin_each():
    spec = campaign()
    spec["parameters"] = {
        "a": {"low": 0.1, "high": 100, "scale": "log", "prior": {"mean": 3, "sd": 0.25}},
        "b": {"low": 0, "high": 6, "integer": True},
    }
    a, b = fitted(spec).explain().sample.parameters.values()
    below = norm.cdf(np.log10(a.edges), np.log10(3), 0.25)
    assert a.scale == "log" and a.prior == pytest.approx(np.diff(below), abs=1e-4)
    assert b.edges == [0, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6] and np.argmax(b.shares) == 3


def test_the_parts_of_the_misfit_add_up_for_the_answer_and_for_each_run():
    spec = campaign(weight=2)
    spec["targets"]["end"] = {"value": 6, "sd": 0.1}
    calibration = fitted(spec)
    best = calibration.best()
    assert best.misfit_by_target["y"] == pytest.approx(2 * best.fit["y"].rss / SD**2)
    for each in (best, calibration.explain().answer, *calibration.run_limits().values()):
        assert sum(each.misfit_by_target.values()) == pytest.approx(each.misfit)


def test_one_bad_observation_among_many_is_drawn_and_heads_the_worst():
    observed = observations(10_000)
    observed[1234] += 10 * SD  # far from the line, though not the highest value by much
    findings = fitted(campaign(observed), runs=5).explain().fit
    drawn, worst = findings.series["y"], findings.worst[0]
    assert len(drawn.keys) <= 3000 and {"0", "1234", "9999"} <= set(drawn.keys)
    assert (worst.target, worst.key, worst.observed) == ("y", "1234", observed[1234])
    assert worst.standardised == pytest.approx((worst.observed - worst.modelled) / SD)


def test_pass_marks_give_plausible_values_and_an_exact_run_has_no_band():
    explanation = fitted(campaign(accept={"nse": 0.99})).explain()
    assert explanation.sample.kind == "plausible" and "may miss" in explanation.sample.sentence
    found = explanation.fit.series["y"]
    assert found.model_band is None and found.observation_band is None


def test_nothing_is_sampled_until_every_parameter_has_been_varied():
    explanation = fitted(campaign(), runs=1).explain()
    assert explanation.sample is None and explanation.fit.series["y"].model_band is None


def test_scalar_targets_give_the_sample_behind_their_ranges():
    explanation = surveyed(spec_of(2, 2), tilted, runs=8, also=[(0.6, 0.3)]).explain()
    sample, answer = explanation.sample, explanation.answer
    assert (sample.kind, sample.level) == ("plausible", 0.9)
    for each in explanation.ranges:
        own = sample.parameters[each.parameter]
        assert share_between(own, each.low, each.high) == pytest.approx(0.9, abs=0.02)
    misses = np.abs(tilted(*map(np.array, sample.draws.values())))
    assert np.mean(misses.max(axis=0) < 1.3) > 0.75  # of the whole box, 1% is this near
    assert sum(answer.misfit_by_target.values()) == pytest.approx(answer.misfit)


def test_targets_that_conflict_have_no_plausible_values():
    found = surveyed(spec_of(1, 2), lambda a: [20 * a - 5, 20 * a - 12], runs=6).explain()
    assert found.why_not and found.sample is None


@pytest.mark.parametrize(("count", "most"), [(5, 60), (61, 60), (1001, 60), (100_000, 3000)])
def test_thinning_keeps_the_ends_and_the_extremes_whatever_is_missing(count, most):
    columns = np.random.default_rng(0).standard_cauchy((3, count))
    columns[0, ::2] = np.nan
    kept = thinned(list(columns), most)
    assert len(kept) <= most and (np.diff(kept) > 0).all()
    assert {0, count - 1, *np.nanargmax(columns, 1), *np.nanargmin(columns, 1)} <= set(kept)
