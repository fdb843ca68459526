"""The scheduler: the sweep, over and over."""

import logging
import math
import time

from calibrant.campaigns.scheduling.sweep import report_sweep, sweep
from calibrant.campaigns.service import Service
from calibrant.errors import Unavailable

log = logging.getLogger(__name__)

_LONGEST_RETRY_SECONDS = 5
_REPORTS_IN_A_SILENCE = 5


def run_scheduler(service: Service) -> None:
    """Sweep until the service is stopping, waiting out any outage of the database or the broker."""
    pause, reported_at = 0.0, -math.inf
    report_gap = service.settings.silence_seconds / _REPORTS_IN_A_SILENCE
    while not service.stopping.wait(pause):
        try:
            wanted = sweep(service)
            if time.monotonic() - reported_at >= report_gap:
                report_sweep(service, wanted)
                reported_at = time.monotonic()
            pause = wanted
        except Unavailable as error:
            log.warning("%s Trying again.", error)
            pause = min(max(2 * pause, 0.5), _LONGEST_RETRY_SECONDS)
        except Exception:  # in a thread of `serve`, nothing would start it again
            log.exception("The sweep failed.")
            pause = _LONGEST_RETRY_SECONDS
