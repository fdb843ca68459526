"""The best-fit policy, through the library."""

import json

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize
from scipy.signal import lfilter

from calibrant import Calibration
from tests.benchmarks.fit import development, traffic

X = np.linspace(0, 1, 60)
BOX = {name: {"low": -5, "high": 5} for name in "ab"}


def line(p):
    return p["a"] + p["b"] * X


def noisy_line(seed=0, rho=0.0, sd=0.1):
    shocks = np.random.default_rng(seed).normal(0, sd * np.sqrt(1 - rho**2), 110)
    return line({"a": 1, "b": 2}) + lfilter([1], [1, -rho], shocks)[50:]


def campaign(observed, parameters=BOX, search=(), **target):
    return {
        "parameters": parameters,
        "targets": {"y": {"observed": dict(enumerate(observed))} | target},
        "search": {"continuation": "none", "deterministic": True, **dict(search)},
    }


def finish(calibration, model, parallel=1):
    """`model` gives the series y, or a whole row, or None for a crash."""
    calibration = Calibration(calibration) if isinstance(calibration, dict) else calibration
    while calibration.stop_reason is None:
        for batch in [calibration.ask() for _ in range(parallel)]:
            if (output := model(batch.parameters)) is None:
                calibration.fail(batch, "It crashed.")
            else:
                row = output if isinstance(output, dict) else {"y": dict(enumerate(output))}
                calibration.tell(batch, [row])
    return calibration


def widths(calibration):
    return np.ptp([*calibration.best().intervals.values()], axis=1)


@pytest.mark.parametrize(("name", "most"), [("Misra1a", 21), ("Rat43", 30), ("aquifer-16", 80)])
def test_it_converges_to_the_least_squares_fit_at_a_real_run(name, most):
    problem = development.PROBLEMS[name]()
    calibration = Calibration(problem.campaign(problem.starts()[0]))
    runs = [vectors[0] for vectors in problem.rounds(calibration)]
    best = calibration.best()
    assert calibration.stop_reason == "converged" and len(runs) <= most
    assert best.fit["y"].rss == pytest.approx(min(map(problem.rss, runs)))
    assert best.fit["y"].rss <= problem.good_rss


def test_a_lines_intervals_and_forecast_are_those_of_regression():
    observed = noisy_line()
    spec = campaign(observed, correlation=0) | {"forecasts": {"later": {}}}
    calibration = finish(
        spec, lambda p: {"y": dict(enumerate(line(p))), "later": p["a"] + 3 * p["b"]}
    )
    (slope, start), covariance = np.polyfit(X, observed, 1, cov=True)
    assert widths(calibration) == pytest.approx(4.0 * np.sqrt(np.diag(covariance))[::-1], rel=0.12)
    later = calibration.best().forecasts["later"]
    assert later.sd == pytest.approx(np.sqrt([3, 1] @ covariance @ [3, 1]), rel=0.12)
    assert later.mean == pytest.approx(start + 3 * slope, abs=later.sd / 3)
    draws = np.array([[*draw.values()] for draw in calibration.posterior(draws=1500)])
    assert draws.shape == (1500, 2) and np.corrcoef(draws.T)[0, 1] == pytest.approx(-0.86, abs=0.05)


def test_correlated_errors_widen_the_intervals_and_do_not_move_the_fit():
    observed = noisy_line(rho=0.8)
    stated = ({"correlation": 0, "sd": 0.1}, {"correlation": 0.8, "sd": 0.1}, {})
    apart, together, estimated = (finish(campaign(observed, **keys), line) for keys in stated)
    assert apart.best().parameters == together.best().parameters
    design, lags = np.column_stack([X**0, X]), np.abs(np.arange(60) - np.arange(60)[:, None])
    solver = np.linalg.pinv(design)
    exact = 3.92 * 0.1 * np.sqrt(np.diag(solver @ 0.8**lags @ solver.T))
    assert widths(together) == pytest.approx(exact, rel=0.12)
    assert (widths(estimated) > 1.8 * widths(apart)).all()


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0, 0.7])
def test_intervals_cover_the_truth_about_as_often_as_they_say(rho):
    held = []
    for seed in range(60):
        intervals = finish(campaign(noisy_line(seed, rho)), line).best().intervals
        held += [
            low <= truth <= high
            for truth, (low, high) in zip((1, 2), intervals.values(), strict=True)
        ]
    assert 0.9 <= np.mean(held) <= 0.995


