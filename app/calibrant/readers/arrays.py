"""Named arrays, as NetCDF and HDF5 hold them, as a table: a row for each place in their shape."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrant.readers.collector import Collector
from calibrant.readers.column_names import is_clock
from calibrant.readers.records import Records, Wanted, canonical, listing, unreadable
from calibrant.readers.row_filter import Cells, Condition
from calibrant.spec.model import FileOptions

MOST_ROWS = 2**24
_ROWS_AT_ONCE = 2**18

Load = Callable[[tuple[slice, ...]], NDArray[Any]]  # floats with NaN for gaps, or objects: text


@dataclass(frozen=True)
class Variable:
    path: str  # with a / between groups
    sizes: Mapping[str, int]  # by dimension, in order
    load: Load
    is_numeric: bool = True
    dates: Load | None = None  # of a time in units since some date

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def read_arrays(
    variables: Sequence[Variable], source: str, wanted: Wanted, options: FileOptions
) -> Records:
    named = _named(_under_path(variables, source, options), wanted, options)
    metrics = set(map(canonical, [*wanted.required, *wanted.series]))
    asked = [each for name, each in named.items() if canonical(name) in metrics]
    if (main := _main(asked or list(named.values()), bool(asked))) is None:
        return Records(source, list(named))
    for each in asked:
        if not each.sizes.keys() <= main.sizes.keys():
            raise unreadable(
                "incompatible",
                f'In {source}, "{main.name}" is indexed by {_shape(main)}, '
                f'and "{each.name}" by {_shape(each)}.',
                "Give each an output of its own, with the same file and its own metrics.",
            )
    # The time changes slowest, so that the rows of one step stand together.
    dimensions = sorted(main.sizes, key=lambda name: not _is_time(name, named))
    columns = _columns(named, main, dimensions, metrics)
    picked = _picked(columns, main, dimensions, options)
    shape = [len(picked[name]) for name in dimensions]
    if math.prod(shape) > MOST_ROWS:
        raise unreadable(
            "out_of_range",
            f'{source} has {math.prod(shape):,} values of "{main.name}", by {_shape(main)}, '
            "and the "
            f"limit is {MOST_ROWS:,}.",
            f"Pick some with {options.setting('where')}.",
        )
    collector = Collector(source, wanted, options, "record")
    columns = {name: each for name, each in columns.items() if collector.needs(name)}
    as_dates = set(map(canonical, [*wanted.keys, *_dated(options)]))
    loaded = {
        name: np.broadcast_to(_loaded(each, dimensions, picked, canonical(name) in as_dates), shape)
        for name, each in columns.items()
    }
    for start in range(0, count := math.prod(shape), _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, count))
        block = {name: _cells(values.flat[rows]) for name, values in loaded.items()}
        collector.add(np.arange(rows.start, rows.stop) + 1, block)
    others = [name for name, each in named.items() if not each.sizes.keys() <= main.sizes.keys()]
    account = (
        f"There is a row for each {' and '.join(dimensions)}."
        if dimensions
        else "It is one record."
    )
    passed = f" Skipped, because their shapes differ: {listing(others)}." * bool(others)
    records = collector.records().telling(account + passed)
    records.names.extend(name for name in named if name not in records.names and not asked)
    return records


def _under_path(
    variables: Sequence[Variable], source: str, options: FileOptions
) -> Sequence[Variable]:
    if not options.path:
        return variables
    prefix = f"{options.path.strip('/')}/"
    if not (found := [each for each in variables if f"{each.path}/".startswith(prefix)]):
        paths = listing(each.path for each in variables)
        problem = f'{source} has nothing at "{options.path}" (it has: {paths}).'
        raise unreadable("unknown_name", problem, f"Correct {options.setting('path')}.")
    return found


def _named(
    variables: Sequence[Variable], wanted: Wanted, options: FileOptions
) -> dict[str, Variable]:
    """By its own name, unless that is another's too, or it is asked for by its path."""
    asked = {canonical(name.strip("/")): name for name in [*wanted.names, *(options.where or ())]}
    names = [canonical(each.name) for each in variables]
    return {
        asked.get(canonical(each.path))
        or (each.name if names.count(name) == 1 else each.path): each
        for each, name in zip(variables, names, strict=True)
    }


