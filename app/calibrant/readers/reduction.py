"""Several rows to one: `reduce`, and the derived columns that go with it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calibrant.readers.records import Column, Indices, Records, canonical, listing, unreadable
from calibrant.spec.expressions import Expression
from calibrant.spec.model import ReadOptions, Reduction


def reduction_of(name: str, options: ReadOptions) -> Reduction | None:
    if isinstance(options.reduce, dict):
        return next((v for k, v in options.reduce.items() if canonical(k) == canonical(name)), None)
    return options.reduce


def reduced(values: Column, starts: Indices, how: Reduction) -> Column:
    """Of the stretches that begin at `starts`.

    A sum over places is not the sum if one is missing. So where a stretch has a gap, and fewer
    values than most have, all but its first and last are missing.
    """
    present, rows = ~np.isnan(values), np.arange(len(values))
    counts = np.add.reduceat(present.astype(np.int64), starts)
    if how in ("first", "last"):
        pick, absent = (np.minimum, len(values) - 1) if how == "first" else (np.maximum, 0)
        return np.where(
            counts > 0, values[pick.reduceat(np.where(present, rows, absent), starts)], np.nan
        )
    with np.errstate(all="ignore"):
        if how in ("least", "greatest"):
            found = (np.fmin if how == "least" else np.fmax).reduceat(values, starts)
        else:
            found = np.add.reduceat(np.where(present, values, 0), starts)
            found = found / counts if how == "mean" else found
    has_gap = counts < np.diff(starts, append=len(values))
    lacking = (counts == 0) | (has_gap & (counts < np.median(counts))) | np.isinf(found)
    return np.where(lacking, np.nan, found)


def collapsed(
    records: Records, starts: Indices, options: ReadOptions, fixed: Collection[str]
) -> Records:
    """One record for each stretch. The `fixed` columns, such as a counter, are not reduced."""
    ends = np.append(starts[1:], records.count) - 1
    columns = {
        name: reduced(values, starts, (name not in fixed and reduction_of(name, options)) or "last")
        for name, values in records.columns.items()
    }
    return replace(records.take(ends), columns=columns)


def inputs_of(name: str, options: ReadOptions) -> list[str]:
    """The file's own columns that a column needs."""
    derived = {canonical(key): text for key, text in (options.derived or {}).items()}
    found, pending = [], [name]
    while pending:
        if (text := derived.pop(canonical(each := pending.pop()), None)) is not None:
            pending += Expression(text).names
        elif each == name or canonical(each) not in map(canonical, options.derived or ()):
            found.append(each)
    return found


def with_derived(records: Records, options: ReadOptions, names: Collection[str]) -> Records:
    """Those of the derived columns that are named, in the order in which they are defined."""
    for name, text in (options.derived or {}).items():
        if name not in names or not records.count:
            continue
        expression = Expression(text)
        for own in expression.names:
            if records.codes(own) is None:
                raise unreadable(
                    "unknown_name",
                    f'{records.source} has no column "{own}" for "{name}" (it has: '
                    f"{listing(records.names)}).",
                    f"Correct {options.setting('derived')}.",
                )
        found = expression.evaluate({own: records.numbers(own) for own in expression.names})
        values = np.broadcast_to(np.asarray(found, float), records.count)
        own_name = records.name(name) or name
        records = replace(
            records,
            names=list(dict.fromkeys([*records.names, own_name])),
            columns=records.columns | {own_name: np.where(np.isfinite(values), values, np.nan)},
        )
    return records
