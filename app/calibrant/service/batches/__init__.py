"""A batch from its place in the queue to its end, whoever runs it."""
