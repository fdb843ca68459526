import io

import openpyxl
import pytest

from calibrant.dashboard.forms import number_in
from calibrant.service.queries import reads
from tests.dashboard.browser import play_the_caller

NEW = "/campaigns/new"


@pytest.fixture
def operator(browser_of):
    return browser_of("operator")


@pytest.fixture
def fleet(operator):
    return operator.open(NEW).fields


def queued(harness):
    return [
        reads.definition(harness.service, c.id, True)
        for c in reads.campaigns(harness.service).items
    ]


def test_a_second_click_queues_nothing_more_but_an_edit_does(harness, operator, fleet):
    first, second = (operator.submit(NEW, fleet).response.url for _ in range(2))
    assert first == second
    operator.submit(NEW, fleet | {"parallel": "2", "target-0-tolerance": "2,5 %"})
    assert [each["search"]["parallel"] for each in queued(harness)] == [1, 2]
    assert queued(harness)[1]["targets"]["solo_home_time"] == {"value": 3.65, "tolerance": "2.5%"}


@pytest.mark.parametrize(
    ("text", "value"), [("3,333", 3333), ("1,234,567.5", 1234567.5), ("0,125", 0.125), ("2,5", 2.5)]
)
def test_a_number_is_read_as_the_pages_print_it(text, value):
    assert number_in(text) == value


def test_every_fault_is_beside_its_field_and_nothing_typed_is_lost(harness, operator, fleet):
    wrong = {
        "parameter-0-low": ("5000", "must be below the upper end"),
        "parameter-1-high": ("3,1,0", "is not a number"),
        "target-0-value": ("<soon>", '"<soon>" is not a number'),
        "target-1-tolerance": ("-1", "above 0"),
        "max_batches": ("0", "greater than or equal to 1"),
        "max_time": ("a while", '"12h"'),
    }
    sent = fleet | {"name": 'a "name"'} | {field: text for field, (text, _) in wrong.items()}
    page = operator.submit(NEW, sent)
    assert page.faults.keys() == wrong.keys()
    assert all(words in page.faults[field] for field, (_, words) in wrong.items())
    assert page.fields == sent and not queued(harness)


def test_a_registered_model_takes_no_parameter_of_the_senders_own(harness, operator, fleet):
    page = operator.submit(NEW, fleet | {"parameter-0-name": "--output"})
    assert "no such parameter" in page.faults["parameter-0-name"] and not queued(harness)


def test_an_uploaded_table_outlives_a_fault_elsewhere(harness, operator, fleet):
    table = "Metric;At least;Tolerance\r\nRückfahrt;1,5;2%\r\n".encode("utf-16")
    page = operator.submit(NEW, fleet | {"parallel": "x"}, files={"upload": ("t.csv", table)})
    assert page.faults.keys() == {"parallel"} and "not registered with Rückfahrt" in page.text
    operator.submit(NEW, page.fields | {"parallel": "1"})
    assert queued(harness)[0]["targets"] == {"Rückfahrt": {"at_least": 1.5, "tolerance": "2%"}}


def test_a_table_with_a_fault_comes_back_to_be_corrected(harness, operator, fleet):
    table = "name\tvalue\ttolerance\nhaul\t1,200\t20\n"
    page = operator.submit(NEW, fleet, files={"upload": ("t.csv", table)})
    assert "t.csv, line 2" in page.faults["table"] and "decimal mark" in page.faults["table"]
    assert page.fields["table"] == table
    operator.submit(NEW, page.fields | {"decimal": "."})
    assert queued(harness)[0]["targets"] == {"haul": {"value": 1200, "tolerance": 20}}


def test_a_workbook_is_kept_while_its_sheet_is_chosen(harness, operator, fleet):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for year in (2025, 2026):
        sheet = book.create_sheet(str(year))
        sheet.append(["name", "value", "tolerance"])
        sheet.append(["haul", year, 20])
    book.save(file)
    page = operator.submit(NEW, fleet, files={"upload": ("t.xlsx", file.getvalue())})
    assert "set Sheet" in page.faults["table"]
    operator.submit(NEW, page.fields | {"sheet": "2026"})
    assert queued(harness)[0]["targets"]["haul"]["value"] == 2026


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "needs a header"), (b"name,value,tolerance\n", "no targets"), (b"x" * 2**21, "1 MiB")],
    ids=["empty", "header only", "too large"],
)
def test_a_file_that_holds_no_targets_is_refused(harness, operator, fleet, content, words):
    page = operator.submit(NEW, fleet, files={"upload": ("t.csv", content)})
    assert words in page.faults["table"] and not queued(harness)


def test_a_copy_is_the_same_campaign(harness, operator):
    search = {"policy": "paper", "paper": {"length": 0.3}, "seed": 2**62 + 1, "max_time": "90m"}
    original = {
        "parameters": {
            "a.b": {"low": 1e-7, "high": 1.234, "scale": "log", "start": 0.5},
            "c": {"values": [0.5, 1, 200]},
        },
        "targets": {"m: n": {"at_most": -3, "tolerance": "2%", "column": "M"}},
        "search": search | {"continuation": "none"},
    }
    operator.submit(NEW, operator.open(f"{NEW}?copy={harness.create(original)}").fields)
    first, second = queued(harness)
    assert first == second


@pytest.mark.parametrize(
    "keys",
    [{}, {"validation": {"from": "2019-01-03"}, "sd": "10%", "accept": {"nse": 0.6, "pbias": 9}}],
)
def test_a_copy_keeps_a_series_and_a_forecast(harness, operator, keys):
    observed = {f"2019-01-0{day}": day / 3 for day in range(1, 6)}
    original = {
        "parameters": {"a": {"low": 1, "high": 20}},
        "targets": {"flow": {"observed": observed} | keys, "peak": {"value": 8, "tolerance": 0.5}},
        "forecasts": {"total": {}},
        "search": {"continuation": "none"},
    }
    operator.submit(NEW, operator.open(f"{NEW}?copy={harness.create(original)}").fields)
    first, second = queued(harness)
    assert first == second


def test_a_horizon_and_determinism_are_set_shown_and_changed(harness, toy, operator):
    original = harness.create(toy.campaign() | {"model": None})
    fields = operator.open(f"{NEW}?copy={original}").fields | {"deterministic": "yes"}
    assert "lower the burn-in" in operator.submit(NEW, fields | {"horizon": "2"}).faults["horizon"]
    page = operator.submit(NEW, fields | {"horizon": "200"})
    assert "deterministic · targets at iteration 200" in page.text
    assert queued(harness)[1]["search"].items() >= {"horizon": 200, "deterministic": True}.items()
    home = page.response.url.path
    copy = operator.open(f"{NEW}?copy={home.split('/')[-1]}").fields
    assert (copy["horizon"], copy["deterministic"]) == ("200", "yes")
    operator.submit(f"{home}/budget", operator.open(f"{home}/budget").fields | {"horizon": ""})
    assert "horizon" not in queued(harness)[1]["search"]


def test_starting_from_earlier_runs_asks_what_changed_and_says_what_differs(harness, toy, operator):
    campaign = toy.campaign(max_batches=1) | {"model": None}
    earlier = play_the_caller(harness, campaign, toy.row, 1)
    fields = operator.open(f"{NEW}?from={earlier}").fields
    assert operator.submit(NEW, fields).faults.keys() == {"model_changed"}
    fields["model_changed"] = "yes"
    assert "other" in operator.submit(NEW, fields | {"parameter-0-name": "other"}).faults["earlier"]
    operator.submit(NEW, fields)
    assert queued(harness)[1]["start_from"] == {"campaign": earlier, "model_changed": True}
