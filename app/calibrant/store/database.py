"""Connections, transactions and locks, alike on SQLite and Postgres."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import URL, Connection, create_engine, make_url
from sqlalchemy.exc import ArgumentError, DatabaseError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.orm import Session

from calibrant.errors import InvalidInput, Outage, Unavailable
from calibrant.settings import Settings
from calibrant.store import postgres, sqlite

# A thread that holds a lock needs a second connection, so the pool must outnumber the threads.
_POOL = {"pool_size": 12, "max_overflow": 40, "pool_use_lifo": True}
_URL_FORMS = "CALIBRANT_DATABASE_URL must be postgresql://user@host/name or sqlite:///path."


class Database:
    def __init__(self, url: str | URL) -> None:
        self.url = _understood(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self.engine = create_engine(
                self.url, connect_args={"timeout": sqlite.WAIT_SECONDS}, **_POOL
            )
            sqlite.configure(self.engine)
        else:
            patience = postgres.connect_arguments(self.url)
            self.engine = create_engine(self.url, connect_args=patience, **_POOL)
            postgres.configure(self.engine)
        self._writer = self.engine.execution_options(writes=True)
        # A read sees one moment on Postgres, as it does on SQLite.
        snapshot = {} if self.is_sqlite else {"isolation_level": "REPEATABLE READ"}
        self._reader = self.engine.execution_options(**snapshot)
        alone = {} if self.is_sqlite else {"isolation_level": "AUTOCOMMIT"}
        self._autocommit = self.engine.execution_options(**alone)

    @classmethod
    def at(cls, settings: Settings) -> "Database":
        """The database that the settings name, by default SQLite in the home folder."""
        home = settings.home_folder()
        return cls(settings.database_url or URL.create("sqlite", database=str(home / "state.db")))

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with self.explaining_outages(), Session(self._reader) as session:
            yield session

    @contextmanager
    def single_query(self) -> Iterator[Connection]:
        """For a single query, which on Postgres needs no transaction around it."""
        with self.explaining_outages(), self._autocommit.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction, committed when the block ends without an error."""
        session = Session(self._writer, expire_on_commit=False)
        with self.explaining_outages(), session, session.begin():
            yield session

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        """One transaction. SQLite alters a table by replacing it, so its keys are checked last."""
        with self.explaining_outages(), self._writer.connect() as connection:
            if self.is_sqlite:
                connection.detach()  # so that nothing else gets a connection without the keys
                connection.connection.cursor().execute("PRAGMA foreign_keys = OFF")
            with connection.begin():
                yield connection
                check = "PRAGMA foreign_key_check"
                if self.is_sqlite and (orphan := connection.exec_driver_sql(check).first()):
                    raise Unavailable(
                        f"The database was left as it was: a row of {orphan.table} refers to "
                        f"one of {orphan.parent} that is not there."
                    )

    @contextmanager
    def lock(self, name: str, wait: bool = False) -> Iterator[bool]:
        """Whether this caller holds `name`. It dies with its process, so it needs no lease."""
        with self.explaining_outages():
            locking = sqlite.lock if self.is_sqlite else postgres.lock
            with locking(self.engine, name, wait) as held:
                yield held

    @contextmanager
    def explaining_outages(self) -> Iterator[None]:
        try:
            yield
        except PoolTimeout as error:
            raise Unavailable("Every connection to the database is busy.") from error
        except DatabaseError as error:
            # SQLite raises the bare class for a file that is not a database.
            is_outage = isinstance(error, OperationalError) or error.connection_invalidated
            if not is_outage and type(error) is not DatabaseError:
                raise
            cause = str(error.orig).strip().partition("\n")[0]
            place = self.url.database if self.is_sqlite else self.url.set(query={})
            kind = Unavailable if self.is_sqlite else Outage
            raise kind(f"The database {place} cannot be used: {cause}") from error


def _understood(url: str | URL) -> URL:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        raise InvalidInput(_URL_FORMS) from None
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed.set(drivername="sqlite")
    raise InvalidInput(_URL_FORMS)
