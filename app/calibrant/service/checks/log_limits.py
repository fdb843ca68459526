"""Where each metric of one log is heading."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant.engine.single_run import LimitEstimate, estimate_limits
from calibrant.errors import InvalidInput, with_cures
from calibrant.readers.log import Log, read_log
from calibrant.readers.records import shown
from calibrant.spec.model import Output, as_toml
from calibrant.spec.search import BURN_IN, FEWEST_FITTED

_HUGE = 1e100
_CURES = {"ambiguous_number": 'Set --decimal to "," or ".".'}


class _CommandOptions(Output):
    def setting(self, key: str, value: object = None) -> str:
        option = f"--{key.replace('_', '-')}"
        if isinstance(value, dict):
            words = [f"{name}={shown(cell)}" for name, cell in value.items()]
        elif isinstance(value, list):
            words = [",".join(map(as_toml, value)) or "none"]
        else:
            words = [value if isinstance(value, str) else as_toml(value)] * (value is not None)
        return " ".join([option, *map(shlex.quote, words)])


@dataclass(frozen=True)
class LogLimits:
    log: Log
    burn_in: int
    estimates: dict[str, LimitEstimate]
    warnings: list[str]


def read(path: Path, settings: Mapping[str, object]) -> Log:
    """`settings` are an output's keys. Errors name the command line's options for them."""
    try:
        return read_log(path, _CommandOptions.parse({"file": "log", **settings}))
    except InvalidInput as error:
        raise with_cures(error, _CURES) from None


def limits_of(
    path: Path, log: Log, burn_in: int | None = None, progress: Callable[[int], None] | None = None
) -> LogLimits:
    """`progress` is told how many metrics are done."""
    burn_in = _usual_burn_in(log) if burn_in is None else burn_in
    with threadpool_limits(1):
        found = estimate_limits(log.metrics, burn_in, progress)
    estimates, warnings = {}, []
    for name, trace in log.metrics.items():
        if (estimate := found[name]) is None:
            warnings.append(f'"{name}" has fewer than {FEWEST_FITTED} values, and is left out.')
            continue
        estimates[name] = estimate
        if missing := np.count_nonzero(np.isnan(trace)):
            warnings.append(f'"{name}" is missing in {missing} of {len(trace)} iterations.')
        if (largest := max(np.nanmax(trace), -np.nanmin(trace))) > _HUGE:
            warnings.append(f'"{name}" reaches {largest:g}. The model may have diverged.')
    if not estimates:
        need = f"at least {FEWEST_FITTED} values of a metric are needed to see where it is heading"
        raise InvalidInput(f"{path} has {log.iterations} iterations, and {need}.")
    return LogLimits(log, burn_in, estimates, warnings)


def starting_point(path: Path) -> tuple[Log, dict[str, tuple[float, float]]]:
    """The mean and standard deviation of each metric's limit, or its last value in a short log."""
    log, aims = read(path, {}), {}
    with threadpool_limits(1):
        estimates = estimate_limits(log.metrics, _usual_burn_in(log))
    for name, trace in log.metrics.items():
        if found := estimates[name]:
            aims[name] = found.mean, found.sd
        elif (values := trace[np.isfinite(trace)]).size:
            aims[name] = float(values[-1]), 0.0
    if not aims:
        raise InvalidInput(f"{path} has no metric with a value. Give a longer sample.")
    return log, aims


def _usual_burn_in(log: Log) -> int:
    return min(BURN_IN, log.iterations * 2 // 5)
