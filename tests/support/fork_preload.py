"""What the fork server loads, so that the commands forked from it need not."""

import gc
from importlib import import_module

from calibrant.cli.commands import COMMANDS

gc.disable()
for _name in (
    "alembic.command",
    *(f"calibrant.cli.commands.{place.partition('.')[0]}" for place, _ in COMMANDS.values()),
    "calibrant.dashboard.app",
    "calibrant_workers.worker",
    "calibrant_workers.tasks.decide",
    "celery.apps.worker",
    "kombu.transport.redis",
    "psycopg",
    "sqlalchemy.dialects.postgresql",
    "tests.support.forked_cli",
    "uvicorn",
):
    import_module(_name)
gc.freeze()  # or each fork's collections would copy every page
gc.enable()
