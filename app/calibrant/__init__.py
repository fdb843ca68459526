"""Calibrant calibrates slow, noisy, still-converging simulators by the knowledge gradient.

The public names are those in `__all__` here, and in `calibrant.client`, `calibrant.schemas` (or
`shapes`), `calibrant.engine` and `calibrant.examples.fleet`. Any other module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from calibrant.errors import CalibrantError, Conflict, Denied, InvalidInput, NotFound, Unavailable

if TYPE_CHECKING:
    from calibrant.calibration.core import Calibration
    from calibrant.spec.batch import Batch

__all__ = [
    "Batch",
    "CalibrantError",
    "Calibration",
    "Conflict",
    "Denied",
    "InvalidInput",
    "NotFound",
    "Unavailable",
]

# SciPy takes most of a second to load, which `calibrant --help` should not pay.
_LOADED_LATE = {"Batch": "calibrant.spec.batch", "Calibration": "calibrant.calibration.core"}


def __getattr__(name: str) -> object:
    if name in _LOADED_LATE:
        return getattr(import_module(_LOADED_LATE[name]), name)
    raise AttributeError(f"module 'calibrant' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
