"""NetCDF, classic or 4. Fill values are missing, packed values are unpacked, times may be dates."""

import threading
from collections.abc import Iterator
from itertools import chain, count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrant.readers.arrays import Variable, as_column, read_arrays
from calibrant.readers.extras import library
from calibrant.readers.formats import hdf5
from calibrant.readers.records import Records, UnreadableOutput, Wanted
from calibrant.readers.source import Source
from calibrant.spec.model import FileOptions

_ONE_AT_A_TIME = threading.Lock()  # the C library is not safe in threads
_MARKS = (b"_NCProperties", b"_Netcdf4Dimid", b"_Netcdf4Coordinates")


def recognises(source: Source) -> bool:
    if source.signature[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return True
    if not hdf5.recognises(source):
        return False
    with source.open() as file:
        opening = file.read(2**20)
    return any(mark in opening for mark in _MARKS) or source.name.lower().endswith((".nc", ".nc4"))


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    if not source.finished:
        return Records(source.name)  # opening it may lock the model out
    netcdf = library("netCDF4", "netcdf", source.name, "NetCDF")
    content = source.content
    # A full path cannot be taken for the address of a server.
    name, data = (
        ("memory", content) if isinstance(content, bytes) else (str(content.resolve()), None)
    )
    try:
        with _ONE_AT_A_TIME, netcdf.Dataset(name, memory=data) as file:
            return read_arrays(list(_variables(netcdf, file, "")), source.name, wanted, options)
    except (OSError, RuntimeError) as error:
        raise UnreadableOutput(f"{source.name} is not a valid NetCDF file: {error}.") from None


def _variables(netcdf: Any, group: Any, prefix: str) -> Iterator[Variable]:
    for name, variable in group.variables.items():
        if variable.dtype is str or getattr(variable.datatype, "kind", "") in ("S", "i", "u", "f"):
            yield _variable(netcdf, variable, prefix + name)
    for name, inner in group.groups.items():
        yield from _variables(netcdf, inner, f"{prefix}{name}/")


def _variable(netcdf: Any, variable: Any, path: str) -> Variable:
    is_characters = variable.dtype == np.dtype("S1") and bool(variable.dimensions)
    sizes: dict[str, int] = {}
    for name, size in list(zip(variable.dimensions, variable.shape, strict=True))[
        : -1 if is_characters else None
    ]:
        names = chain([name], (f"{name}_{number}" for number in count(2)))
        sizes[next(each for each in names if each not in sizes)] = size
    variable.set_auto_chartostring(False)
    is_numeric = variable.dtype is not str and variable.dtype.kind != "S"
    variable.set_auto_scale(is_numeric)

    def load(part: tuple[slice, ...]) -> NDArray[Any]:
        values = variable[part or ...]
        if is_characters:
            joined = np.ascontiguousarray(np.ma.filled(values, b""))
            values = joined.view(f"S{max(joined.shape[-1], 1)}")[..., 0]
        return as_column(values)

    def dates(part: tuple[slice, ...]) -> NDArray[Any]:
        values, calendar = load(part), getattr(variable, "calendar", "standard")
        try:
            moments = np.ravel(netcdf.num2date(np.nan_to_num(values), units, calendar))
        except (ValueError, OverflowError):
            return values
        pairs = zip(moments, np.ravel(values), strict=True)
        texts = ["" if v != v else m.isoformat().removesuffix("T00:00:00") for m, v in pairs]
        return np.array(texts, object).reshape(values.shape)

    units = str(getattr(variable, "units", ""))
    return Variable(
        path, sizes, load, is_numeric, dates if is_numeric and " since " in units else None
    )
