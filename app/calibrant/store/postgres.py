"""Postgres, reached directly or through a pooler such as PgBouncer."""

import hashlib
import select
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sqlalchemy import URL, Engine, event
from sqlalchemy.exc import DisconnectionError
from sqlalchemy.pool import ConnectionPoolEntry

if TYPE_CHECKING:
    import psycopg

_TRUSTED_SECONDS = 1  # for which a connection that was last used needs no ping
# Keepalives hold a lock's idle connection open through a firewall, and find a dead server.
_CLIENT_PATIENCE = {"connect_timeout": 10, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
# The server's own find a dead client in a minute. By default its locks would last two hours.
_SERVER_PATIENCE = """
    SELECT set_config(name, wanted, false)
    FROM pg_settings JOIN (
        VALUES ('tcp_keepalives_idle', '30'), ('tcp_keepalives_interval', '10'),
               ('tcp_keepalives_count', '3'), ('tcp_user_timeout', '60000')
    ) AS ours (name, wanted) USING (name)
    WHERE source <> 'client'
"""
# A site's limits on transactions would end a lock under its holder. The first is from Postgres 17.
_NO_TIME_LIMIT = """
    SELECT set_config('transaction_timeout', '0', true)
    WHERE current_setting('transaction_timeout', true) IS NOT NULL;
    SET LOCAL idle_in_transaction_session_timeout = 0
"""


def connect_arguments(url: URL) -> dict[str, int]:
    return {name: value for name, value in _CLIENT_PATIENCE.items() if name not in url.query}


def configure(engine: Engine) -> None:
    event.listen(engine, "connect", _on_connect, insert=True)
    event.listen(engine, "checkout", _on_checkout)


@contextmanager
def lock(engine: Engine, name: str, wait: bool) -> Iterator[bool]:
    """Held by a transaction, since a pooler may give a session to another client between two."""
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], signed=True)
    take = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
    # At this level, and sent as plain text, it keeps no snapshot that would hold up a vacuum.
    with engine.connect().execution_options(isolation_level="READ COMMITTED") as connection:
        answer = connection.exec_driver_sql(f"SELECT {take}({key}); {_NO_TIME_LIMIT}").scalar()
        yield answer is not False
        connection.commit()


def _on_connect(connection: "psycopg.Connection[tuple[object, ...]]", _record: object) -> None:
    # A pooler greets its client with a process id of its own making.
    greeted_by = connection.info.backend_pid
    if connection.execute("SELECT pg_backend_pid()").fetchone() == (greeted_by,):
        connection.execute(_SERVER_PATIENCE)
    else:
        connection.prepare_threshold = None  # the next transaction may be in another session
    connection.commit()


def _on_checkout(
    connection: "psycopg.Connection[tuple[object, ...]]",
    record: ConnectionPoolEntry,
    _proxy: object,
) -> None:
    """Have the pool replace a dead connection. A ping at every use would double the round trips."""
    last_used, record.info["used"] = record.info.get("used", 0), time.monotonic()
    try:
        # A server that has stopped has said so, or closed the socket. A firewall says nothing.
        (waiting := select.poll()).register(connection.fileno(), select.POLLIN)
        if waiting.poll(0) or record.info["used"] - last_used > _TRUSTED_SECONDS:
            was, connection.autocommit = connection.autocommit, True
            connection.execute("", prepare=False)
            connection.autocommit = was
    except connection.Error as error:
        raise DisconnectionError from error
