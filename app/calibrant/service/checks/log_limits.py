"""Where each metric of one log is heading."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant.engine.single_run import LimitEstimate, estimate_limit
from calibrant.errors import InvalidInput, with_cures
from calibrant.readers.log import Log, read_log
from calibrant.spec.model import Output
from calibrant.spec.search import BURN_IN, FEWEST_FITTED

_HUGE = 1e100
_CURES = {
    "ambiguous_number": 'Set --decimal to "," or ".".',
    "bad_counter": "Set --iteration-column to another column, or to false.",
    "duplicate_columns": "Give the columns distinct names in --columns.",
    "repeated_iterations": "Read the ones that count with a pattern, or set --iteration-column to "
    "false to take them all.",
    "wrong_cell_count": "Correct the line or --columns, or read the file with a pattern.",
}


@dataclass(frozen=True)
class LogLimits:
    log: Log
    burn_in: int
    estimates: dict[str, LimitEstimate]
    warnings: list[str]


def limits_of(path: Path, settings: dict[str, object], burn_in: int | None = None) -> LogLimits:
    """`settings` are an output's keys. Errors name the command line's options for them."""
    log = _read(path, settings)
    burn_in = _usual_burn_in(log) if burn_in is None else burn_in
    estimates, warnings = {}, list(log.warnings)
    with threadpool_limits(1):
        for name, trace in log.metrics.items():
            present = np.isfinite(trace)
            if (found := estimate_limit(trace, burn_in)) is None:
                warnings.append(f'"{name}" has fewer than {FEWEST_FITTED} values, and is left out.')
                continue
            estimates[name] = found
            if missing := np.count_nonzero(~present):
                warnings.append(f'"{name}" is missing in {missing} of {len(trace)} iterations.')
            if (largest := np.abs(trace[present]).max()) > _HUGE:
                warnings.append(f'"{name}" reaches {largest:g}. The model may have diverged.')
    if not estimates:
        need = f"at least {FEWEST_FITTED} values of a metric are needed to see where it is heading"
        raise InvalidInput(f"{path} has {log.iterations} iterations, and {need}.")
    return LogLimits(log, burn_in, estimates, warnings)


def starting_point(path: Path) -> tuple[Log, dict[str, tuple[float, float]]]:
    """The mean and standard deviation of each metric's limit, or its last value in a short log."""
    log, aims = _read(path, {}), {}
    with threadpool_limits(1):
        for name, trace in log.metrics.items():
            if found := estimate_limit(trace, _usual_burn_in(log)):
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
        raise with_cures(error, _CURES) from None


def _usual_burn_in(log: Log) -> int:
    return min(BURN_IN, log.iterations * 2 // 5)
