"""XML, NetCDF, HDF5 and Parquet: as scalars and as series, as output and as observations."""

import gzip
import json
import sys
from datetime import date

import h5py
import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from calibrant import InvalidInput
from calibrant.config.campaign_file import read_definition
from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import keep_earlier_output, read_output
from calibrant.spec.campaign import CampaignSpec

# A synthetic flow of 10 × day + place, on three days at two places.
DAYS, PLACES = [1, 2, 3], {"up": 1, "down#2": 2}
FLOW = np.array([[10.0 * day + place for place in PLACES.values()] for day in DAYS])
DATES = [f"2020-01-0{day}" for day in DAYS]


def xml(path):
    steps = (
        f'<interval id="all" time="{day}" date="{when}">'
        + "".join(f'<e id="{name}" flow="{v}"/>' for name, v in zip(PLACES, row, strict=True))
        + "</interval>\n"
        for day, when, row in zip(DAYS, DATES, FLOW, strict=True)
    )
    path.write_text(
        f'<?xml version="1.0"?>\n<!-- made up -->\n<data xmlns="x">\n{"".join(steps)}</data>\n'
    )


def gzipped_xml(path):
    xml(path)
    path.write_bytes(gzip.compress(path.read_bytes()))


def netcdf(path, form="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in (("station", 2), ("date", 3), ("letters", 8)):
            file.createDimension(name, size)
        file.createVariable("date", "f8", ("date",)).units = "hours since 2019-12-31"
        file["date"][:] = np.multiply(DAYS, 24)
        names = np.array([*PLACES], "S8").view("S1").reshape(2, 8)
        file.createVariable("id", "S1", ("station", "letters"))[:] = names
        file.createVariable("flow", "i2", ("station", "date"), fill_value=-1).scale_factor = 0.5
        file["flow"][:] = FLOW.T


def classic_netcdf(path):
    netcdf(path, "NETCDF3_CLASSIC")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["results/flow"], file["results/date"], file["mesh/id"] = FLOW, DATES, [*PLACES]
        file["settings/seed"] = 7


def parquet(path):
    days = [date(2020, 1, day) for day in DAYS for _ in PLACES]
    pq.write_table(pa.table({"date": days, "id": [*PLACES] * 3, "flow": FLOW.ravel()}), path)


@pytest.fixture(params=[xml, gzipped_xml, netcdf, classic_netcdf, hdf5, parquet])
def file(request, tmp_path):
    request.param(tmp_path / "out")
    return tmp_path / "out"


def spec_of(target, continuation="restart", **output):
    model = {"command": ["x"], "output": {"file": "out", **output}, "continuation": continuation}
    return CampaignSpec.parse(
        {"model": model, "parameters": {"x": {"values": [0, 1]}}, "targets": {"flow": target}}
    )


def read(file, target=None, last=3, finished=True, **output):
    spec = spec_of(
        target or {"value": 0, "tolerance": 1}, "none" if last == 1 else "restart", **output
    )
    rows = read_output(spec, Expected(1, last, file.parent, file.parent), finished).rows
    return [np.asarray(row["flow"], float).tolist() for row in rows.values()]


def observed(file, given, **target):
    targets = {"flow": {"observed": {"file": file.name, **given}, **target}}
    (path := file.with_name("c.json")).write_text(json.dumps({"targets": targets}))
    return read_definition(path)["targets"]["flow"]


def test_a_scalar_is_picked_or_reduced_at_each_step(file):
    assert read(file, where={"id": "down#2"}) == [12, 22, 32]
    assert read(file, reduce="sum") == [23, 43, 63]
    with pytest.raises(
        InvalidInput, match=r'several rows for each .*one for each "id".*model.where'
    ):
        read(file)


def test_one_result_is_picked_by_its_date(file):
    assert read(file, last=1, where={"id": "up", "date": "2020-01-02"}) == [21]
    with pytest.raises(InvalidInput, match='"id" has: up, down#2'):
        read(file, last=1, where={"id": "sideways"})


def test_a_series_goes_by_place_or_by_date(file):
    by_place = {"observed": dict.fromkeys(PLACES, 0), "key": "id"}
    assert read(file, by_place) == FLOW[:, ::-1].tolist()
    assert read(file, by_place, last=1, reduce="mean") == [[22, 21]]
    by_date = {"observed": dict.fromkeys(DATES, 0), "key": "date"}
    assert read(file, by_date, last=1, where={"id": "up"}) == [[11, 21, 31]]


def test_observations_are_a_series_or_one_value(file):
    series = observed(file, {"where": {"id": "up"}}, key="date")
    assert series["observed"] == dict(zip(DATES, [11, 21, 31], strict=True))
    single = observed(file, {"where": {"id": "up", "date": DATES[1]}}, tolerance=1)
    assert single == {"value": 21, "tolerance": 1}


def test_a_missing_name_lists_what_there_is(file):
    with pytest.raises(InvalidInput, match=r'no column "level" \(it has: .*flow'):
        read(file, {"value": 0, "tolerance": 1, "column": "level"}, where={"id": "up"})


def test_a_file_that_was_cut_off_is_named_and_never_trimmed(file):
    data = file.read_bytes()
    keep_earlier_output(
        spec_of({"value": 0, "sd": 1}, "resume").model, file.parent, file.parent / "a", True
    )
    assert file.read_bytes() == data
    file.write_bytes(data[: len(data) // 3])
    with pytest.raises(InvalidInput, match=r"out.* is not (a valid|a complete|valid)"):
        read(file, where={"id": "up"})
    assert read(file, finished=False, where={"id": "up"}) in ([], [11])


def test_a_fill_value_is_missing(tmp_path):
    netcdf(file := tmp_path / "out")
    with netCDF4.Dataset(file, "a") as opened:
        opened["flow"][0, 1] = np.ma.masked
    np.testing.assert_equal(read(file, where={"id": "up"}), [11, np.nan, 31])


def test_a_table_of_records_in_hdf5_is_read_by_its_fields(tmp_path):
    with h5py.File(file := tmp_path / "out", "w") as opened:
        opened["log"] = np.array([(n, n / 10) for n in DAYS], [("step", "i4"), ("flow", "f4")])
        opened["old/flow"] = [7, 8]
    assert read(file, path="log") == [0.1, 0.2, 0.3]
    assert read(file, {"value": 0, "tolerance": 1, "column": "/old/flow"}) == [7, 8]


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [(netcdf, "netCDF4", "netcdf"), (hdf5, "h5py", "hdf5"), (parquet, "pyarrow", "parquet")],
)
def test_a_reader_that_is_not_installed_gives_its_command(
    tmp_path, monkeypatch, write, module, extra
):
    write(file := tmp_path / "out")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InvalidInput, match=rf'pip install ".\[{extra}\]"'):
        read(file)


@pytest.mark.parametrize("entity", ['"1"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_refused(tmp_path, entity):
    (tmp_path / "other.txt").write_text("1")
    (file := tmp_path / "out").write_text(
        f"<!DOCTYPE r [<!ENTITY e {entity}>]><r><flow>&e;</flow></r>"
    )
    with pytest.raises(InvalidInput, match='line 1, has the entity "e"'):
        read(file)


def test_values_in_several_elements_of_one_result_are_named_by_their_element(tmp_path):
    (file := tmp_path / "out").write_text('<stats><cars flow="3" n="1"/><bikes flow="4"/></stats>')
    assert read(file, {"value": 0, "tolerance": 1, "column": "bikes.flow"}, last=1) == [4]
    with pytest.raises(InvalidInput, match=r"it has: .*cars.flow.*bikes.flow"):
        read(file, last=1)


def test_a_name_in_two_kinds_of_row_must_be_chosen(tmp_path):
    (file := tmp_path / "out").write_text("<r>" + '<car flow="3"/><bike flow="4"/>' * 3 + "</r>")
    with pytest.raises(InvalidInput, match=r"r/car, r/bike.*model.path"):
        read(file)
    assert read(file, path="bike") == [4, 4, 4]
