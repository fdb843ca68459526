"""Ask and tell, in memory. Stored campaigns decide through this too."""

from calibrant.answers.verification import Verification
from calibrant.calibration.core import Calibration, StopReason
from calibrant.calibration.history import Outcome
from calibrant.calibration.units import Best, Metric
from calibrant.spec.batch import Batch

__all__ = ["Batch", "Best", "Calibration", "Metric", "Outcome", "StopReason", "Verification"]
