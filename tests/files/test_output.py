"""Which iteration each row is."""

import os
import shutil

import pytest

from calibrant.files.output import Expected, drop_torn_line, read_output
from calibrant.files.table import UnreadableOutput
from calibrant.spec.campaign import CampaignSpec


@pytest.fixture
def read(tmp_path):
    def reading(text, first=1, last=3, before=None, finished=True, model=None, **known):
        path, earlier = tmp_path / "out.csv", tmp_path / "before.csv"
        if before is not None:
            path.write_text(before)
            os.utime(path, (0, 0))
            shutil.copy2(path, earlier)
        if text is not None:
            path.write_text(text)
        spec = {
            "model": {"command": ["m"], "output": "out.csv", "continuation": "resume"}
            | (model or {}),
            "parameters": {"x": {"low": 0, "high": 1}},
            "targets": {"y": {"value": 0, "tolerance": 1}},
        }
        expected = Expected(first, last, earlier, **known)
        found = read_output(path, CampaignSpec.parse(spec), expected, finished)
        reading.counter = found.counter
        return {number: row["y"] for number, row in found.rows.items()}

    return reading


@pytest.mark.parametrize(
    "text",
    [
        "iteration,y\n1,10\n2,20\n3,30\n",
        "ITERATION,y\n0,10\n1,20\n2,30\n",
        "time,y\n6,10\n12,20\n18,30\n",
        "time,y\n0.333,10\n0.667,20\n1.000,30\n",
        "time,y\n0.7,10\n1.9,20\n2.2,30\n",
        "n,y\n500,10\n500,20\n500,30\n",
        "iteration,y\n1,10\n2,99\niteration,y\n2,20\n3,30\n",
        "y\n10\n20\n30",
    ],
)
def test_the_runs_first_row_is_iteration_one(read, text):
    assert read(text) == {1: 10, 2: 20, 3: 30}


def test_a_line_that_is_still_being_written_is_not_read(read):
    assert read("y\n10\n0.12", finished=False) == {1: 10}


def test_a_later_batch_that_holds_only_its_own_rows_keeps_the_runs_count(read):
    read("time,y\n0,10\n6,20\n12,30\n")
    later = read("time,y\n18,40\n24,50\n30,60\n", 4, 6, counter=read.counter)
    assert later == {4: 40, 5: 50, 6: 60}


def test_a_model_that_starts_over_gives_no_new_rows(read):
    text = "iteration,y\n1,10\n2,20\n3,30\n"
    read(text)
    assert read(text, 4, 6, counter=read.counter) == {}


@pytest.mark.parametrize(
    "text", ["y\n10\n20\n30\n40\n50\n60\n", "y\n40\n50\n60\n", "y\n1e1\n20\n30\n40\n50\n60\n"]
)
def test_with_no_counter_rows_are_appended_replaced_or_all_rewritten(read, text):
    assert read(text, 4, 6, before="y\n10\n20\n30\n") == {4: 40, 5: 50, 6: 60}


@pytest.mark.parametrize("text", [None, "y\n10\n20\n30\n"])
def test_rows_that_were_there_before_are_never_taken_for_new_ones(read, text):
    assert read(text, 4, 6, before="y\n10\n20\n30\n") == {}


def test_a_settled_model_may_write_the_same_rows_again(read):
    assert read("y\n7\n7\n7\n", 4, 6, before="y\n7\n7\n7\n") == {4: 7, 5: 7, 6: 7}
    assert read(None, 4, 6, before="y\n7\n7\n7\n") == {}


def test_a_retry_from_a_checkpoint_inside_the_batch_ends_at_its_last_iteration(read):
    retry = {"before": "y\n10\n", "is_retry": True}
    assert read("y\n10\n20\n30\n", **retry) == {2: 20, 3: 30}
    assert read("y\n10\n20\n", finished=False, **retry) == {}


def test_a_one_shot_models_result_is_its_last_row(read):
    assert read("y\n10\n20\n", last=1, model={"continuation": "none"}) == {1: 20}


def test_an_uneven_counter_is_refused_unless_it_is_switched_off(read):
    text = "iteration,y\n1,10\n3,20\n6,30\n"
    with pytest.raises(UnreadableOutput, match=r"even steps.*model.iteration_column"):
        read(text)
    assert read(text, model={"iteration_column": False}) == {1: 10, 2: 20, 3: 30}


def test_only_a_torn_last_line_is_dropped(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"y\r\n10\r\n0.1")
    for _ in range(2):
        drop_torn_line(path)
        assert path.read_bytes() == b"y\r\n10\r\n"
