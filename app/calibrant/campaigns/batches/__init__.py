"""A batch from its place in the queue to its landing, whoever runs it."""
