"""The HTTP API: a thin way in to the use cases."""
