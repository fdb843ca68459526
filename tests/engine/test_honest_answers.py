"""What is said of models that break the simplest assumptions, on seeded synthetic runs."""

import numpy as np
import pytest

from calibrant import Calibration, InvalidInput
from calibrant.calibration.core import StoredCalibration
from tests.answers.campaigns import spec_of, surveyed, tilted

pytestmark = pytest.mark.slow


def answer(calibration, trace, batch=None):
    """`trace(random, n, *parameters)` gives a row of metrics for each iteration in the column n."""
    batch = batch or calibration.ask()
    n = np.arange(1.0, batch.last_iteration + 1)[:, None]
    rows = trace(np.random.default_rng(batch.seed), n, *batch.parameters.values())
    rows = np.broadcast_to(rows, (len(n), np.shape(rows)[-1]))[batch.first_iteration - 1 :]
    calibration.tell(batch, [{f"m{k}": v for k, v in enumerate(row)} for row in rows.tolist()])
    return batch


def finish(calibration, trace):
    batches = []
    while calibration.stop_reason is None:
        batches.append(answer(calibration, trace))
    return batches


def kinds(calibration):
    return {warning.kind: warning for warning in calibration.explain().trust.warnings}


def harmonic(random, n, a):
    return 20 * (a - 0.4) - 200 / (4 + n) + random.normal(0, 0.1, n.shape)


def test_an_error_that_falls_as_one_over_n_gets_a_longer_run_and_a_true_verdict():
    calibration = Calibration(spec_of(1, 1))
    batches, best = finish(calibration, harmonic), calibration.best()
    truth = 20 * (best.parameters["a"] - 0.4)
    assert calibration.stop_reason == "calibrated" and abs(truth) <= 1
    assert abs(best.metrics["m0"].mean - truth) < 2.5 * best.metrics["m0"].sd
    assert max(batch.last_iteration for batch in batches) >= 75


def test_a_limit_far_beyond_every_run_gets_a_warning_that_names_the_horizon():
    calibration = Calibration(spec_of(1, 1))
    answer(calibration, harmonic)
    assert "search.horizon" in kinds(calibration)["far_limit"].sentence


def test_with_a_horizon_the_value_there_is_matched_and_no_run_goes_past_it():
    calibration = Calibration(spec_of(1, 1, horizon=50))
    batches, best = finish(calibration, harmonic), calibration.best()
    at_horizon = 20 * (best.parameters["a"] - 0.4) - 200 / 54
    assert calibration.stop_reason == "calibrated" and abs(at_horizon) <= 1
    assert best.metrics["m0"].mean == pytest.approx(at_horizon, abs=0.5)
    assert max(batch.last_iteration for batch in batches) <= 50
    assert "far_limit" not in kinds(calibration)
    assert "at iteration 50" in calibration.explain().answer.metrics["m0"].sentence


def test_rare_large_values_are_part_of_the_mean_and_are_pointed_out():
    def outages(random, n, a):
        return random.normal(-1.2, 0.3, n.shape) + 30 * (n % 25 == 20)

    calibration = Calibration(spec_of(1, 1))
    for _ in range(10):
        answer(calibration, outages)
    assert calibration.best().metrics["m0"].mean > -0.6  # without them, -1.2
    assert "at iteration" in kinds(calibration)["spike"].sentence


def test_shared_noise_makes_meeting_every_target_likelier_than_the_product():
    def together(random, n, a):
        return random.normal(0, 3) + random.normal(0, 0.1, 6)

    calibration = Calibration(spec_of(1, 6, continuation="none"))
    for _ in range(16):
        answer(calibration, together, calibration.ask({"a": 0.5}))
    said = calibration.predict({"a": 0.5})
    chances = [metric.chance for metric in said.metrics.values()]
    assert 1.5 * np.prod(chances) < said.chance <= min(chances)


def test_noise_that_grows_with_the_level_is_not_charged_to_the_quiet_end():
    def counts(random, n, a):
        return random.normal(20 * a, 0.05 + 6 * a, n.shape)

    # With a horizon that the runs reach: the uncertainty of a limit is much the same at both ends.
    calibration = Calibration(spec_of(1, 1, horizon=25))
    for a in np.linspace(0, 1, 11).round(1).tolist():
        answer(calibration, counts, calibration.ask({"a": a}))
    quiet, loud = (calibration.predict({"a": a}).metrics["m0"].sd for a in (0, 1))
    assert loud > 3 * quiet


