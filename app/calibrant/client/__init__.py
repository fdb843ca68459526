"""A client for a Calibrant server. It waits out restarts, and repeats only what is safe to."""

from calibrant.client.client import Client

__all__ = ["Client"]
