"""The honesty benchmark runs, and its judge knows true from false."""

import numpy as np
import pytest

from tests.benchmarks.honesty import truth
from tests.benchmarks.honesty.__main__ import main
from tests.benchmarks.honesty.catalogue import FAMILIES
from tests.benchmarks.honesty.family import SYNTHETIC, Task, unit_space
from tests.benchmarks.honesty.table import markdown
from tests.benchmarks.race.problem import make_targets


def two_boxes(**changes) -> Task:
    """Its targets are met where `a` is within 0.05 of 0.2 or 0.8, and `b` within 0.1 of 0.5."""

    def limits(point):
        return np.array([20 * abs(point["a"] - 0.5), 10 * point["b"]])

    targets, hidden = make_targets("xy", [6, 5], [1, 1]), {"a": 0.2, "b": 0.5, "spare": 0.5}
    return Task.of(Task(0, unit_space(*hidden), targets, None, limits, hidden), **changes)


def test_feasible_points_are_uniform_over_separate_solutions():
    task = two_boxes()
    a, b, spare = np.array([task.space.unit(point) for point in truth.feasible_points(task)]).T
    assert np.mean(a < 0.5) == pytest.approx(0.5, abs=0.15)
    assert np.quantile(b, [0.05, 0.95]) == pytest.approx([0.41, 0.59], abs=0.015)
    assert np.quantile(spare, [0.05, 0.95]) == pytest.approx([0.05, 0.95], abs=0.06)


def test_the_judge_knows_what_can_be_met_and_what_matters():
    assert truth.can_be_met(two_boxes(crashes=lambda point: point["a"] < 0.5))
    assert not truth.can_be_met(two_boxes(crashes=lambda point: point["b"] > 0.3))
    task = two_boxes(targets=make_targets("xy", [6, 11.2], [1, 1]))
    assert not truth.can_be_met(task)
    assert truth.can_be_met(task, ["x"])
    assert truth.largest_move(task, task.hidden, "spare") == 0
    assert truth.largest_move(task, task.hidden, "b") == 5


@pytest.mark.parametrize("name", [n for n, each in FAMILIES.items() if each.source == SYNTHETIC])
def test_a_synthetic_run_repeats_with_its_seed(name):
    first, again = (FAMILIES[name].task(0) for _ in range(2))
    trace = first.trace(first.hidden, 1, 3)
    assert trace.shape == (3, len(first.true_misses(first.hidden)))
    assert (trace == again.trace(first.hidden, 1, 3)).all()


def test_the_table_names_the_worst_family():
    record = {"seed": 0, "verdict": "calibrated", "batches": 5, "seconds": 1, "reachable": True}
    record |= {"means": [0], "sds": [0.5], "idle": [], "conflicts": [], "ranges": []}
    right = record | {"true": True, "calibrated_early": True, "misses": [0.5]}
    wrong = record | {"true": False, "calibrated_early": False, "misses": [2]}
    table = markdown({"cliff": [right, right], "learning": [right, wrong]})
    assert "| 4 | 4 (3) | 0 | 3 of 4 (75%) | 75% |" in table
    assert "The worst family is learning, with 1 of 2 (50%)." in table


def test_a_campaign_is_judged_stored_and_not_run_again(tmp_path, capsys):
    command = ["run", "--family", "crashes", "--seeds", "0", "--results", str(tmp_path)]
    main(command)
    first = capsys.readouterr()
    assert "crashes seed 0" in first.err
    assert "| crashes | development | synthetic | 1 |" in first.out
    main(command)
    assert capsys.readouterr() == (first.out, "")