@pytest.mark.parametrize("errors", ["lognormal", "count"])
def test_other_errors_are_fitted_by_their_own_likelihood(errors):
    def growth(p):
        return np.exp(p["a"] + p["b"] * X)

    counts = np.random.default_rng(0).poisson(growth({"a": 0.5, "b": 4})) + (errors == "lognormal")

    def deviance(values):
        mean = growth(dict(zip("ab", values, strict=True)))
        if errors == "count":
            return 2 * np.sum(mean - counts * np.log(mean))
        return len(X) * np.log(np.sum(np.log(mean / counts) ** 2))

    best = finish(campaign(counts, errors=errors), growth).best()
    assert deviance([*best.parameters.values()]) < minimize(deviance, [0.5, 4]).fun + 1


def test_a_prior_decides_what_the_data_cannot_and_an_idle_parameter_is_named():
    prior = {"low": 1e-6, "high": 1e-2, "scale": "log", "prior": {"mean": 1e-4, "sd": 0.25}}
    calibration = finish(
        campaign(noisy_line(), BOX | {"k": prior, "idle": {"low": 0, "high": 1}}), line
    )
    assert np.log10(calibration.best().intervals["k"]) == pytest.approx([-4.49, -3.51], abs=0.08)
    found = calibration.explain().fit.parameters
    assert [each.parameter for each in found if not each.identified] == ["k", "idle"]


def test_an_observation_out_of_the_models_reach_is_named_and_validation_is_not_fitted():
    observed = noisy_line()
    observed[55] = 400
    calibration = finish(campaign(observed, validation={"from": 50}), line)
    fit = calibration.best().fit["y"]
    assert (fit.count, fit.validation.count) == (
        50,
        10,
    ) and fit.rmse < 0.12 < 100 < fit.validation.rmse
    assert [each.keys for each in calibration.explain().fit.out_of_reach] == [["55"]]


def test_series_with_no_sd_are_weighted_by_their_own_residuals():
    sharp, blurred = noisy_line(sd=0.01), noisy_line(1, sd=1) + 1
    spec = campaign(sharp)
    spec["targets"]["z"] = {"observed": dict(enumerate(blurred))}
    best = finish(spec, lambda p: {name: dict(enumerate(line(p))) for name in "yz"}).best()
    assert best.parameters == pytest.approx({"a": 1, "b": 2}, abs=0.02)


def test_it_steps_round_a_region_that_crashes_or_gives_no_values():
    def fragile(p):
        return (
            None
            if -0.5 < p["b"] < 0.5 and p["a"] > -0.5
            else line(p) * (np.nan if p["a"] > 3 else 1)
        )

    calibration = finish(campaign(noisy_line(), search={"max_batches": 60}), fragile)
    least = np.polyfit(X, noisy_line(), 1, full=True)[1][0]
    assert calibration.stop_reason == "converged" and calibration.best().fit["y"].rss < 1.02 * least


def test_a_wall_of_crashes_is_looked_beyond():
    spec = campaign(noisy_line(), search={"max_batches": 60})
    best = finish(spec, lambda p: None if abs(p["a"]) < 0.5 else line(p)).best()
    assert best.parameters == pytest.approx({"a": 1, "b": 2}, abs=0.1)


def test_a_run_that_blows_up_counts_as_a_crash():
    calibration = finish(campaign(noisy_line()), lambda p: line(p) * (1e30 if p["a"] > 1.2 else 1))
    assert calibration.best().parameters == pytest.approx({"a": 1, "b": 2}, abs=0.1)
    assert "no_values" in [each.kind for each in calibration.explain().trust.warnings]


def test_a_poor_fit_of_a_simple_model_converges_and_too_few_values_are_warned_of():
    narrow = {name: {"low": -1, "high": 0.5} for name in "ab"}
    assert finish(campaign(noisy_line(), narrow), line).stop_reason == "converged"
    warnings = finish(campaign(noisy_line()[:2]), line).explain().trust.warnings
    assert [each.kind for each in warnings] == ["sd_unknown"]


def test_a_poor_valley_is_not_the_end():
    def wave(p):
        return p["size"] * np.sin(p["rate"] * X)

    observed = wave({"size": 2, "rate": 24}) + noisy_line() - line({"a": 1, "b": 2})
    box = {"size": {"low": 0.5, "high": 3}, "rate": {"low": 2, "high": 28, "start": 5}}
    best = finish(campaign(observed, box, {"max_batches": 100}), wave).best()
    assert best.parameters["rate"] == pytest.approx(24, abs=0.1)


def test_a_model_that_is_not_declared_deterministic_repeats_one_run():
    runs = []
    spec = campaign(noisy_line(), search={"deterministic": None})
    calibration = finish(spec, lambda p: runs.append((*p.values(),)) or line(p))
    assert calibration.stop_reason == "converged" and len(runs) == len(set(runs)) + 1


