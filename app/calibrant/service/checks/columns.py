"""Every column that a model wrote, whether or not a target names it."""

from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from calibrant.errors import InvalidInput
from calibrant.model_io.file_per_iteration import matching
from calibrant.model_io.iteration_numbers import Expected
from calibrant.readers.account import columns_and_ends
from calibrant.readers.parser import Parser
from calibrant.readers.records import Records, listing, shown
from calibrant.readers.source import Source
from calibrant.schemas.checks import CheckReading, OutputColumn
from calibrant.spec.model import Model, Output

MOST_COLUMNS = 500

_MOST_OUTPUTS = 50
_LONGEST_CELL = 60


class Written(BaseModel):
    columns: list[OutputColumn] = []
    readings: list[CheckReading] = []
    warnings: list[str] = []
    problems: list[str] = []  # one for each output that has no numbers


def written_by(model: Model, expected: Expected) -> Written:
    found = Written()
    for output in model.outputs[:_MOST_OUTPUTS]:
        source = output.file or str(output.stream)
        try:
            rows = _rows(model, output, expected)
        except (InvalidInput, OSError) as error:
            found.problems.append(str(error))
            continue
        account = [*rows.account, *columns_and_ends(rows, ())]
        found.readings.append(CheckReading(source=source, lines=account))
        found.warnings += [*rows.notes, *_row_count_warnings(model, output, expected, rows)]
        found.columns += _columns(source, rows)
    if len(found.columns) > MOST_COLUMNS:
        found.warnings.append(
            f"Only the first {MOST_COLUMNS} of {len(found.columns):,} columns are listed. A target "
            "can still name any of them."
        )
        del found.columns[MOST_COLUMNS:]
    return found


def _rows(model: Model, output: Output, expected: Expected) -> Records:
    path, folder = expected.path(output), expected.run_folder
    if output.file is not None:
        if not (paths := matching(folder, output.file)):
            names = sorted(entry.name for entry in folder.iterdir())
            there = f"The run's folder has: {listing(names)}." if names else ""
            raise InvalidInput(f"The model did not write {output.file}. {there}".strip())
        path = paths[0]
    every = output.model_copy(update={"metrics": None})
    parser = Parser(every, Path(model.directory or "."), None)
    rows = parser.rows(Source.of_file(path))
    with suppress(InvalidInput):  # a derived column's fault is reported once a target names it
        rows = parser.completed(rows)
    if not (rows.count and rows.columns):
        raise InvalidInput(
            f"No numbers were found in {output.file or output.stream}. If the model writes them "
            "to another file, name that file in model.output. If they are in lines of text, give "
            "the output a pattern."
        )
    return rows


def _columns(source: str, rows: Records) -> list[OutputColumn]:
    names = dict.fromkeys(filter(None, (*rows.names, *rows.columns)))
    return [
        OutputColumn(
            name=name,
            source=source,
            is_numeric=rows.column(name) is not None,
            rows=rows.count,
            first=shown(rows.cell(name, 0))[:_LONGEST_CELL],
            last=shown(rows.cell(name, -1))[:_LONGEST_CELL],
        )
        for name in names
        if rows.codes(name) is not None and name.isprintable()
    ]


def _row_count_warnings(
    model: Model, output: Output, expected: Expected, rows: Records
) -> list[str]:
    asked, source = expected.last_iteration, output.file or output.stream
    if model.continuation == "none" or output.is_glob or output.reduce:
        return []
    cure = 'If the model gives one result a run, set model.continuation = "none".'
    if rows.count < asked:
        return [f"{source} has one row, but {asked} iterations were asked for. {cure}"]
    if rows.count > asked + 2:
        return [
            f"{source} has {rows.count:,} rows, but {asked} iterations were asked for. {cure} "
            "That includes a model that writes a time series."
        ]
    return []
