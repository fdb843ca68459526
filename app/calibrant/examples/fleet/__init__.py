"""An approximate-dynamic-programming model of a truckload fleet. See README.md."""

from .metrics import METRICS
from .model import FleetModel
from .parameters import Parameters

__all__ = ["METRICS", "FleetModel", "Parameters"]