def test_on_a_grid_it_ends_at_the_best_allowed_values():
    grid = {name: {"low": -5, "high": 5, "step": 1} for name in "ab"}
    calibration = finish(campaign(noisy_line() + 0.2, grid), line)
    assert (calibration.stop_reason, calibration.best().parameters) == (
        "converged",
        {"a": 1, "b": 2},
    )


def test_pass_marks_are_met_where_the_least_squares_fit_misses_them():
    observed = line({"a": 1, "b": 2})
    observed[30] += 1  # the fit misses this by 0.98, and a line halfway misses all by 0.5
    calibration = finish(campaign(observed, tolerance=0.6), line)
    assert calibration.stop_reason == "calibrated" and calibration.best().fit["y"].passes
    assert finish(campaign(observed, tolerance=0.4), line).stop_reason == "unreachable"


def test_parallel_runs_differ_and_save_rounds():
    problem = development.PROBLEMS["Kirby2"]()
    calibration = Calibration(problem.campaign(problem.starts()[0], parallel=8))
    rounds = list(problem.rounds(calibration, 8))
    assert len(np.unique(np.vstack(rounds), axis=0)) == 8 * len(rounds) <= 8 * 13
    assert calibration.best().fit["y"].rss <= problem.good_rss


def test_a_spent_budget_says_what_is_still_to_gain():
    best = finish(campaign(noisy_line(), search={"max_batches": 3}), line).best()
    assert best.expected_gain > 0.5


def test_it_carries_on_exactly_from_json_with_sorted_keys_and_hands_its_runs_on():
    spec = campaign(noisy_line(), search={"max_batches": 4})
    spec["targets"]["y"]["observed"] = {f"key {n}": value for n, value in enumerate(noisy_line())}

    def model(p):
        return {"y": {f"key {n}": value for n, value in enumerate(line(p))}}

    first = finish(spec, model)
    again = Calibration.from_dict(json.loads(json.dumps(first.to_dict(), sort_keys=True)))
    assert (again.best(), again.ask()) == (first.best(), first.ask())
    same = Calibration(spec, first.as_earlier(model_changed=False))
    assert same.best().fit == first.best().fit
    changed = Calibration(spec, first.as_earlier(model_changed=True))
    assert changed.best() is None
    assert changed.ask().parameters == pytest.approx(first.best().parameters)


def test_a_verification_that_differs_withdraws_the_verdict():
    calibration = finish(campaign(noisy_line()), line)
    for shift, agrees in ((0, True), (1, False)):
        batch = calibration.verify()
        calibration.tell(batch, [{"y": dict(enumerate(line(batch.parameters) + shift))}])
        assert calibration.verifications()[-1].agrees is agrees
        assert (calibration.stop_reason == "converged") is agrees
    assert "not_deterministic" in [each.kind for each in calibration.explain().trust.warnings]


def test_more_than_twenty_parameters_meet_scalar_targets():
    box = {f"x{n}": {"low": 0, "high": 1} for n in range(25)}
    targets = {name: {"value": 0.09, "tolerance": 0.01} for name in box}
    spec = campaign([0], box) | {"targets": targets}
    calibration = finish(spec, lambda p: {name: value**2 for name, value in p.items()})
    assert calibration.stop_reason == "calibrated"
    assert all(abs(metric.mean - 0.09) <= 0.01 for metric in calibration.best().metrics.values())


@pytest.mark.slow
def test_a_stochastic_models_mean_is_fitted_and_not_its_luckiest_run():
    problem, ratios = development.flu(), []
    for seed, start in enumerate(problem.starts(3)):
        campaign = problem.campaign(start, max_batches=60, seed=seed, max_seed=2**31 - 19)
        list(problem.rounds(calibration := Calibration(campaign)))
        ratios.append(problem.rss([*calibration.best().parameters.values()]) / problem.least)
    assert np.median(ratios) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_a_converging_series_is_fitted_at_its_limit(noisy):
    network = traffic.Network(0)
    calibration = Calibration(network.campaign(deterministic=not noisy, max_batches=25))
    while calibration.stop_reason is None:
        calibration.tell(batch := calibration.ask(), network.rows(batch, noisy))

    def misses(values, iterations=None):
        vector = dict(zip(traffic.BOUNDS, values, strict=True))
        flows = network.flows(vector, iterations)[-1] if iterations else network.limit(vector)
        return flows - network.counts

    start = [*network.truth.values()]
    least, naive = (least_squares(misses, start, x_scale=start, args=(n,)).x for n in (None, 10))
    found = [
        np.sum(misses(x) ** 2) for x in (least, [*calibration.best().parameters.values()], naive)
    ]
    assert found[1] < 1.25 * found[0] < found[2] / 2
