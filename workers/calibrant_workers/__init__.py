"""The Celery app, its tasks, and the launchers that start models."""
