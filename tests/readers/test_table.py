import math

import numpy as np
import pytest

from calibrant.readers.formats import table
from calibrant.readers.number_parser import read_number
from calibrant.readers.records import UnreadableOutput, Wanted
from calibrant.readers.source import Source
from calibrant.readers.text import decode
from calibrant.spec.model import ReadOptions

CLEAN = "iteration,solo_tah,x1,x10\n1,1.25,3,4\n2,-0.5,5,6\n"


def read_table(text, source, wanted, **options):
    return table.read(Source.of_bytes(text.encode(), source), wanted, ReadOptions(**options))


def column(text, name="solo_tah", **options):
    """The same whether the column is asked for by name, or found with all the others."""
    named = read_table(text, "trace.csv", Wanted([name], ()), **options).column(name)
    found = read_table(text, "trace.csv", Wanted(), **options).column(name)
    np.testing.assert_equal(found, named)
    return named.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_table(encoding, line_end):
    text = CLEAN.replace("solo_tah", "durée").replace("\n", line_end)
    assert column(decode(text.encode(encoding)), "durée") == [1.25, -0.5]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "    "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        '"iteration","solo_tah"\n"1","1,25"\n"2","-0,5"\n',
        "# Time \tsolo_tah  x1\n1\t 1.25 3\n2 -0.5\t5\n",
        "Results for solo_tah, run 12\n\n" + CLEAN.replace("\n2", "\n\n,,,\n# a note\n2"),
        "# solo_tah\n# units: 1\n# iteration solo_tah\n1 1.25\n2 -0.5\n",
        "iteration\tSOLO TAH \tavg. BEST\n1\t1.25\t3\n2\t-0.5\t4\n",
        "Iteration   Solo TAH\n---------   --------\n1   1.25\n2   -0.5\n",
        ",date,solo_tah\n0,2026-01-01,1.25\n1,2026-01-02,-0.5\n",
        '"solo_tah" "x"\n"1" 1.25 3\n"2" -0.5 4\n',
        "a,solo_tah\n1,1.25\nsolo_tah,a\n-0.5,2\n",
        "a,solo_tah\n[s],[days]\n1,1.25\n2,-0.5\nTotal,0.75\nDone in 3 s, bye\n",
        "Seed: 42\nAgents: 100\n\niter,solo_tah\n1,1.25\n2,-0.5\n",
        "seed,42\n2024\niter,solo_tah,101\n1,1.25,7\n2,-0.5,7\n",
        "iter,solo_tah\nno,seconds\n# started now, ok\n1,1.25\n2,-0.5\n",
        "iter,solo_tah\n1,1.25\n2,-0.5\n\nzone,trips\n1,900\n2,800\n",
        "iter,solo_tah\n1,1.25\n\nsaving, please wait\n2,-0.5\n",
        "iter,solo_tah,speed\n1,1.25,7\niter,cost,solo_tah,x\n2,900,-0.5,1\n",
        "date,solo_tah\n2024-01-01,1.25\n2024-01-02,-0.5\nTotal,0.75\n",
        "case,solo_tah\na,1.25\nb,-0.5\nMean,0.4\n",
        "speed solo_tah\n7.00 1.25\n8.00-0.50\n",
        "n a solo_tah\n1 2 1.25\n3******* -0.5\n",
        "Solo TAH   delay   wall\n1.25   5.1   2024-01-01 10:00\n-0.5   5.1   2024-01-01 11:00\n",
        "iter  delay  solo_tah\n   1    5.1      1.25\n   2             -0.5\n",
        "iter\tx\tsolo_tah\n1\t\t5.1 1.25\n2\t7\t-0.5\n",
        "solo_tah\n1,25\n-0,5\n",
    ],
)
def test_ordinary_forms_give_the_same_table(text):
    assert column(text) == [1.25, -0.5]


def test_a_stray_byte_or_a_colour_spoils_nothing_else():
    data = "# 20 \xb0C\n".encode("cp1252") + "n,durée\n1,\x1b[32m1.25\x1b[0m\n".encode()
    assert column(decode(data), "durée") == [1.25]


def test_names_match_whole():
    assert (column(CLEAN, "x1"), column(CLEAN, "x10")) == ([3, 5], [4, 6])


def test_columns_can_be_named_for_a_file_with_no_header():
    text = "Run of 7\n   6   1.25000000   3.0\n  12  -0.500000000   4.0\n"
    assert column(text, columns=["time", "solo_tah", "other"]) == [1.25, -0.5]


@pytest.mark.parametrize("mark", ["****", "N/A", "nan", "-inf", "NaN", "1e999"])
def test_a_missing_value_shifts_no_column(mark):
    text = f"a solo_tah b\n11.0 {mark} 10.0\n"
    assert math.isnan(column(text)[0]) and column(text, "b") == [10]


