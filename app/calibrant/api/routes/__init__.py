"""The routes. Each checks a role, calls a use case, and returns a shape."""
