"""How a file was read, in a few lines for a person to check."""

from collections.abc import Sequence
from itertools import islice

from calibrant.readers.records import Records, listing, shown
from calibrant.spec.model import ReadOptions

_MOST_SHOWN = 10  # columns


def columns_and_ends(records: Records, metrics: Sequence[str]) -> list[str]:
    lines = [f"Columns: {listing(records.names)}."]
    if texts := [name for name in records.labels if name not in records.keys]:
        lines.append(f"Ignored, because they hold text: {listing(texts)}.")
    if records.count:
        lines.append(f"First row, {_row(records, 0, metrics)}")
    if records.count > 1:
        lines.append(f"Last row, {_row(records, -1, metrics)}")
    return lines


def counting(counter: str | None, options: ReadOptions) -> str:
    how = f'"{counter}" counts the iterations' if counter else "The iterations are counted in order"
    return f"{how}; {options.setting('iteration_column')} changes that."


def _row(records: Records, row: int, metrics: Sequence[str]) -> str:
    asked = list(filter(None, map(records.name, metrics)))
    kept = (name for name in (*asked, *records.names) if records.codes(name) is not None)
    chosen = set(list(dict.fromkeys(islice(kept, 2 * _MOST_SHOWN)))[:_MOST_SHOWN])
    cells = [f"{n} = {shown(records.cell(n, row))}" for n in records.names if n in chosen]
    more = ", ..." * (len(cells) < sum(map(bool, records.names)))
    return f"{records.place(row)}: {', '.join(cells)}{more}"
