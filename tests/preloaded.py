"""What the fork server loads, so that the commands forked from it need not."""

import gc
from importlib import import_module

gc.disable()
for _name in (
    "alembic.command",
    "calibrant.cli.local_client",
    "calibrant.cli.remote_client",
    "calibrant.cli.serving",
    "calibrant.dashboard.app",
    "calibrant_workers.embedded",
    "calibrant_workers.thinking",
    "celery.apps.worker",
    "kombu.transport.redis",
    "psycopg",
    "sqlalchemy.dialects.postgresql",
    "tests.forking",
    "uvicorn",
):
    import_module(_name)
gc.freeze()  # or each fork's collections would copy every page
gc.enable()
