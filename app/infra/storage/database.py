"""Connections and transactions, alike on SQLite and Postgres."""

import logging
import math
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from app.core.refusals import Unavailable
from app.infra.settings import Settings
from app.infra.storage.footprint import Unweighed

log = logging.getLogger("app.storage.database")

_OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
_UNSTEADY_SECONDS = 3


class Database(Unweighed):
    """A pool of connections to SQLite or Postgres. An outage raises `Unavailable` (a 503)."""

    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url, settings)
        self.clock: sa.ColumnElement[float] = sa.literal_column(
            "((julianday('now') - 2440587.5) * 86400.0)"
            if self.is_sqlite
            else "date_part('epoch', statement_timestamp())",
            sa.Double,
        )
        """An SQL expression for the database's time, in seconds since 1970. Leases use it, since
        the workers' own clocks may differ.
        """
        self._lost_at = -math.inf
        sa.event.listen(self.engine, "invalidate", self._note_loss)

    @property
    def is_steady(self) -> bool:
        """False for three seconds after this process has lost the database or a connection."""
        return time.monotonic() - self._lost_at > _UNSTEADY_SECONDS

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A connection in autocommit mode: each statement is its own transaction."""
        with self._outages_as_unavailable(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A connection in a transaction, which commits unless the block raises."""
        with self.reading() as connection:
            # A deferred SQLite transaction that reads first fails at once if another has written.
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
            yield connection
            connection.commit()

    def advisory_lock(self, connection: sa.Connection, name: str) -> None:
        """Take the Postgres lock called `name`, and hold it until the transaction ends.

        On SQLite it does nothing, since only one transaction can write at a time.
        """
        if not self.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))

    def is_up(self) -> bool:
        with suppress(Unavailable), self.reading() as connection:
            return connection.scalar(sa.select(1)) == 1
        return False

    def close(self) -> None:
        self.engine.dispose()

    def _note_loss(self, *_: Any) -> None:
        self._lost_at = time.monotonic()

    @contextmanager
    def _outages_as_unavailable(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.SQLAlchemyError as error:
            if not (isinstance(error, _OUTAGES) or getattr(error, "connection_invalidated", False)):
                raise
            self._note_loss()
            log.warning("database unavailable", extra={"cause": cause_of(error)})
            raise Unavailable("The database does not answer. Try again shortly.") from error


def dialect_insert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT in the connection's SQL dialect, which supports `ON CONFLICT`."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def cause_of(error: sa.exc.SQLAlchemyError) -> str:
    """The first line of the driver's error message. Later lines may quote a tenant's data."""
    return str(getattr(error, "orig", error)).partition("\n")[0]


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        try:
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise Unavailable(f"Cannot make {settings.data_dir}: {error.strerror}.") from error
        return sa.URL.create("sqlite", database=str(settings.data_dir / "creditloss.db"))
    url = sa.make_url(settings.database_url)
    return (
        url.set(drivername="postgresql+psycopg") if url.drivername.startswith("postgres") else url
    )


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        pool_size=16,
        max_overflow=-1,
        connect_args={"timeout": 30},
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        connection.execute("PRAGMA foreign_keys = ON")
        # Debian's SQLite would overwrite a cancelled simulation's parts, locked for seconds.
        connection.execute("PRAGMA secure_delete = FAST")

    return engine


def _postgres_engine(url: sa.URL, settings: Settings) -> sa.Engine:
    engine = sa.create_engine(
        url,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        pool_size=10,
        max_overflow=10,
        pool_timeout=5,
        pool_pre_ping=True,
        connect_args={"connect_timeout": 2, "tcp_user_timeout": 10_000, "keepalives_idle": 10},
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A process frozen inside a transaction must not hold its locks for longer than a lease.
        milliseconds = round(settings.lease_seconds * 1000)
        connection.execute(f"SET idle_in_transaction_session_timeout = {milliseconds}")
        connection.commit()

    return engine
