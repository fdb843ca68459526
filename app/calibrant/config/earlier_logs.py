"""Logs of runs that were made by hand, read as the campaign's model's output would be."""

from pathlib import Path
from typing import Any

import numpy as np

from calibrant.errors import InvalidInput, under
from calibrant.model_io.output import parser_of
from calibrant.readers.log import read_log
from calibrant.readers.records import canonical, listing
from calibrant.readers.series_records import series_column
from calibrant.readers.source import Source
from calibrant.spec.campaign import CampaignSpec, EarlierLog
from calibrant.spec.earlier_runs import EarlierRun
from calibrant.spec.model import Model, Output
from calibrant.spec.series import Array


def read_earlier_logs(spec: CampaignSpec) -> list[EarlierRun]:
    logs = spec.start_from.logs if spec.start_from else None
    try:
        return [_read(spec, log) for log in logs or ()]
    except InvalidInput as error:
        raise under("start_from.logs", error) from None


def with_logs_read(data: dict[str, Any]) -> dict[str, Any]:
    """A campaign for a server, which takes rows and opens no files of the sender's."""
    start = data.get("start_from")
    if not isinstance(start, dict) or "logs" not in start:
        return data
    runs = [run.to_dict() for run in read_earlier_logs(CampaignSpec.parse(data))]
    return data | {"start_from": {k: v for k, v in start.items() if k != "logs"} | {"runs": runs}}


def _read(spec: CampaignSpec, log: EarlierLog) -> EarlierRun:
    outputs, path = spec.outputs, Path(log.file)
    if outputs.series:
        table = _with_series(spec, path)
    else:
        columns = outputs.columns.values()
        output = _reading(spec).model_copy(update={"metrics": (*dict.fromkeys(columns),)})
        read = read_log(path, output, one_record=spec.continuation == "none")
        found = {canonical(name): values for name, values in read.metrics.items()}
        table = np.column_stack([found[canonical(column)] for column in columns])
    rows = list(map(outputs.plain, table[-1:] if spec.continuation == "none" else table))
    return EarlierRun(parameters=log.parameters, rows=rows, seed=log.seed, source=log.file)


def _with_series(spec: CampaignSpec, path: Path) -> Array:
    outputs, once = spec.outputs, spec.continuation == "none"
    parser = parser_of(outputs, _reading(spec).model_copy(update={"metrics": None}), Path(), once)
    records = parser.read(Source.of_file(path))
    columns = []
    for name, column in outputs.columns.items():
        series = outputs.series.get(name)
        if (values := records.column(column if series is None else series_column(name))) is None:
            raise InvalidInput(f'{path} has no "{column}" (it has: {listing(records.names)}).')
        if series is not None and (lack := series.lack(values.max(axis=0), name)):
            raise InvalidInput(f"{path} has {lack}")
        columns.append(values)
    return np.column_stack(columns)


def _reading(spec: CampaignSpec) -> Output:
    """The model's own settings, if it has one output. Otherwise a log holds every metric."""
    model = spec.model
    if not isinstance(model, Model) or len(model.output) > 1:
        return Output(file="log")
    (output,) = model.outputs
    if output.is_glob and not output.join:
        return Output(file="log", missing=output.missing)
    instructions = output.instructions and str(Path(model.directory or ".", output.instructions))
    return output.model_copy(update={"instructions": instructions})
