"""The mathematics: arrays in, arrays out, with no files, clock, database or web."""

from calibrant.engine.expected_gain import log_expected_gain

__all__ = ["log_expected_gain"]
