"""Series in the files that models write, and in tables of observations."""

import json

import numpy as np
import openpyxl
import pytest

from calibrant.config.campaign_file import read_definition
from calibrant.errors import InvalidInput
from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import read_output
from calibrant.model_io.shortfall import shortfall
from calibrant.spec.campaign import CampaignSpec

TWO = {1: [1, 2], 2: [3, 4]}


def read(folder, files, output="out", last=2, finished=True, others=(), **target):
    for name, text in files.items():
        (folder / name).write_text(text)
    model = {"command": ["x"], "output": output, "directory": str(folder)}
    model["continuation"] = "none" if last == 1 else "restart"
    targets = {"flow": {"observed": {"A": 0, "B": 0}, "key": "link"} | target} | dict(others)
    spec = CampaignSpec.parse(
        {"model": model, "parameters": {"x": {"values": [0, 1]}}, "targets": targets}
    )
    found = read_output(spec, expected := Expected(1, last, folder, folder), finished)
    if finished and (lack := shortfall(spec, expected, found.rows, found)):
        raise InvalidInput(lack.text)
    return {n: np.hstack([*row.values()]).tolist() for n, row in found.rows.items()}


@pytest.mark.parametrize(
    "text",
    [
        "iteration,link,flow\n1,A,1\n1,B,2\n1,C,9\n2,B,4\n2,A,3\n",
        "link flow\nA 1\nB 2\nA 3\nB 4\n",
        "# a model\nstep;link;flow\n;;veh/h\n0;a;1,0\n0;b;2,0\n10;a;3,0\n10;b;4,0\n",
        "iteration,link,flow\n1,A,1\n1,B,2\n2,A,7\niteration,link,flow\n2,A,3\n2,B,4\n",
        "iteration,A,B\n1,1,2\n2,3,4\n",
        "flow_A,flow_B,speed_A\n1,2,9\n3,4,9\n",
        "flow[B],flow[A]\n2,1\n4,3\n",
        '{"flow": {"A": 1, "B": 2}}\n{"flow": {"A": 3, "B": 4}}\n',
        json.dumps([{"iter": 1 + n // 2, "link": "AB"[n % 2], "flow": n + 1} for n in range(4)]),
        json.dumps({"flow": {"A": [1, 3], "B": [2, 4]}}),
    ],
)
def test_long_and_wide_forms_give_the_same_iterations(tmp_path, text):
    assert read(tmp_path, {"out": text}) == TWO


def test_one_file_an_iteration_may_be_read_by_a_pattern(tmp_path):
    files = {f"{n}.xml": f'<e id="B" n="{b}"/>\n<e id="A" n="{a}"/>\n' for n, (a, b) in TWO.items()}
    output = {"file": "*.xml", "pattern": r'id="(?P<link>\w+)" n="(?P<flow>\d+)"'}
    assert read(tmp_path, files, output) == TWO


def test_a_half_written_iteration_waits(tmp_path):
    text = "iteration,link,flow\n1,A,1\n1,B,2\n2,A,3\n"
    assert read(tmp_path, {"out": text}, finished=False) == {1: [1, 2]}


def test_an_iteration_that_lacks_a_key_shifts_no_other(tmp_path):
    with pytest.raises(InvalidInput, match='no value of "flow" for the key "A"'):
        read(tmp_path, {"out": "step,link,flow\n1,a.,0\n1,B,0\n2,A,1\n2,B,2\n3,A,3\n3,B,4\n"})


def test_a_spreadsheets_serial_dates_pair_with_dates(tmp_path):
    text = "day,flow\n2020-01-11,1\n2020-01-11 12:00,2\n"
    target = {"observed": {"43841": 0, "43841.5": 0}, "key": "day"}
    assert read(tmp_path, {"out": text}, last=1, **target) == {1: [1, 2]}


def test_scalars_come_from_the_same_file_or_another(tmp_path):
    peak, long = {"peak": {"value": 0, "sd": 1}}, "step,link,flow\n1,A,1\n2,B,2\n"
    document = '{"flow": {"A": 1, "B": 2}, "peak": 5}'
    assert read(tmp_path, {"out": document}, last=1, others=peak) == {1: [1, 2, 5]}
    files = {"out": long, "sums": "peak\n5\n"}
    assert read(tmp_path, files, ["out", "sums"], last=1, others=peak) == {1: [1, 2, 5]}


def test_several_key_columns_and_dates(tmp_path):
    text = "date,well,flow\n31/01/2019,W1,1\n31/01/2019,W2,2\n01/02/2019,W1,3\n"
    target = {"observed": {"w1/2019-02-01": 0, "w2/2019-01-31": 0}, "key": ["well", "date"]}
    assert read(tmp_path, {"out": text}, last=1, **target) == {1: [3, 2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link,flow\nA,1\nC,2\n", r'out has no value of "flow" for the key "B"\. Make the model'),
        ("link,flow\nA,1\nB,2\nb,3\n", r'out, the key "b" comes twice\. Add the column'),
        ("link,flow\nA,1\nB,2\nA,3\nB,4\n", r'out, the key "A" comes twice'),
        ("road,flow\nA,1\nB,2\n", r'out has no column "link", nor.*road, flow.*\.key'),
        ("link,flow\nA,1\nB,jam\n", r'out, line 3, column "flow": "jam" is not a number'),
        ("link,flow\nA,1\nB,2,3\n", r"out, line 3, has 3 cells"),
    ],
)
def test_what_cannot_be_paired_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InvalidInput, match=message):
        read(tmp_path, {"out": text}, last=1)


def observed_in(folder, text, **target):
    if text is not None:
        (folder / "gauge.csv").write_text(text)
    targets = {"flow": {"observed": "gauge.csv", "key": "date"} | target}
    (file := folder / "c.json").write_text(json.dumps({"targets": targets}))
    return read_definition(file)["targets"]["flow"]


def test_observations_are_read_with_their_gaps_and_sds(tmp_path):
    text = "Gauge 12\nDate;Flow;Error\n30.01.2019;1,5;0,1\n31.01.2019;;\n01.02.2019;2;0,2\n"
    found = observed_in(tmp_path, text, sd="error")
    assert found["observed"] == {"2019-01-30": 1.5, "2019-01-31": None, "2019-02-01": 2}
    assert found["sd"] == {"2019-01-30": 0.1, "2019-02-01": 0.2}


def test_observations_are_read_from_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["A gauge"], ["date", "Q", "stage"], [np.datetime64("2019-02-01").item(), 2.5, 9]):
        book.active.append(row)
    book.save(tmp_path / "gauge.xlsx")
    found = observed_in(tmp_path, None, observed={"file": "gauge.xlsx", "column": "Q"})
    assert found["observed"] == {"2019-02-01": 2.5}


@pytest.mark.parametrize(
    ("text", "target", "message"),
    [
        (
            "date,flow\n2019-01-01,1\n2019/1/1,2\n",
            {},
            r'gauge.csv has the key "2019/1/1" at lines 2 and 3',
        ),
        ("date,flow\n01/02/2019,1\n", {}, r'gauge.csv, the date "01/02/2019".*dates = "day-first"'),
        ("date,flow\n7,0\n", {"errors": "lognormal"}, r'key "7" is 0.*"normal".*gauge.csv'),
        ("day,flow\n1,1\n", {}, r'gauge.csv has no column "date" \(it has: day, flow\).*key = '),
        ("date,a,b\n1,1,1\n", {}, r'no column "flow".*observed.column'),
        ("date,flow\n1,1\n,2\n", {}, "line 3, has a value but no key"),
        ("", {}, "gauge.csv has no rows"),
    ],
)
def test_a_fault_in_the_observations_names_the_file_the_key_and_the_remedy(
    tmp_path, text, target, message
):
    with pytest.raises(InvalidInput, match=message):
        observed_in(tmp_path, text, **target)
