"""Which iteration each row is."""

import json
import os

import numpy as np
import pytest

from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import keep_earlier_output, read_output
from calibrant.readers.parser import Parser
from calibrant.readers.records import UnreadableOutput
from calibrant.spec.campaign import CampaignSpec


def spec_of(folder, metrics="y", **model):
    usual = {
        "command": ["m"],
        "output": "out.csv",
        "continuation": "resume",
        "directory": str(folder),
    }
    return CampaignSpec.parse(
        {
            "model": usual | model,
            "parameters": {"x": {"low": 0, "high": 1}},
            "targets": {name: {"value": 0, "tolerance": 1} for name in metrics},
        }
    )


@pytest.fixture
def read(tmp_path):
    def reading(text, first=1, last=3, before=None, finished=True, model=None, **known):
        path, spec = tmp_path / "out.csv", spec_of(tmp_path, **model or {})
        if before is not None:
            path.write_text(before)
            os.utime(path, (0, 0))
            keep_earlier_output(spec.model, tmp_path, tmp_path / "attempt", torn=False)
        if text is not None:
            path.write_text(text)
        counters = known.pop("counter", None)
        expected = Expected(first, last, tmp_path, tmp_path / "attempt", resumes=True, **known)
        found = read_output(spec, expected, finished, counters)
        reading.counter = found.counters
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
        "iter,y\ninit,9\n1,10\n2,99\n2,20\n3,30\nTotal,60\n",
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


def test_a_first_column_that_counts_keeps_replayed_rows_in_their_place(read):
    read(before := "month,y\n1,10\n2,20\n3,30\n")
    later = read(before + "3,30\n4,40\n5,50\n6,60\n", 4, 6, before, counter=read.counter)
    assert later == {4: 40, 5: 50, 6: 60}


def test_a_step_is_not_guessed_from_a_single_row(read):
    named = {"model": {"iteration_column": "time"}}
    read("time,y\n6,10\n", finished=False, **named)
    retried = read("time,y\n12,20\n18,30\n", is_retry=True, counter=read.counter, **named)
    assert retried == {2: 20, 3: 30}


def test_two_wall_times_are_not_a_counter(read):
    read("time,y\n0.31,10\n0.47,20\n", last=2)
    assert read.counter == {}


def test_rows_that_cannot_be_told_apart_are_refused(read):
    with pytest.raises(UnreadableOutput, match='several rows for each "iteration"'):
        read("iteration,kind,y\n1,solo,5\n1,team,9\n2,solo,6\n2,team,8\n")
    with pytest.raises(UnreadableOutput, match="gained 5 rows for iterations 9 to 10"):
        read("y\n1\n2\n3\n4\n5\n", 9, 10)


@pytest.mark.parametrize(
    "other",
    [
        ["timestamp", *(f"2026-01-01T10:00:0{n // 2}" for n in range(6))],
        ["time", 0.4, 0.7, 0.9, 0.2, 0.5, 0.8],
        ["T", 1.5, 2.25, 4, 0.5, 3, 7],
        ["hour", 0, 0, 0, 1, 1, 1],
    ],
    ids=lambda other: other[0],
)
def test_a_wall_clock_a_duration_or_a_temperature_makes_no_steps_or_stages(read, other):
    text = "".join(f"{a},{y}\n" for a, y in zip(other, ["y", *range(1, 7)], strict=True))
    assert read(text, last=6) == {n: n for n in range(1, 7)}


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
        keep_earlier_output(spec_of(tmp_path).model, tmp_path, tmp_path / "attempt", torn=True)
        assert path.read_bytes() == b"y\r\n10\r\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y_mean\n1,2\n", r'no column "y" \(it has: a, y_mean\). Set targets.y.column.'),
        ("1,2\n3,4\n", "Name its columns in model.columns"),
        ("y\n\0\1\2", "is not text"),
    ],
)
def test_output_without_a_target_says_what_it_has(read, text, message):
    with pytest.raises(UnreadableOutput, match=rf"out.csv.*{message}"):
        read(text)


def rows_of(folder, spec, last=2, finished=True):
    return read_output(spec, Expected(1, last, folder, folder), finished).rows


