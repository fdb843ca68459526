"""A measured series, pasted or uploaded into the form for a new campaign."""

import io
from datetime import date

import openpyxl
import pytest

from calibrant.service.queries import reads

NEW = "/campaigns/new"
FLOWS = {"2019-01-02": 3.5, "2019-01-03": None, "2019-01-04": 1200.0}


@pytest.fixture
def operator(browser_of):
    return browser_of("operator")


@pytest.fixture
def add(operator):
    def add(table, fields=None, **options):
        named = {f"measured_{key}": text for key, text in options.items()}
        asked = {"action": "series", "measured_column": "flow", "measured_key": "day"} | named
        upload = {"measured_upload": ("gauge.csv", table)} if table else None
        return operator.submit(NEW, (fields or operator.open(NEW).fields) | asked, files=upload)

    return add


def queued(harness, operator, page, **changes):
    operator.submit(NEW, page.fields | changes)
    campaign = reads.campaigns(harness.service).items[-1]
    return reads.definition(harness.service, campaign.id, True)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("day,flow\n2019-01-02,3.5\n2019-01-03,\n2019-01-04,1200\n", {}),
        ("Datum;Abfluss\r\n02.01.2019;3,5\r\n03.01.2019;\r\n04.01.2019;1200\r\n", {}),
        (
            "at,when,Q,h\nA,1/2/2019,3.5,1\nB,1/2/2019,7,1\nA,1/3/2019,-999,1\nA,1/4/2019,1200,1\n",
            {"own_key": "when", "own_column": "Q", "where": "at = A", "missing": "-999"}
            | {"dates": "month-first"},
        ),
    ],
)
def test_a_table_becomes_a_series_under_the_models_names(harness, operator, add, table, options):
    page = add(table.encode(), **options)
    said = "gave 2 observations, from 2019-01-02 to 2019-01-04, and 1 key with no value."
    assert said in page.text, page.faults
    campaign = queued(harness, operator, page, **{"series-0-sd": "5 %", "series-0-nse": "0,6"})
    expected = {"observed": FLOWS, "key": ["day"], "sd": "5%", "accept": {"nse": 0.6}}
    assert campaign["targets"]["flow"] == expected


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("day,flow\n1/2/2019,3\n1/3/2019,4\n", "order of dates"),
        ("day,flow\n1,3\n1,4\n", "Only rows where"),
        ("day,a,b\n1,3,5\n2,4,6\n", "Name the table's own columns"),
        ("day,flow\n1,3\n2,-9999\n3,4\n4,5\n", "Codes for missing values"),
        ("day,flow\n1,3\n2,lots\n3,4\n", '"lots"'),
        ("day,flow\n", "no rows"),
    ],
)
def test_a_table_with_a_fault_comes_back_with_its_cure_in_the_forms_words(add, table, words):
    page = add(table.encode())
    fault = page.faults["measured_table"]
    assert words in fault and "observed" not in fault and "/tmp" not in fault
    assert page.fields["measured_table"] == table and "series-0-name" not in page.fields


def test_a_table_waits_for_the_name_of_its_output(add):
    page = add(b"day,flow\n1,3\n2,4\n", column="")
    assert page.faults.keys() == {"measured_column"}
    assert "2 observations, from 1 to 2" in add(None, page.fields).text


def test_a_workbook_is_kept_while_its_sheet_is_chosen(harness, operator, add):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for year in (2018, 2019):
        sheet = book.create_sheet(str(year))
        for row in (["day", "flow"], [date(year, 1, 2), 3.5], [date(year, 1, 4), 1200]):
            sheet.append(row)
    book.save(file)
    page = add(file.getvalue())
    assert "set Sheet" in page.faults["measured_table"]
    observed = queued(harness, operator, add(None, page.fields, sheet="2019"))["targets"]["flow"]
    assert observed["observed"] == {"2019-01-02": 3.5, "2019-01-04": 1200}


def test_a_series_can_be_removed_and_damaged_data_is_refused(harness, operator, add):
    page = add(b"day,flow\n1,3\n2,4\n")
    for data in ("{", "[]", '{"accept": 1}', '{"observed": {"file": "/no/such"}}'):
        assert operator.submit(NEW, page.fields | {"series-0-data": data}).faults, data
    page = operator.submit(NEW, page.fields | {"action": "remove:series:0"})
    assert "flow" not in queued(harness, operator, page)["targets"]


@pytest.mark.slow
def test_the_most_observations_that_a_campaign_may_have_fit_the_form(harness, operator, add):
    table = "day,flow\n" + "".join(f"{n},{n % 997 + 0.123456}\n" for n in range(99_998))
    campaign = queued(harness, operator, add(table.encode()))
    assert len(campaign["targets"]["flow"]["observed"]) == 99_998


def test_one_table_gives_several_series(harness, operator, add):
    page = add(b"day,A,B,C\n1,3,5,0\n2,4,6,0\n", column="A, B")
    assert "gauge.csv gave B 2 observations" in page.text, page.faults
    targets = queued(harness, operator, page, **{"series-1-interpolate": "yes"})["targets"]
    assert targets["A"] == {"observed": {"1": 3, "2": 4}, "key": ["day"]}
    assert targets["B"] == {"observed": {"1": 5, "2": 6}, "key": ["day"], "interpolate": True}
    assert (
        'no column "D"' in add(b"day,A,B\n1,3,5\n2,4,6\n", column="A, D").faults["measured_table"]
    )
