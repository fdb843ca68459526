"""HDF5. Axes with no name are told apart by their length."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrant.readers.arrays import Variable, as_column, read_arrays
from calibrant.readers.extras import library
from calibrant.readers.records import Records, UnreadableOutput, Wanted
from calibrant.readers.source import Source
from calibrant.spec.model import FileOptions

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_AXES = ("row", "column", "layer")


def recognises(source: Source) -> bool:
    """MATLAB and others put a block of their own first."""
    return any(source.signature.startswith(_SIGNATURE, at) for at in (0, 512, 1024, 2048))


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    if not source.finished:
        return Records(source.name)  # it is not sound until its writer has closed it
    h5py = library("h5py", "hdf5", source.name, "HDF5")
    datasets: list[Any] = []

    def note(path: str, item: Any) -> None:
        # Values that are stored in other files are not the run's own.
        if (
            isinstance(item, h5py.Dataset)
            and item.shape is not None
            and not (item.external or item.is_virtual)
        ):
            datasets.append(item)

    try:
        with source.open() as stored, h5py.File(stored, "r") as file:
            file.visititems(note)
            axes = _axes(datasets, wanted)
            variables = [each for dataset in datasets for each in _variables(dataset, axes)]
            return read_arrays(variables, source.name, wanted, options)
    except (OSError, RuntimeError) as error:
        raise UnreadableOutput(f"{source.name} is not a valid HDF5 file: {error}.") from None


def _axes(datasets: list[Any], wanted: Wanted) -> dict[int, str]:
    """By length. A wanted dataset, or else the largest, has `row`, `column` and `layer`."""
    asked = {name.strip("/").casefold() for name in (*wanted.required, *wanted.series)}

    def merit(dataset: Any) -> tuple[bool, int]:
        own = {
            dataset.name.strip("/"),
            dataset.name.rpartition("/")[2],
            *(dataset.dtype.names or ()),
        }
        return not asked.isdisjoint(name.casefold() for name in own), dataset.size

    main = max(datasets, key=merit, default=None)
    return dict(reversed(list(zip(() if main is None else main.shape, _AXES, strict=False))))


def _variables(dataset: Any, axes: dict[int, str]) -> Iterator[Variable]:
    sizes: dict[str, int] = {}
    for axis, (size, dimension) in enumerate(zip(dataset.shape, dataset.dims, strict=True)):
        scale = dimension[0].name if len(dimension) else dataset.name if dataset.is_scale else ""
        name = dimension.label or scale.rpartition("/")[2] or axes.get(size, f"axis of {size}")
        sizes[(*_AXES, f"axis {axis + 1}")[min(axis, 3)] if name in sizes else name] = size
    if len(sizes) < dataset.ndim:
        return
    path = dataset.name.strip("/")
    for field in dataset.dtype.names or [None]:
        kind = dataset.dtype[field] if field else dataset.dtype
        if not kind.shape and kind.kind in "biufSO":
            name = f"{path}/{field}" if field else path
            yield _variable(dataset, field, name, sizes, kind.kind in "biuf")


def _variable(
    dataset: Any, field: str | None, path: str, sizes: dict[str, int], numeric: bool
) -> Variable:
    def load(part: tuple[slice, ...]) -> NDArray[Any]:
        values = np.asarray((dataset.fields(field) if field else dataset)[part])
        codes = [
            dataset.attrs[key] for key in ("_FillValue", "missing_value") if key in dataset.attrs
        ]
        if numeric and codes:
            return as_column(np.ma.array(values, mask=np.isin(values, np.hstack(codes))))
        return as_column(values)

    return Variable(path, sizes, load, numeric)
