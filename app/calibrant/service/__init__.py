"""The use cases. Each is one transaction, and safe to repeat where a task calls it."""
