"""Inputs of kinds that fuzzing has turned up, each with its right result."""

import json
import time

import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from calibrant import InvalidInput
from calibrant.config.campaign_file import read_definition
from calibrant.config.pest_sections import number_in
from calibrant.model_io.templates import Template
from calibrant.readers.log import read_log
from calibrant.spec.keys import read_keys
from calibrant.spec.model import Output
from tests.support.fuzzing.trial import attempt

TABLE = "step,up\n1,1.5\n2,2.5\n3,3.5\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "out"


def metrics(file, **settings):
    log = read_log(file, Output.parse({"file": "out", **settings}))
    return {name: values.tolist() for name, values in log.metrics.items()}


@pytest.mark.parametrize("saved", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "utf-16"])
def test_a_wide_encoding_that_is_named_needs_no_mark(file, saved):
    file.write_bytes(TABLE.encode(saved))
    assert metrics(file, encoding=saved[:6]) == {"up": [1.5, 2.5, 3.5]}


def test_half_of_a_surrogate_pair_is_replaced(file):
    file.write_text(TABLE.replace("up", "up+2AA-"))
    assert list(metrics(file, encoding="utf-7")) == ["up\ufffd"]


def test_a_clock_that_blows_up_gives_no_warning(file):
    file.write_text("".join(f"Time = {t}\nup = 1.5\n" for t in (1, 2, 3, 1e308)))
    assert metrics(file, iteration_column=False)["up"] == [1.5] * 4


def test_a_line_that_comes_once_does_not_mark_the_blocks(file):
    file.write_text("x: up = 9\nup = 1.5\nup = 2.5\nup = 3.5\n")
    assert metrics(file, format="blocks", metrics=["up"]) == {"up": [1.5, 2.5, 3.5]}


def test_a_word_among_observations_with_no_named_key_is_refused(file):
    file.write_text("place,up,down\na,1.5,2\n\nb,step.5,3\n")
    (path := file.with_name("c.json")).write_text(
        json.dumps({"targets": {"up": {"observed": "out"}}})
    )
    with pytest.raises(InvalidInput, match=r'line 4, column "up": "step\.5" is not a number'):
        read_definition(path)


def test_a_netcdf_variable_may_go_by_one_dimension_thrice_and_text_is_never_scaled(file):
    with netCDF4.Dataset(file, "w") as made:
        made.createDimension("x", 2)
        made.createVariable("up", "f8", ("x",) * 3)[:] = np.arange(8).reshape(2, 2, 2)
        made.createVariable("id", "S1", ("x", "x")).scale_factor = 0.5
    found = metrics(file, metrics=["up"], where={"x_2": 1, "x_3": 2}, iteration_column=False)
    assert found == {"up": [1, 5]}


def test_a_parquet_date_beyond_the_calendar_is_refused(file):
    pq.write_table(pa.table({"date": [np.datetime64(2**62, "us")], "up": [1.5]}), file)
    with pytest.raises(InvalidInput, match="outside the years 1 to 9999"):
        metrics(file)


def test_the_name_of_a_time_zone_reads_alike_on_every_machine(monkeypatch):
    with monkeypatch.context() as local:
        local.setenv("TZ", "EST5")
        time.tzset()
        keys = read_keys(["4 Feb 2020 13:00 EST", "4 Feb 2020 13:00 CST", "4 Feb 2020 14:00 +0100"])
    time.tzset()
    assert keys == read_keys(["2020-02-04T13:00"]) * 3


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_value_that_has_overflowed_is_refused_for_a_pest_field(file, value):
    file.write_text("ptf ~\n~a         ~\n")
    with pytest.raises(InvalidInput, match=f"line 2: a comes to {value}"):
        Template(file).render({"a": value})


def test_a_long_row_of_digits_is_not_tried_in_every_way(tmp_path):
    def digits(*_):
        assert number_in(text := "1" * 200_000 + "x") is None
        assert read_keys([text]) == [(text,)]

    assert attempt(digits, 0, tmp_path)
