"""Parquet. A field of a struct is named by its path, such as `stats.delay`."""

from typing import Any

import numpy as np

from calibrant.readers.arrays import MOST_ROWS, as_column
from calibrant.readers.collector import Collector
from calibrant.readers.extras import library
from calibrant.readers.records import Records, UnreadableOutput, Wanted
from calibrant.readers.row_filter import Cells
from calibrant.readers.source import Source
from calibrant.spec.keys import text_of
from calibrant.spec.model import FileOptions


def recognises(source: Source) -> bool:
    return source.signature.startswith(b"PAR1") and not source.signature[4:8].isalnum()


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    if not source.finished:
        return Records(source.name)  # its index is written last
    arrow = library("pyarrow", "parquet", source.name, "Parquet")
    parquet = library("pyarrow.parquet", "parquet", source.name, "Parquet")
    collector, count = Collector(source.name, wanted, options, "row"), 0
    try:
        with source.open() as stored:
            file = parquet.ParquetFile(stored)
            if file.metadata.num_rows > 4 * MOST_ROWS:
                raise UnreadableOutput(
                    f"{source.name} has over {4 * MOST_ROWS:,} rows, which is the limit."
                )
            names = _flat(arrow, file.schema_arrow.empty_table()).column_names
            needed = [name for name in names if collector.needs(name)]
            for batch in file.iter_batches(columns=needed, use_threads=False):
                table = _flat(arrow, arrow.Table.from_batches([batch]))
                block = {name: _cells(arrow, table[name]) for name in table.column_names}
                collector.add(np.arange(count, count := count + len(table)) + 1, block)
    except OverflowError:
        problem = f"{source.name} has a date or a time outside the years 1 to 9999."
        raise UnreadableOutput(f"{problem} Write it as a number.") from None
    except (OSError, arrow.ArrowException) as error:
        raise UnreadableOutput(f"{source.name} is not a valid Parquet file: {error}") from None
    return collector.records().telling("It is Parquet.")


def _flat(arrow: Any, table: Any) -> Any:
    while any(map(arrow.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _cells(arrow: Any, column: Any) -> Cells:
    kinds, kind = arrow.types, column.type
    if kinds.is_floating(kind) or kinds.is_integer(kind):
        return as_column(column.to_numpy())
    if kinds.is_timestamp(kind):
        column = column.cast(arrow.timestamp("us", kind.tz and "UTC"), safe=False)
    return ["" if value is None else text_of(value) for value in column.to_pylist()]
