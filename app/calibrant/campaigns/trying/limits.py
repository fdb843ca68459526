"""Where each metric of one log is heading."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant.engine.single_run import Heading, heading
from calibrant.errors import InvalidInput
from calibrant.files.log import Log, read_log
from calibrant.spec.output import Output
from calibrant.spec.search import BURN_IN, FEWEST_FITTED

_HUGE = 1e100


@dataclass(frozen=True)
class Limits:
    log: Log
    burn_in: int
    headings: dict[str, Heading]
    warnings: list[str]


def limits_of(path: Path, settings: dict[str, object], burn_in: int | None = None) -> Limits:
    """`settings` are an output's keys. Errors name the command line's options for them."""
    log = _read(path, settings)
    burn_in = _usual_burn_in(log) if burn_in is None else burn_in
    headings, warnings = {}, list(log.warnings)
    with threadpool_limits(1):
        for name, trace in log.metrics.items():
            present = np.isfinite(trace)
            if (found := heading(trace, burn_in)) is None:
                warnings.append(f'"{name}" has fewer than {FEWEST_FITTED} values, and is left out.')
                continue
            headings[name] = found
            if missing := np.count_nonzero(~present):
                warnings.append(f'"{name}" is missing in {missing} of {len(trace)} iterations.')
            if (largest := np.abs(trace[present]).max()) > _HUGE:
                warnings.append(f'"{name}" reaches {largest:g}. The model may have diverged.')
    if not headings:
        need = f"at least {FEWEST_FITTED} values of a metric are needed to see where it is heading"
        raise InvalidInput(f"{path} has {log.iterations} iterations, and {need}.")
    return Limits(log, burn_in, headings, warnings)


def starting_point(path: Path) -> tuple[Log, dict[str, tuple[float, float]]]:
    """The mean and standard deviation of each metric's limit, or its last value in a short log."""
    log, aims = _read(path, {}), {}
    with threadpool_limits(1):
        for name, trace in log.metrics.items():
            if found := heading(trace, _usual_burn_in(log)):
                aims[name] = found.mean, found.sd
            elif (values := trace[np.isfinite(trace)]).size:
                aims[name] = float(values[-1]), 0.0
    if not aims:
        raise InvalidInput(f"{path} has no metric with a value. Give a longer sample.")
    return log, aims


def _read(path: Path, settings: dict[str, object]) -> Log:
    try:
        return read_log(path, Output.parse({"file": "log", **settings}))
    except InvalidInput as error:
        raise InvalidInput(
            re.sub(r"(?<=\s)model\.(columns|decimal|iteration_column)", _as_option, str(error))
        ) from None


def _usual_burn_in(log: Log) -> int:
    return min(BURN_IN, log.iterations * 2 // 5)


def _as_option(key: re.Match[str]) -> str:
    return "--" + key[1].replace("_", "-")