def test_metrics_come_from_several_files_and_from_standard_output(tmp_path):
    (tmp_path / "a.txt").write_text("iteration x\n0 1\n1 2\n")
    (tmp_path / "b.json").write_text('{"y": [3, 4]}')
    (tmp_path / "stdout.log").write_text("z is 5\nnoise\nz is 6\n")
    outputs = ["a.txt", "b.json", {"stream": "stdout", "pattern": r"z is (\S+)", "metrics": ["z"]}]
    rows = rows_of(tmp_path, spec_of(tmp_path, "xyz", output=outputs))
    assert rows == {1: {"x": 1, "y": 3, "z": 5}, 2: {"x": 2, "y": 4, "z": 6}}


def test_a_column_in_two_files_must_be_claimed_by_one(tmp_path):
    for name, value in (("a", 1), ("b", 2)):
        (tmp_path / name).write_text(f"y\n{value}\n")
    with pytest.raises(UnreadableOutput, match=r'both have "y".*metrics = \["y"\]'):
        rows_of(tmp_path, spec_of(tmp_path, output=["a", "b"]))
    claimed = spec_of(tmp_path, output=["a", {"file": "b", "metrics": ["y"]}])
    assert rows_of(tmp_path, claimed) == {1: {"y": 2}}


def test_one_file_an_iteration_goes_by_the_number_in_each_name(tmp_path):
    for step in range(0, 60, 5):
        (tmp_path / f"it[{step}]").mkdir()
        (tmp_path / f"it[{step}]" / "v2.json").write_text(json.dumps({"y": step}))
    (tmp_path / "it[last]").mkdir()
    (tmp_path / "it[last]" / "v2.json").write_text("{")
    spec = spec_of(tmp_path, output="it[*]/v2.json")
    assert rows_of(tmp_path, spec, last=12) == {n + 1: {"y": 5 * n} for n in range(12)}
    assert max(rows_of(tmp_path, spec, last=12, finished=False)) == 11  # the newest may be partial


GROWING = {
    "table": ({}, "Title\niteration,y\n", "{n},{y}\n"),
    "no counter": ({}, "# y other\r\n", "{y} 7\r\n"),
    "no header": ({"columns": ["t", "y"]}, "", "{n}0 {y}\n"),
    "json lines": ({}, '{"config": 1}\n', '{{"step": {n}, "y": {y}}}\n'),
    "pattern": ({"pattern": r"begin\n(?:.*\n)*?y = (\S+)"}, "", "begin\nnoise\ny = {y}\nend\n"),
    "instructions": ({"instructions": "out.ins"}, "hello\n", "begin\nnoise\ny = {y}\nend\n"),
}


@pytest.mark.parametrize("form", GROWING)
@pytest.mark.parametrize("seed", range(3))
def test_a_growing_file_is_read_from_where_the_last_poll_stopped(tmp_path, monkeypatch, form, seed):
    settings, header, row = GROWING[form]
    random = np.random.default_rng(seed)
    values = random.normal(size=300).tolist()
    data = (header + "".join(row.format(n=n, y=y) for n, y in enumerate(values, 1))).encode()
    (tmp_path / "out.ins").write_text("pif ~\n~begin~\nl2 ~=~ !y!\n")
    spec, parsed = spec_of(tmp_path, output={"file": "out"} | settings), []
    rows_of_source = Parser.rows
    monkeypatch.setattr(
        Parser,
        "rows",
        lambda parser, source, *state: (
            parsed.append(source.end - source.start) or rows_of_source(parser, source, *state)
        ),
    )

    rows, cursors = {}, None
    for end in sorted([*random.integers(0, len(data), 120), len(data)]):
        (tmp_path / "out").write_bytes(data[:end])
        try:
            reading = read_output(spec, Expected(1, 300, tmp_path, tmp_path), False, None, cursors)
        except UnreadableOutput:
            assert not rows  # only its first lines may be too few to go by
            continue
        rows, cursors = rows | reading.rows, reading.cursors
        assert all(row["y"] == values[number - 1] for number, row in rows.items())
    assert len(rows) == 300
    assert sum(parsed) < 2 * len(data)


def test_a_file_that_is_started_afresh_is_read_from_its_top(tmp_path):
    spec, expected = spec_of(tmp_path), Expected(1, 9, tmp_path, tmp_path)
    (tmp_path / "out.csv").write_text("y\n1\n2\n3\n")
    cursors = read_output(spec, expected, False).cursors
    (tmp_path / "out.csv").write_text("y\n5\n6\n7\n8\n")
    assert read_output(spec, expected, False, None, cursors).rows[1] == {"y": 5}