def _main(variables: Sequence[Variable], asked: bool) -> Variable | None:
    """The one whose shape gives the rows. Unasked, that is the shape that most results have."""
    results = [each for each in variables if each.is_numeric and each.name not in each.sizes]
    if asked or not results:
        return max(variables, key=lambda each: len(each.sizes), default=None)
    shapes = [frozenset(each.sizes) for each in results]

    def merit(each: Variable) -> tuple[bool, bool, int, int]:
        timed = any(map(is_clock, each.sizes))
        return timed, bool(each.sizes), shapes.count(frozenset(each.sizes)), -len(each.sizes)

    return max(results, key=merit)


def _is_time(dimension: str, named: Mapping[str, Variable]) -> bool:
    along = (each for each in named.values() if list(each.sizes) == [dimension])
    return is_clock(dimension) or any(each.dates or is_clock(each.name) for each in along)


def _columns(
    named: Mapping[str, Variable], main: Variable, dimensions: Sequence[str], metrics: set[str]
) -> dict[str, Variable]:
    """Coordinates first. A dimension with none is numbered from 1."""
    fitting = {name: v for name, v in named.items() if v.sizes.keys() <= main.sizes.keys()}
    columns: dict[str, Variable] = {}
    for dimension in dimensions:
        size = main.sizes[dimension]
        along = {n: v for n, v in fitting.items() if list(v.sizes) == [dimension]}
        columns |= {n: v for n, v in along.items() if n == dimension or v.dates or not v.is_numeric}
        has_clock = any(is_clock(n) and canonical(n) not in metrics for n in along)
        if dimension not in fitting and (len(dimensions) > 1 and not has_clock):
            columns[dimension] = Variable(dimension, {dimension: size}, _numbering(size))
    return columns | fitting


def _numbering(size: int) -> Load:
    return lambda part: np.arange(1.0, size + 1)[part]


def _dated(options: FileOptions) -> list[str]:
    return [name for name, choice in (options.where or {}).items() if Condition(choice).is_of_dates]


def _picked(
    columns: Mapping[str, Variable], main: Variable, dimensions: Sequence[str], options: FileOptions
) -> dict[str, NDArray[np.intp]]:
    """The stretch of each dimension that `where` may pick from, so that no more is loaded."""
    picked = {name: np.arange(main.sizes[name]) for name in dimensions}
    by_key = {canonical(name): each for name, each in columns.items()}
    for name, choice in (options.where or {}).items():
        if (each := by_key.get(canonical(name))) is not None and len(each.sizes) == 1:
            condition = Condition(choice)
            load = (condition.is_of_dates and each.dates) or each.load
            (dimension,), holds = each.sizes, condition.holds(_cells(load((slice(None),))))
            # With none, one is left for the message that says what there is.
            found = picked[dimension][holds[picked[dimension]]]
            picked[dimension] = found if found.size else picked[dimension][:20]
    return picked


def _loaded(
    variable: Variable,
    dimensions: Sequence[str],
    picked: Mapping[str, NDArray[np.intp]],
    as_dates: bool,
) -> NDArray[Any]:
    own = list(variable.sizes)
    if any(not picked[name].size for name in dimensions):
        return np.empty([len(picked[name]) for name in dimensions])
    part = tuple(slice(int(picked[name][0]), int(picked[name][-1]) + 1) for name in own)
    values = np.asarray(((as_dates and variable.dates) or variable.load)(part))
    for axis, name in enumerate(own):
        if len(picked[name]) < values.shape[axis]:
            values = values.take(picked[name] - picked[name][0], axis)
    values = values.transpose([own.index(name) for name in dimensions if name in own])
    return values.reshape([len(picked[name]) if name in own else 1 for name in dimensions])


def _cells(values: NDArray[Any]) -> Cells:
    return values.tolist() if values.dtype == object else values


def as_column(values: Any) -> NDArray[Any]:
    """What a library gives, as `Load` should."""
    plain = np.asarray(values)
    if plain.dtype.kind not in "biuf":
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in plain.flat]
        return np.array([text.strip("\0 ") for text in texts], object).reshape(plain.shape)
    # By way of its shortest decimal, a single-precision 0.1 pairs with the key 0.1.
    is_short = plain.dtype == np.float32 and plain.size <= 100_000
    return np.where(
        np.ma.getmaskarray(values), np.nan, (plain.astype(str) if is_short else plain).astype(float)
    )


def _shape(variable: Variable) -> str:
    return " and ".join(variable.sizes) or "nothing"
