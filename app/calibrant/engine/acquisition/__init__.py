"""Which batch teaches the most."""
