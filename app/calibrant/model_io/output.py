"""The iterations that one attempt has written, gathered from all of the model's outputs."""

import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.model_io.file_per_iteration import matching, read_files
from calibrant.model_io.growing_file import read_file
from calibrant.model_io.iteration_numbers import Expected, OutputPart, found_before
from calibrant.model_io.other_outputs import OtherOutputs, add_scalars, add_series
from calibrant.readers.iteration_counter import Counter
from calibrant.readers.parser import Parser
from calibrant.readers.records import LONGEST_LINE, UnreadableOutput, canonical, listing
from calibrant.readers.reduction import reduction_of
from calibrant.readers.series_records import series_column
from calibrant.readers.source import Source
from calibrant.readers.text import wide_encoding
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Model, Output
from calibrant.spec.outputs import Outputs, Value, Values
from calibrant.spec.series import UNWRITTEN


@dataclass(frozen=True)
class OutputRows:
    """`counters` and `cursors` are plain data by output, to be stored and handed back."""

    rows: dict[int, Values]  # by iteration, then by metric; a metric not yet written is left out
    sources: dict[str, str]  # where each metric is to be found
    counters: dict[str, Any]
    cursors: dict[str, Any]
    notes: list[str]  # warnings
    accounts: list[tuple[str, list[str]]]  # each source, and how it was read
    advice: dict[str, str]  # by source, a setting that may explain a lack of rows
    others: OtherOutputs | None = None  # if they were asked for


def read_output(
    spec: CampaignSpec,
    expected: Expected,
    finished: bool,
    counters: Mapping[str, Any] | None = None,
    cursors: Mapping[str, Any] | None = None,
    with_others: bool = False,
) -> OutputRows:
    """`finished` means that the model exited 0. With `cursors`, only what is new is read."""

    def read(key: int, parser: Parser) -> OutputPart:
        known, cursor = (counters or {}).get(str(key)), (cursors or {}).get(str(key))
        reader = read_files if parser.output.is_glob else read_file
        try:
            return reader(parser, expected, known and Counter(**known), cursor, finished)
        except UnreadableOutput:
            raise
        except (InvalidInput, OSError) as error:
            raise UnreadableOutput(str(error)) from None

    every = [replace(parser, also=()) if with_others else parser for parser in parsers(spec)]
    found = {str(key): read(key, parser) for key, parser in enumerate(every)}
    rows: dict[int, Values] = {}
    sources = {}
    outputs = spec.outputs
    for (metric, column), parsed in zip(
        _columns(outputs).items(), _holders(spec, found), strict=True
    ):
        holders = _holding(spec, outputs, metric, column, parsed, settled=not cursors)
        sources[metric] = " and ".join(holder.source for holder in holders)
        for holder in holders:
            for number, row in holder.rows.items():
                if column in row:
                    own = rows.setdefault(number, {})
                    own[metric] = (
                        _with_keys_of(own[metric], row[column]) if metric in own else row[column]
                    )
    return OutputRows(
        rows,
        sources,
        {key: asdict(part.counter) for key, part in found.items() if part.counter},
        {key: part.cursor for key, part in found.items() if part.cursor},
        list(dict.fromkeys(note for part in found.values() for note in part.notes)),
        [(part.source, part.account) for part in found.values() if part.names],
        {part.source: part.advice for part in found.values() if part.advice},
        _others(every, list(found.values()), expected, read) if with_others else None,
    )


def _others(
    every: list[Parser],
    parts: list[OutputPart],
    expected: Expected,
    read: Callable[[int, Parser], OutputPart],
) -> OtherOutputs:
    def read_wider(key: int, names: list[str]) -> OutputPart | None:
        """More columns may change a guess at the layout, and then the rows would not match."""
        try:
            wider = read(key, replace(every[key], also=names))
        except UnreadableOutput:
            return None
        return wider if not every[key].with_series and wider.rows == parts[key].rows else None

    found = OtherOutputs(expected.last_iteration - expected.first_iteration + 1)
    for key, part in enumerate(parts):
        is_wanted = partial(_says_how_to_read, every[key].output)
        add_scalars(found, key, part, is_wanted, partial(read_wider, key))
    for key, part in enumerate(parts):
        add_series(found, key, part)
    return found


def _says_how_to_read(output: Output, column: str) -> bool:
    return not isinstance(output.reduce, dict) or reduction_of(column, output) is not None


def counters_after(parents: Mapping[str, Any]) -> dict[str, Any]:
    """For a warm run: whatever its parent wrote comes before its own first iteration."""
    return {key: asdict(Counter(**each).past_its_rows()) for key, each in parents.items()}


def parsers(spec: CampaignSpec) -> list[Parser]:
    model = model_of(spec)
    directory, once = Path(model.directory or "."), model.continuation == "none"
    outputs = spec.outputs
    return [
        parser_of(outputs, o, directory, once or (o.is_glob and not o.join)) for o in model.outputs
    ]


