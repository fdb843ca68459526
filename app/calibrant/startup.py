"""What each of Calibrant's own processes does first."""

import gc

_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def collect_garbage_less_often() -> None:
    """At Python's own threshold, a fifth of start-up goes to searching fresh imports for cycles."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