def rough(random, n, a, b):
    return np.add(tilted(a, b), 1.5 * np.sin([997 * a + 400 * b, 1013 * b]))


def test_a_deterministic_model_is_never_repeated_and_its_runs_are_exact():
    calibration = Calibration(spec_of(2, 2, continuation="none", deterministic=True))
    batches, best = finish(calibration, rough), calibration.best()
    assert len({tuple(batch.parameters.values()) for batch in batches}) == len(batches)
    truth = rough(None, None, **best.parameters)
    assert calibration.stop_reason == "calibrated" and np.abs(truth).max() <= 1
    np.testing.assert_allclose([m.mean for m in best.metrics.values()], truth, atol=0.01)
    assert max(metric.sd for metric in best.metrics.values()) < 0.01


def test_unless_a_repeat_shows_noise_a_run_that_misses_is_never_called_calibrated():
    def one_dent(random, n, a):
        return [1.5 if a == 0.5 else 0.2 * np.sin(1e4 * a)]

    calibration = Calibration(spec_of(1, 1, continuation="none"))
    for a in np.linspace(0.3, 0.7, 21).round(2).tolist():
        answer(calibration, one_dent, calibration.ask({"a": a}))
    assert calibration.predict({"a": 0.5}).chance < 0.8
    answer(calibration, one_dent, calibration.ask({"a": 0.5}))
    assert calibration.predict({"a": 0.5}).metrics["m0"].mean == pytest.approx(1.5, abs=0.05)


def test_a_model_declared_deterministic_whose_repeats_differ_counts_as_noisy():
    calibration = Calibration(spec_of(1, 1, continuation="none", deterministic=True))
    for _ in range(2):
        answer(calibration, lambda random, n, a: random.normal(size=1), calibration.ask({"a": 0}))
    assert "not_deterministic" in kinds(calibration)
    assert calibration.predict({"a": 0}).metrics["m0"].sd > 0.1


def test_the_papers_policy_refuses_a_deterministic_model():
    with pytest.raises(InvalidInput, match="assumes that runs are noisy"):
        Calibration(spec_of(1, 1, policy="paper", deterministic=True))


@pytest.mark.parametrize("policy", ["kg", "paper"])
def test_a_verification_that_disagrees_withdraws_the_verdict_until_it_is_set_aside(policy):
    spec = spec_of(2, 2, policy=policy, max_batches=99)
    calibration = surveyed(spec, tilted, runs=6, also=[(0.6, 0.3)] * 4, batches=4)
    assert calibration.stop_reason == "calibrated"
    batch = answer(calibration, lambda random, n, a, b: [0.9, 0], calibration.verify(2))
    assert calibration.verifications()[0].agrees is False
    assert calibration.stop_reason is None and "verification" in kinds(calibration)
    assert "is calibrated" not in calibration.explain().summary
    calibration.set_aside(batch.run_id)
    assert calibration.stop_reason == "calibrated"


def test_the_answer_its_explanation_and_a_prediction_there_give_the_same_chances():
    calibration = surveyed(spec_of(2, 2), tilted, runs=4, batches=1)
    best, explained = calibration.best(), calibration.explain().answer
    assert explained.chance == pytest.approx(calibration.predict(best.parameters).chance, abs=1e-3)
    for name, metric in best.metrics.items():
        assert 0 < metric.chance == pytest.approx(explained.metrics[name].chance, abs=1e-6)


def test_diagnostics_are_stored_and_bad_ones_get_a_warning():
    calibration = surveyed(spec_of(2, 2), tilted, runs=4, batches=1)
    sampler, outcomes = calibration.sampler, calibration._history.outcomes
    assert 1 <= sampler["diagnostics"]["r_hat"] < 1.5 and "sampler" not in kinds(calibration)
    sampler["diagnostics"]["r_hat"] = 3.0
    stored = StoredCalibration.restore(spec_of(2, 2), outcomes, sampler, as_stored=True)
    assert "R-hat 3.00" in kinds(stored)["sampler"].sentence
