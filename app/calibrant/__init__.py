"""Calibrant calibrates slow, noisy, still-converging simulators by the knowledge gradient."""

from importlib import import_module
from typing import TYPE_CHECKING

from calibrant.errors import CalibrantError, InvalidInput

if TYPE_CHECKING:
    from calibrant.calibration import Batch, Best, Calibration, Metric

__all__ = ["Batch", "Best", "CalibrantError", "Calibration", "InvalidInput", "Metric"]


def __getattr__(name: str) -> object:
    # SciPy takes most of a second to load, which `calibrant --help` should not pay.
    if name in __all__:
        return getattr(import_module("calibrant.calibration"), name)
    raise AttributeError(f"module 'calibrant' has no attribute {name!r}")
