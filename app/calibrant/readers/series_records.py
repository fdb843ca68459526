"""An output that holds series, as one record an iteration.

A series is *long*, with a row for each key, or *wide*, with a column for each key.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise

import numpy as np

from calibrant.errors import InvalidInput, with_cures
from calibrant.readers.column_names import COUNTER_NAMES, is_clock
from calibrant.readers.records import Column, Keyed, Others, Records, UnreadableOutput, canonical
from calibrant.readers.reduction import reduced, reduction_of
from calibrant.spec.model import Output, Reduction
from calibrant.spec.series import UNWRITTEN
from calibrant.spec.targets import Target

Wanted = Mapping[str, tuple[str, Target | None]]  # by name: its column, and a series' target


def long_series(rows: Records, wanted: Wanted) -> dict[str, tuple[str, Target]]:
    return {
        name: (column, target)
        for name, (column, target) in wanted.items()
        if target is not None and target.key and all(map(rows.name, (column, *target.key)))
    }


def series_records(
    rows: Records, wanted: Wanted, output: Output, one_record: bool, finished: bool
) -> Records | None:
    """Each series is a column under its target's name, (records, keys). None if it has none."""
    series = {name: (c, target) for name, (c, target) in wanted.items() if target is not None}
    long = long_series(rows, wanted)
    wide = {} if long else wide_columns(rows, series)
    if not (long or wide):
        return None
    keys = {n: keys_of(rows, target.key or ()) for n, (_, target) in long.items()}
    taken = [name for c, t in wanted.values() for name in (c, *((t.key or ()) if t else ()))]
    counter = _counter(rows, output, taken, any_clock=bool(output.reduce and long))
    spans = [slice(n, n + 1) for n in range(rows.count)]
    if long:
        finest = max(keys.values(), key=lambda own: len(set(own)))
        spans = _spans(finest, rows, counter, one_record, bool(output.reduce))
    columns: dict[str, Column] = {}
    for name, (column, target) in series.items():
        if name in long:
            values, how = rows.numbers(column), reduction_of(column, output)
            parts = [_of_rows(keys[name][s], values[s], len(long) > 1, how) for s in spans]
        elif name in wide:
            table = np.column_stack([rows.numbers(own) for own in wide[name]])
            parts = [(list(wide[name].values()), row) for row in table]
        else:
            continue
        try:
            paired = [target.series.paired(*part) for part in parts]
        except InvalidInput as error:
            raise _in_file(rows, error, output) from None
        columns[series_column(name)] = np.reshape(paired, (len(spans), len(target.series)))
    # A model that is running, or that was cut off, may have written part of an iteration.
    is_whole = np.all([(each != UNWRITTEN).all(axis=1) for each in columns.values()], axis=0)
    kept = is_whole if is_whole.any() or not finished else ~is_whole
    if (counts := rows.column(counter or "")) is not None and finished:
        # Only one that is written again may be skipped.
        steps = counts[[span.start for span in spans]]
        kept = is_whole | ~np.isin(steps, steps[is_whole])
    kept[-1:] = finished or (kept[-1:].all() and not (long and output.reduce))
    starts = np.array([span.start for span in spans], np.intp)
    scalars = [c for c, target in wanted.values() if target is None]
    for column in (*scalars, *filter(None, [counter])):
        if (own := rows.name(column)) and spans:
            how = (column in scalars and reduction_of(column, output)) or "last"
            columns[own] = reduced(rows.numbers(column), starts, how)
    names = [name for name in (counter and rows.name(counter), *rows.names) if name]
    found = rows.take(starts[kept])
    if finished and not kept.all():
        found = found.noting(
            f"In {rows.source}, the rows from {rows.place(int(starts[np.argmin(kept)]))} on lack "
            "some keys, and are skipped as an iteration that was cut off."
        )
    columns = {name: values[kept] for name, values in columns.items()}
    used = {*columns, *(own for each in wide.values() for own in each)}
    spare = {name: values for name, values in rows.columns.items() if name not in used}
    if long:
        along = _along_keys(rows, spare, long, keys, list(compress(spans, kept)), output)
        others = Others({}, along)
    else:
        others = Others({name: values[kept] for name, values in spare.items()}, {})
    names = list(dict.fromkeys(names))
    return replace(found, names=names, columns=columns, labels={}, lines_used=0, others=others)


def _along_keys(
    rows: Records,
    spare: Mapping[str, Column],
    long: Mapping[str, tuple[str, Target]],
    keys: Mapping[str, list[str]],
    spans: list[slice],
    output: Output,
) -> dict[str, Keyed]:
    """Each spare column along its own target's key, or else along the first target's."""

    def at(name: str, target: str, record: int) -> tuple[list[str], Column]:
        span, how = spans[record], reduction_of(name, output)
        return _of_rows(keys[target][span], spare[name][span], len(long) > 1, how)

    owners = {rows.name(column): name for name, (column, _) in long.items()}
    sizes = {n: max((len(set(keys[n][span])) for span in spans[:2]), default=0) for n in long}
    key_columns = {rows.name(key) for _, target in long.values() for key in target.key or ()}
    found = {}
    for name in spare:
        target = long[owner := owners.get(name, next(iter(long)))][1]
        is_stored = name in owners and not target.interpolate and sizes[owner] <= len(target.series)
        if not is_stored and name not in key_columns:
            found[name] = Keyed(target.key or (), sizes[owner], partial(at, name, owner))
    return found


