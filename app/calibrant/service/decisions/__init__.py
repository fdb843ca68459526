"""Which campaigns need a decision, and making it."""