def parser_of(outputs: Outputs, output: Output, directory: Path, one_record: bool) -> Parser:
    names, columns = output.metrics or outputs.places, _columns(outputs)
    wanted = {
        n: (outputs.columns[n], outputs.targets[n] if n in outputs.series else None) for n in names
    }
    with_series = wanted if outputs.series.keys() & names else None
    usual: dict[str, list[float]] = {}
    for name in outputs.targets.keys() & names:
        observed = outputs.targets[name].series.observed
        usual.setdefault(outputs.columns[name], []).extend([observed.min(), observed.max()])
    return Parser(
        output,
        directory,
        [*dict.fromkeys(map(columns.__getitem__, names))],
        one_record,
        with_series,
        usual,
    )


def _columns(outputs: Outputs) -> dict[str, str]:
    """What each target and forecast is called in a parser's records."""
    return outputs.columns | {name: series_column(name) for name in outputs.series}


def output_files(model: Model, run_folder: Path) -> list[Path]:
    patterns = [output.file for output in model.output if output.file]
    return list(dict.fromkeys(path for file in patterns for path in matching(run_folder, file)))


def keep_earlier_output(model: Model, run_folder: Path, attempt_folder: Path, torn: bool) -> None:
    """Keep the output as an attempt finds it, to tell old rows from new and to read it again.

    `torn` says that the attempt before did not end well, and may have left half a line.
    """
    growing = {run_folder / o.file for o in model.output if o.file and not o.is_glob}
    for path in output_files(model, run_folder):
        if model.continuation == "resume" and path not in growing:
            continue
        kept = found_before(attempt_folder) / path.relative_to(run_folder)
        kept.parent.mkdir(parents=True, exist_ok=True)
        if model.continuation != "resume":
            path.replace(kept)
            continue
        if torn:
            _drop_torn_line(path)
        shutil.copy2(path, kept)


def model_of(spec: CampaignSpec) -> Model:
    assert isinstance(spec.model, Model)
    return spec.model


def _holders(spec: CampaignSpec, found: dict[str, OutputPart]) -> list[list[OutputPart]]:
    """The outputs that may hold each target: those that list it, or else any with no list."""
    pairs = list(zip(model_of(spec).output, found.values(), strict=True))
    open_to_all = [part for output, part in pairs if output.metrics is None]
    return [
        [part for output, part in pairs if metric in (output.metrics or ())] or open_to_all
        for metric in spec.outputs.places
    ]


def _with_keys_of(old: Value, new: Value) -> Value:
    """Of a series that several files share."""
    return np.where(new == UNWRITTEN, np.asarray(old), np.asarray(new))


def _holding(
    spec: CampaignSpec,
    outputs: Outputs,
    metric: str,
    column: str,
    candidates: list[OutputPart],
    settled: bool,
) -> list[OutputPart]:
    having = [part for part in candidates if column in part.columns]
    is_listed = any(metric in (output.metrics or ()) for output in model_of(spec).output)
    if having and is_listed and metric in outputs.series:
        return having
    if len(having) > 1:
        raise UnreadableOutput(
            f'{having[0].source} and {having[1].source} both have "{outputs.columns[metric]}". '
            f'Give the output to use metrics = ["{metric}"].'
        )
    # An output that is still empty may yet bring the column.
    if pending := having or [part for part in candidates if not (part.names and settled)]:
        return pending[:1]
    raise UnreadableOutput(_no_column(outputs, metric, column, candidates))


def _no_column(outputs: Outputs, metric: str, column: str, candidates: list[OutputPart]) -> str:
    sources = list(dict.fromkeys(part.source for part in candidates))
    names = list(dict.fromkeys(name for part in candidates for name in part.names))
    table = "targets" if metric in outputs.targets else "forecasts"
    cure = (
        f"Set {table}.{metric}.column. If the value is in a line of text, and not in a table, "
        "add an output with a pattern."
    )
    lacking = f'column "{column}"'
    if metric in outputs.series:
        key = outputs.targets[metric].key or ()
        wanted, present = [outputs.columns[metric], *key], set(map(canonical, names))
        absent = [f'"{name}"' for name in wanted if canonical(name) not in present]
        long = f"column {' or '.join(absent)}, nor a " if key and absent else ""
        lacking = f'{long}column for a key such as "{outputs.series[metric].labels[0]}"'
        cure = f"Set targets.{metric}.column and .key to the model's names."
    if names[:1] == ["column1"]:
        cure = "Name its columns in model.columns."
    has, it_has = ("has", "it has") if len(sources) == 1 else ("have", "they have")
    return f"{' and '.join(sources)} {has} no {lacking} ({it_has}: {listing(names)}). {cure}"


def _drop_torn_line(path: Path) -> None:
    """Or the model's next row would be joined to it. A document needs no line end."""
    source = Source.of_file(path)
    if source.is_compressed or wide_encoding(source.signature) or b"\0" in source.signature:
        return
    with path.open("rb") as file:
        file.seek(start := max(source.end - 2 * LONGEST_LINE, 0))
        data = file.read()
    whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    if whole < len(data) and not data.rstrip().endswith((b"}", b"]", b">", b"PAR1")):
        os.truncate(path, start + whole)