def test_a_row_with_every_value_missing_is_still_an_iteration():
    np.testing.assert_equal(column("solo_tah,b\n1,2\nnan,nan\n,3\n4,5\n"), [1, np.nan, np.nan, 4])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("-7.5e-05", -7.5e-05),
        (".98", 0.98),
        ("12e2", 1200),
        ("1.0D+03", 1000),
        ("0.5771964-104", 0.5771964e-104),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("0,125", 0.125),
    ],
)
def test_numbers_are_read_exactly(cell, value):
    assert read_number(cell) == value


@pytest.mark.parametrize("form", ["{!r}", "{:.17e}", "{:+.17E}"])
def test_any_printed_float_is_read_back(form):
    random = np.random.default_rng(0)
    values = (random.normal(size=500) * 10.0 ** random.integers(-200, 200, 500)).tolist()
    for mark, separator in ((".", ","), (",", ";")):
        rows = (f"{n}{separator}{form.format(v).replace('.', mark)}" for n, v in enumerate(values))
        assert column("\n".join([f"n{separator}solo_tah", *rows])) == values


def test_a_comma_before_three_digits_is_settled_by_the_file_or_the_user():
    assert column("solo_tah;b\n1,250;0,5\n") == [1.25]
    assert column("solo_tah\tb\n1,250\t0.5\n") == [1250]
    assert column("solo_tah;b\n1.250;0,5\n") == [1250]
    assert column("solo_tah;b\n1,250;7\n", decimal=",") == [1.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solo_tah;b\n1,250;7\n", r"line 2.*model.decimal"),
        ("solo_tah;day\n1,250;01.02\n", r"line 2.*model.decimal"),
        ("Solo TAH,solo_tah\n1,2\n", '"Solo TAH" and "solo_tah"'),
        ("a,solo_tah\n1,2\n3,4,5\n", "line 3, has 3 cells for 2 columns"),
        ("a,solo_tah\n1,2\n3,1_0\n", 'line 3, column "solo_tah": "1_0" is not a number'),
        ("solo_tah\n1\n" + "9" * 2_000_000, "line 3, has over 1,000,000 characters"),
        (
            ",".join(["solo_tah", *map("c{}".format, range(10_000))]) + "\n1" + ",1" * 10_000,
            "10,000",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_what_cannot_be_read_names_the_file_and_the_place(text, message):
    with pytest.raises(UnreadableOutput, match=rf"trace.csv.*{message}"):
        column(text)


def test_a_table_with_no_header_has_numbered_columns():
    records = read_table("Results of run 7\n  6  1.5  x\n 12  2.5  y\n", "f", Wanted())
    assert {name: v.tolist() for name, v in records.columns.items()} == {
        "column1": [6, 12],
        "column2": [1.5, 2.5],
    }


def test_a_column_of_numbers_with_a_bad_cell_is_dropped_aloud_when_it_was_not_asked_for():
    records = read_table("a,b\n1,2\n3,oops\n", "f", Wanted())
    assert list(records.columns) == ["a"] and "line 3" in records.notes[0]


@pytest.mark.parametrize("seed", range(24))
def test_any_long_table_is_read_back_whatever_lies_between_its_rows(seed):
    random = np.random.default_rng(seed)
    separator = [",", ";", "\t", "   "][seed % 4]
    mark = "," if separator != "," and seed % 3 == 0 else "."
    quote = '"' * (seed % 5 == 0)
    values = random.normal(size=(6000, 2)) * 10.0 ** random.integers(-9, 9, (6000, 2))
    values[random.random(values.shape) < 0.002 * (seed % 2)] = np.nan
    header = separator.join(["n", "solo_tah", "label", "other"])
    lines = ["A title", header]
    for n, row in enumerate(values.tolist()):
        cells = ["****" if math.isnan(v) else f"{v:.17e}".replace(".", mark) for v in row]
        cells = [str(n), cells[0].replace("e", "eED"[seed % 3]), "abc", cells[1]]
        lines.append(separator.join(quote + cell + quote for cell in cells))
        if random.random() < 0.0004:
            total = separator.join(["Total", "1", "2", "3"])
            lines.append(str(random.choice(["", "# 1 2 3 4", header, "Saved at 12 s", total])))
    np.testing.assert_equal(column("\n".join(lines)), values[:, 0])


def test_a_bad_cell_deep_in_a_long_table_is_found_by_its_line():
    lines = ["n,solo_tah", *(f"{n},{n / 7}" for n in range(20_000))]
    lines[17_777] = "3,1.2.3"
    with pytest.raises(UnreadableOutput, match="line 17778,"):
        column("\n".join(lines))
