"""What the tasks do. Each is short, safe to repeat, and never waits for a model."""
