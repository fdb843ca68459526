"""How a file was read, in a few lines for a person to check."""

from collections.abc import Sequence

from calibrant.readers.records import Records, listing, shown
from calibrant.spec.model import ReadOptions

_MOST_SHOWN = 10  # columns


def account_of(
    records: Records,
    options: ReadOptions,
    counter: str | None,
    metrics: Sequence[str] = (),
    one_record: bool = False,
) -> list[str]:
    lines = [*records.account, f"Columns: {listing(records.names)}."]
    if texts := [name for name in records.names if name in records.labels]:
        lines.append(f"Text, and so no metric: {listing(texts)}.")
    if records.count:
        lines.append(f"First row, {_row(records, 0, metrics)}")
    if records.count > 1:
        lines.append(f"Last row, {_row(records, -1, metrics)}")
    if records.count > 1 and not one_record:
        how = f'"{counter}" counts the iterations' if counter else "Each row is the next iteration"
        lines.append(f"{how}; {options.setting('iteration_column')} changes that.")
    return lines


def _row(records: Records, row: int, metrics: Sequence[str]) -> str:
    asked = set(map(records.name, metrics))
    names = [name for name in records.names if name and records.codes(name) is not None]
    names = sorted(names, key=lambda name: name not in asked)[:_MOST_SHOWN]
    cells = [
        f"{n} = {shown(records.cell(n, row))}" for n in dict.fromkeys(records.names) if n in names
    ]
    more = ", ..." * (len(cells) < sum(map(bool, records.names)))
    return f"{records.place(row)}: {', '.join(cells)}{more}"
