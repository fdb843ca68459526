"""Another name for `calibrant.schemas`."""

from calibrant.schemas import *  # noqa: F403
from calibrant.schemas import __all__ as __all__
