"""A client for a Calibrant server. It waits out restarts, and a repeated request does no harm."""

from calibrant.client.client import Client

__all__ = ["Client"]
