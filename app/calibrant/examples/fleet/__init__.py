"""An approximate-dynamic-programming model of a truckload fleet. See README.md."""

from .model import METRICS, FleetModel
from .parameters import Parameters

__all__ = ["METRICS", "FleetModel", "Parameters"]
