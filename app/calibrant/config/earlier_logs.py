"""Logs of runs that were made by hand, read as the campaign's model's output would be."""

from pathlib import Path
from typing import Any

import numpy as np

from calibrant.errors import InvalidInput, under
from calibrant.readers.log import read_log
from calibrant.readers.records import canonical
from calibrant.spec.campaign import CampaignSpec, EarlierLog
from calibrant.spec.earlier_runs import EarlierRun
from calibrant.spec.model import Model, Output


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
    columns = {metric: target.column or metric for metric, target in spec.targets.items()}
    output = _reading(spec).model_copy(update={"metrics": tuple(dict.fromkeys(columns.values()))})
    read = read_log(Path(log.file), output)
    found = {canonical(name): values for name, values in read.metrics.items()}
    table = np.column_stack([found[canonical(column)] for column in columns.values()])
    table = table[-1:] if spec.continuation == "none" else table
    rows = [dict(zip(columns, row, strict=True)) for row in table.tolist()]
    return EarlierRun(parameters=log.parameters, rows=rows, seed=log.seed, source=log.file)


def _reading(spec: CampaignSpec) -> Output:
    """The model's own settings, if it has one output. Otherwise a log holds every metric."""
    model = spec.model
    if not isinstance(model, Model) or len(model.output) > 1 or model.output[0].is_glob:
        return Output(file="log")
    (output,) = model.outputs
    instructions = output.instructions and str(Path(model.directory or ".", output.instructions))
    return output.model_copy(update={"instructions": instructions})
