"""Warm starts and batches of varying length, through the library."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

from calibrant import Calibration
from calibrant.engine.evidence import RunData
from calibrant.engine.lineage import Lineage
from calibrant.engine.warm_start import is_checked, is_turn_of_cold_runs
from calibrant.errors import InvalidInput
from tests.benchmarks.honesty.development import states
from tests.benchmarks.honesty.development.transients import levels
from tests.benchmarks.honesty.held_out import histories
from tests.benchmarks.race.problem import Checkpoints
from tests.benchmarks.race.problems.synthetic import relaxing

PROBLEM = relaxing(1, 2, 2)


def spec(problem=PROBLEM, **search):
    usual = {"warm_start": True, "min_batch_iterations": 5, "max_batches": 30, "seed": problem.seed}
    own = {"parameters": problem.space.parameters, "targets": problem.targets}
    return own | {"search": usual | search}


def run(calibration, checkpoints, count=None):
    batches = []
    while len(batches) < count if count else not calibration.stop_reason:
        batches.append(batch := calibration.ask())
        calibration.tell(batch, checkpoints.rows(batch))
    return batches


def kinds(calibration):
    return {warning.kind for warning in calibration.explain().trust.warnings}


@pytest.fixture(scope="module")
def saved():
    calibration, checkpoints = Calibration(spec()), Checkpoints(PROBLEM)
    return run(calibration, checkpoints, 4), calibration.to_dict(), checkpoints


@pytest.fixture
def begun(saved):
    return Calibration.from_dict(json.loads(json.dumps(saved[1])))


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"policy": "paper", "min_batch_iterations": None}, "warm_start.*every run from scratch"),
        ({"policy": "paper", "warm_start": False}, "min_batch_iterations.*equal length"),
        ({"continuation": "restart"}, 'warm_start.*continuation = "resume"'),
        ({"continuation": "none", "warm_start": False}, "min_batch_iterations.*one result"),
        ({"min_batch_iterations": 26}, "more than search.batch_iterations"),
    ],
)
def test_what_cannot_go_with_them_is_refused(search, message):
    with pytest.raises(InvalidInput, match=message):
        Calibration(spec(**search))


def test_a_warm_run_begins_one_past_its_parent_with_a_seed_of_its_own(saved, begun):
    batches, reached = saved[0], {}
    for batch in batches:
        assert batch.first_iteration == reached.get(batch.parent_run_id or batch.run_id, 0) + 1
        assert not (batch.parent_run_id and batch.run_id in reached)
        reached[batch.run_id] = batch.last_iteration
    assert batches[0].parent_run_id is None and batches[1].parent_run_id == 1
    assert len({batch.seed for batch in batches}) == len(reached)
    assert begun.iterations == sum(batch.iterations for batch in batches) < 100
    assert begun.batches == -(-begun.iterations // 25)


def test_the_answer_says_that_it_rests_on_warm_runs_until_one_from_scratch_is_near(begun):
    assert "warm_unchecked" in kinds(begun)
    check = begun.verify(1)
    assert (check.first_iteration, check.parent_run_id) == (1, None)
    begun.tell(check, Checkpoints(PROBLEM).rows(replace(check, run_id=1)))
    assert begun.verifications()[0].agrees


def test_a_saved_calibration_goes_on_as_it_would_have(saved, begun):
    again = Calibration(spec())
    assert run(again, Checkpoints(PROBLEM), 4) == saved[0]
    assert begun.ask() == again.ask()


def test_children_share_a_parent_that_is_not_extended_until_they_have_run(begun):
    batches = [begun.ask() for _ in range(6)]
    parents = [batch.parent_run_id for batch in batches if batch.parent_run_id]
    assert len(parents) > len(set(parents))
    assert not {batch.run_id for batch in batches} & set(parents)


def test_exports_number_rows_along_the_chain_and_name_each_parent(saved, begun):
    runs = list(csv.DictReader(io.StringIO(begun.export("runs.csv").decode())))
    second = saved[0][1]
    assert (runs[1]["parent_run"], runs[1]["first_iteration"]) == ("1", str(second.first_iteration))
    rows = json.loads(begun.export("iterations.json"))
    assert len(rows) == begun.iterations == sum(int(each["iterations"]) for each in runs)
    assert min(row["iteration"] for row in rows if row["run"] == 2) == second.first_iteration
    assert "The answer is about a run from scratch" in begun.report()


def test_a_parent_that_is_set_aside_is_still_part_of_its_childrens_path(begun):
    begun.set_aside(1)
    assert 1 not in begun.run_limits() and 2 in begun.run_limits()
    heir = Calibration(spec(), begun.as_earlier(model_changed=False))
    for name, metric in begun.best().metrics.items():
        assert heir.predict(begun.best().parameters).metrics[name].mean == pytest.approx(
            metric.mean, abs=metric.sd
        )


@pytest.mark.parametrize("changed", [False, True])
def test_earlier_checkpoints_are_begun_from_only_if_the_caller_has_kept_them(saved, begun, changed):
    first = Calibration(spec(), begun.as_earlier(model_changed=changed)).ask()
    assert (first.first_iteration, first.parent_run_id) == (1, None)
    heir = Calibration(spec(), begun.as_earlier(model_changed=changed, checkpoints=True))
    first, ends = heir.ask(), {batch.run_id: batch.last_iteration for batch in saved[0]}
    assert first.parent_is_earlier and first.first_iteration == ends[first.parent_run_id] + 1
    heir.tell(first, [{"m0": 0.1 * n, "m1": -0.1 * n} for n in range(first.iterations)])
    last = Calibration(spec(), heir.as_earlier(model_changed=True, checkpoints=True)).ask()
    assert (last.parent_run_id, last.first_iteration) == (1, first.last_iteration + 1)


def test_earlier_work_that_is_warm_only_in_part_is_refused(begun):
    earlier = begun.as_earlier(model_changed=False)
    with pytest.raises(InvalidInput, match="parent_seed, which must be the seed of a run listed"):
        Calibration(spec(), earlier | {"runs": earlier["runs"][1:]})


def test_warm_starts_that_never_work_are_given_up_and_no_point_is_blamed():
    calibration = Calibration(spec())
    run(calibration, Checkpoints(PROBLEM), 1)
    for _ in range(2):
        batch = calibration.ask()
        assert batch.parent_run_id == 1
        calibration.fail(batch, "The checkpoint has other parameters.")
    assert calibration.ask().parent_run_id is None
    assert "warm_start_failed" in kinds(calibration)
    assert not calibration.predict(batch.parameters).may_crash


def test_a_lost_checkpoint_costs_nothing_and_is_not_asked_for_again(begun):
    spent, batch = begun.iterations, begun.ask()
    source = batch.parent_run_id or batch.run_id
    begun.fail(batch, "The scratch disk was purged.", checkpoint_lost=True)
    again = Calibration.from_dict(begun.to_dict())
    assert again.iterations == spent and not again.predict(batch.parameters).may_crash
    assert source not in {each.parent_run_id or each.run_id for each in (again.ask(), again.ask())}


@pytest.mark.parametrize("continuation", ["resume", "restart"])
def test_short_batches_need_no_warm_start_and_keep_to_the_budget(continuation):
    calibration = Calibration(spec(warm_start=False, max_batches=3, continuation=continuation))
    lengths = []
    while not calibration.stop_reason:
        batch = calibration.ask()
        rows = PROBLEM.trace(batch.parameters, batch.seed, batch.last_iteration)
        own = rows[batch.first_iteration - 1 :]
        calibration.tell(batch, [dict(zip(PROBLEM.targets, row, strict=True)) for row in own])
        lengths.append(batch.iterations)
    assert min(lengths) < 25 and 60 < sum(lengths) == calibration.iterations <= 75
    assert (calibration.batches, calibration.batches_left) == (3, 0)


def test_a_long_queue_gets_long_batches():
    batches = run(Calibration(spec(launch_cost=200)), Checkpoints(PROBLEM), 3)
    assert [batch.iterations for batch in batches] == [25] * 3


@pytest.mark.slow
def test_a_verdict_is_true_and_has_been_checked_from_scratch():
    calibration = Calibration(spec())
    batches = run(calibration, Checkpoints(PROBLEM))
    assert calibration.stop_reason == "calibrated"
    assert np.abs(PROBLEM.true_misses(calibration.best().parameters)).max() <= 1
    assert any(batch.first_iteration == 1 for batch in batches[1:])
    assert not kinds(calibration) & {"warm_unchecked", "remembers_path"}


@pytest.mark.slow
def test_warm_runs_that_settle_elsewhere_are_found_out_and_dropped():
    problem = histories.scar(0)
    calibration = Calibration(spec(problem))
    batches = run(calibration, Checkpoints(problem))
    warm = {batch.run_id for batch in batches if batch.parent_run_id}
    assert "remembers_path" in kinds(calibration) and batches[-1].run_id not in warm
    assert np.abs(problem.true_misses(calibration.best().parameters)).max() <= 1
    assert "remembers_path" in kinds(Calibration.from_dict(calibration.to_dict()))


@pytest.mark.slow
def test_the_answer_is_that_of_a_run_from_scratch_though_half_the_response_is_locked_in():
    def step(point, state, n):
        level = (state.setdefault("first", levels(point)) + levels(point)) / 2
        return 0.6 * level + 0.4 * states.relax(state, "stock", level, 1 / 6)

    problem = states.stepped(0, step)
    calibration = Calibration(spec(problem))
    run(calibration, Checkpoints(problem))
    assert calibration.stop_reason == "calibrated"
    assert np.abs(problem.true_misses(calibration.best().parameters)).max() <= 1


@pytest.mark.slow
def test_an_offset_that_all_warm_runs_share_is_not_taken_for_a_slow_transient():
    problem = states.ratchet(1018)
    calibration = Calibration(spec(problem))
    run(calibration, Checkpoints(problem))
    assert calibration.stop_reason == "calibrated"
    assert np.abs(problem.true_misses(calibration.best().parameters)).max() <= 1


def fit_a_curve(remembered):
    """a exp(-t/b) at 12 times. Half of a change comes at once, and some may never come."""
    times, states = np.arange(12), {}

    def curve(a, b):
        return a * np.exp(-times / b)

    observed = dict(zip(times.tolist(), curve(14, 7), strict=True))
    calibration = Calibration(
        {
            "parameters": {"a": {"low": 2, "high": 16}, "b": {"low": 2, "high": 8}},
            "targets": {"y": {"observed": observed, "sd": 0.3}},
            "search": {"warm_start": True, "min_batch_iterations": 10, "max_batches": 24},
        }
    )
    while not calibration.stop_reason:
        batch, rows = calibration.ask(), []
        random, level = np.random.default_rng([batch.seed, batch.id]), curve(**batch.parameters)
        first, slow = states.get(batch.parent_run_id or batch.run_id, (level, 0))
        level = remembered * first + (1 - remembered) * level
        for _ in range(batch.iterations):
            slow = slow + (level - slow) / 8
            rows.append({"y": dict(enumerate(random.normal((level + slow) / 2, 0.1)))})
        states[batch.run_id] = first, slow
        calibration.tell(batch, rows)
    return calibration, np.sum(((curve(**calibration.best().parameters) - curve(14, 7)) / 0.3) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("remembered", [0, 0.3])
def test_a_series_is_fitted_with_warm_starts_and_checked_from_scratch(remembered):
    calibration, misfit = fit_a_curve(remembered)
    assert calibration.stop_reason == "converged" and misfit < 1
    assert kinds(calibration) == ({"remembers_path"} if remembered else set())
    runs = json.loads(calibration.export("runs.json"))
    assert 2 <= sum(run["parent_run"] is None for run in runs) < len(runs)


def test_after_the_check_runs_from_scratch_keep_a_third_of_the_iterations():
    point = np.full(2, 0.5)
    root = Lineage(1, point)

    def turn(*spans):
        runs = [
            RunData(
                point,
                np.zeros((count, 1)),
                lineage=Lineage(key, point, start, root if start else None),
            )
            for key, (start, count) in enumerate([(0, 25), (25, 200), (225, 5), *spans], 2)
        ]
        return is_turn_of_cold_runs(runs, point)

    assert not turn() and not turn((0, 25), (230, 45))
    assert turn((0, 25), (230, 50)) and not turn((0, 30), (230, 50))


def test_a_child_of_the_check_needs_no_closer_check_than_any_other_warm_run():
    root, check = Lineage(1, np.array([0.1, 0.5])), Lineage(3, np.array([0.8, 0.5]))
    near, far = np.array([0.8, 0.65]), np.array([0.8, 0.95])
    tree = [root, Lineage(2, check.point, 25, root), check, Lineage(4, near, 25, check)]
    runs = [RunData(each.point, np.zeros((25, 1)), lineage=each) for each in tree]
    assert is_checked(runs, near) and not is_checked(runs, far) and not is_checked(runs[:2], near)


AWKWARD = {
    "parallel": {"parallel": 4},
    "a horizon": {"horizon": 40},
    "single iterations": {"min_batch_iterations": 1, "launch_cost": 0},
    "tiny batches": {"batch_iterations": 5, "burn_in": 2, "min_batch_iterations": 2},
    "one length": {"min_batch_iterations": None},
    "deterministic": {"deterministic": True},
}


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["targets", "fit"])
@pytest.mark.parametrize("search", AWKWARD.values(), ids=AWKWARD)
def test_a_tree_stays_sound_through_gaps_crashes_and_a_change_of_model(search, goal):
    random, earlier, ends = np.random.default_rng(0), None, {}
    for year in (True, False):
        calibration, flying = Calibration(spec(goal=goal, **search), earlier), []
        before, ends = ends, {}
        for step in range(7 if year else 3):
            while len(flying) < search.get("parallel", 1):
                flying.append(batch := calibration.ask())
                source = before if batch.parent_is_earlier else ends
                assert (
                    batch.first_iteration == source.get(batch.parent_run_id or batch.run_id, 0) + 1
                )
            batch = flying.pop(random.integers(len(flying)))
            if step == 4:
                calibration.fail(batch, "It diverged.")
                continue
            values = PROBLEM.true_misses(batch.parameters) + random.normal(
                size=(batch.iterations, 2)
            )
            values[1:-1][random.random(values.shape)[1:-1] < 0.15] = np.nan
            calibration.tell(
                batch, [dict(zip(PROBLEM.targets, row, strict=True)) for row in values]
            )
            ends[batch.run_id] = batch.last_iteration
        assert np.isfinite(calibration.best().misfit) and "To repeat it" in calibration.report()
        earlier = calibration.as_earlier(model_changed=True, checkpoints=True)
    assert Calibration(spec(goal=goal, warm_start=False), earlier).ask().first_iteration == 1