def keys_of(rows: Records, names: Sequence[str]) -> list[str]:
    columns = []
    for name in map(rows.name, names):
        texts = rows.keys.get(name or "")
        numbers = () if texts is not None else rows.numbers(name or "").tolist()
        columns.append([f"{v:.15g}" for v in numbers] if texts is None else texts.tolist())
    return columns[0] if len(columns) == 1 else list(map("/".join, zip(*columns, strict=True)))


def _in_file(rows: Records, error: InvalidInput, output: Output) -> UnreadableOutput:
    settings = f"{output.setting('where')} or {output.setting('reduce')}"
    cure = f"Add the column that tells such rows apart to the target's key, or set {settings}."
    error = with_cures(error, {"duplicate_key": cure})
    return UnreadableOutput.of(*error.faults, text=f"In {rows.source}, {error}")


def series_column(name: str) -> str:
    """Two series may share one column of a file, with different keys."""
    return f"{name} (a series)"


def wide_columns(
    rows: Records, series: Mapping[str, tuple[str, Target]]
) -> dict[str, dict[str, str]]:
    """For each series, the key of each of its columns: flow.A1, flow_A1, flow[A1] or just A1."""
    found, spellings = {}, {own.strip().casefold(): own for own in rows.names}
    for name, (column, target) in series.items():
        if target.by_name:
            named = ((spellings.get(label.casefold()), label) for label in target.series.labels)
            if own_keys := {own: label for own, label in named if own}:
                found[name] = own_keys
            continue
        form = re.compile(rf"{re.escape(column)}(?:[._:/ -]+(.+)|\s*[\[(](.+)[\])])", re.I | re.S)
        matches = {own: form.fullmatch(own.strip()) for own in rows.names}
        prefixed = {own: each[1] or each[2] for own, each in matches.items() if each}
        for keys in (prefixed, {own: own for own in rows.names if own}):
            try:
                paired = target.series.paired(
                    list(keys.values()), np.arange(len(keys), dtype=float)
                )
            except InvalidInput as error:
                raise UnreadableOutput.of(
                    *error.faults, text=f"In {rows.source}, {error}"
                ) from None
            if used := set(np.concatenate([np.floor(paired), np.ceil(paired)])) - {UNWRITTEN}:
                names = list(keys)
                if not (target.interpolate and keys is prefixed):
                    names = [names[int(index)] for index in sorted(used)]
                found[name] = {own: keys[own] for own in names}
                break
    return found


def _of_rows(
    keys: list[str], values: Column, shares_rows: bool, how: Reduction | None
) -> tuple[list[str], Column]:
    """Beside a series with finer keys, one value may be written in each of that one's rows."""
    if how is not None:
        distinct, groups = np.unique(keys, return_inverse=True)
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(len(distinct)))
        return distinct.tolist(), reduced(values[order], starts, how)
    if shares_rows and len(set(keys)) < len(keys):
        pairs = dict.fromkeys(zip(keys, np.nan_to_num(values, nan=np.inf).tolist(), strict=True))
        return [key for key, _ in pairs], np.array([value for _, value in pairs])
    return keys, values


def _counter(rows: Records, output: Output, taken: Sequence[str], any_clock: bool) -> str | None:
    if output.iteration_column is not None:
        return output.iteration_column or None
    names = [*COUNTER_NAMES, *filter(is_clock, rows.names if any_clock else ())]
    used = set(map(canonical, taken))
    return next((n for n in names if rows.column(n) is not None and canonical(n) not in used), None)


def _spans(
    keys: list[str], rows: Records, counter: str | None, one_record: bool, reduces: bool
) -> list[slice]:
    """An iteration's rows end where the counter moves, or where the first key comes again."""
    if reduces and one_record:
        return [slice(0, len(keys))] if keys else []
    codes = rows.codes(counter) if counter else None
    counts = [0.0] * len(keys) if codes is None else np.nan_to_num(codes, nan=np.inf).tolist()
    if len(set(counts)) == len(counts) > 1 and len(set(keys)) == len(keys):
        counts = [0.0] * len(keys)  # it counts rows, such as the time steps of one result
    starts = [0]
    for row in range(1, len(keys)):
        again = keys[row] == keys[starts[-1]] and not (one_record or reduces)
        if again or counts[row] != counts[row - 1]:
            starts.append(row)
    return [slice(*ends) for ends in pairwise([*starts, len(keys)])] if keys else []
