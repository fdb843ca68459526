"""Binary files that are sound, with shapes and types that no reader expects."""

import datetime
import decimal

import h5py
import netCDF4
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from tests.support.fuzzing.mutation import NUMBERS

_NAMES = "up", "down", "iteration", "time", "date", "place", "id", "x"
_VALUES = 0, 1, 2, 3, 4, -1, 2.5, -9999, 1e18, 1e300, np.nan, np.inf
_ATTRIBUTES = {
    "units": ["days since 2020-01-01", "hours since 1-1-1", "s since x", "months since 2020", 3],
    "calendar": ["360_day", "noleap", "none", 1],
    "scale_factor": [0.5, 1e308, "x", [1, 2]],
    "add_offset": [1, "x"],
    "missing_value": [-9999, "x", [1, 2]],
    "valid_range": [[0, 2], 1],
    "coordinates": ["id", "nowhere", 1],
    "cf_role": ["timeseries_id"],
}


def _array(chance, shape, kind):
    count = int(np.prod(shape))
    values = range(1, count + 1) if chance.random() < 0.6 else chance.choices(_VALUES, k=count)
    with np.errstate(all="ignore"):
        return np.array([*values], float).reshape(shape).astype(kind)


def _describe(set_attribute, chance):
    for name in chance.sample(list(_ATTRIBUTES), chance.choice([0, 0, 1, 2])):
        set_attribute(name, chance.choice(_ATTRIBUTES[name]))


def _names(chance):
    return dict.fromkeys(["up", *chance.sample(_NAMES, chance.randint(0, 4))])


def hdf5(path, chance):
    sizes = chance.choices([0, 1, 2, 6, 6], k=3)
    kinds = "f8", "f8", "f8", "f2", "i1", "u8", "?", "c16", "S3", [("up", "f8"), ("id", "S2")]
    with h5py.File(path, "w") as file:
        for name in _names(chance):
            name = chance.choice(["", "", "results/"]) + name
            shape = tuple(sizes[: chance.choice([0, 1, 1, 1, 2, 3])])
            odd = [h5py.Empty("f8"), h5py.SoftLink("/nowhere"), h5py.SoftLink("/"), ["a", "é"]]
            if chance.random() < 0.1:
                file[name] = chance.choice(odd)
            else:
                file[name] = _array(chance, shape, chance.choice(kinds))
                _describe(file[name].attrs.__setitem__, chance)


def netcdf(path, chance):
    with netCDF4.Dataset(path, "w", format=chance.choice(["NETCDF4", "NETCDF3_CLASSIC"])) as file:
        sizes = {name: chance.choice([1, 2, 6]) for name in chance.sample(_NAMES[2:], 3)}
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name in _names(chance):
            along = chance.choices(list(sizes), k=chance.choice([0, 1, 1, 2, 3]))
            along = [name] if name in sizes and chance.random() < 0.8 else along
            kind = chance.choice(["f8", "f8", "f4", "i2", "S1"])
            variable = file.createVariable(name, kind, along)
            if chance.random() < 0.9:
                variable[...] = _array(chance, [sizes[each] for each in along], kind)
            _describe(variable.setncattr, chance)


def parquet(path, chance):
    count = chance.choice([0, 1, 6, 6])
    odd = [
        *(None, True, "a", b"\xff", [1.5, None], {"up": 1}, decimal.Decimal("1.5"), 2**63 - 1),
        *(datetime.date.max, datetime.time(1), datetime.timedelta(1), np.datetime64(2**62, "us")),
    ]
    columns = {}
    for name in _names(chance):
        if (luck := chance.random()) < 0.6:
            columns[name] = pa.array(_array(chance, count, chance.choice(["f8", "f2", "i8"])))
        elif luck < 0.7:
            columns[name] = pa.array(chance.choices(NUMBERS, k=count)).dictionary_encode()
        else:
            columns[name] = pa.array([chance.choice(odd)] * count)
    pq.write_table(pa.table(columns), path)


def workbook(path, chance, rows):
    """`rows` of text, with some cells of other types."""
    odd = None, True, 1e308, -1, 0.05, "=1/0", "#N/A", datetime.date.max, datetime.time(1)
    book = openpyxl.Workbook()
    for row in rows:
        cells = (float(cell) if cell.replace(".", "", 1).isdigit() else cell for cell in row)
        changes = *odd, datetime.timedelta(1), chance.choice(NUMBERS)
        book.active.append([chance.choice(changes) if chance.random() < 0.1 else c for c in cells])
        if chance.random() < 0.2:
            cell = book.active.cell(book.active.max_row, chance.randint(1, 3))
            cell.number_format = chance.choice(["0%", "yyyy-mm-dd", "[h]:mm", "@"])
    with path.open("wb") as file:
        book.save(file)
