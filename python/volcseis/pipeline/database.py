"""An SQLite file with a version, whose errors name their cause."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from volcseis._errors import InputError, VolcseisError
from volcseis.io.results.rows import check_version

_WAIT_S = 120
_HEADER = ("application_id", "user_version")


class StorageError(VolcseisError):
    """The run cannot go on, since what it finds cannot be stored."""


class Database:
    """A connection that threads may share. It waits so many seconds for another's lock.

    With no path it is a scratch file, which the system removes however the process ends.
    """

    def __init__(self, path: Path | None, *, create: bool = True, wait: float = _WAIT_S) -> None:
        self._name = str(path or "a scratch file")
        self._lock = threading.RLock()
        # A reader also opens it for writing, since it may have to undo a killed run's journal.
        address = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}" if path else ""
        with self._explained_errors():
            self._connection = sqlite3.connect(
                address, wait, isolation_level=None, check_same_thread=False, uri=True
            )

    def set(self, *pragmas: str) -> None:
        with self._lock, self._explained_errors():
            for pragma in pragmas:
                self._connection.execute(f"PRAGMA {pragma}")

    def check_format(
        self, what: str, application_id: int, version: int, tables: str | None
    ) -> None:
        """Check that the file is of this kind and version. An empty one gets any tables given."""
        with self.transaction(write=tables is not None) as sql:
            found, own = (sql.execute(f"PRAGMA {name}").fetchone()[0] for name in _HEADER)
            if tables and not sql.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in tables.split(";"):
                    sql.execute(statement)
                for name, value in zip(_HEADER, (application_id, version), strict=True):
                    sql.execute(f"PRAGMA {name} = {value}")
            elif found != application_id:
                raise InputError(f"{self._name} holds no {what} written by volcseis")
            else:
                try:
                    check_version(own, version)
                except InputError as error:
                    raise InputError(f"{self._name}: {error}") from None

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """All that is done in the block is stored, or none of it."""
        with self._lock, self._explained_errors():
            self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            with self._connection:
                yield self._connection

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise InputError(f"{self._name} is damaged, or is not from volcseis") from None
            advice = {
                sqlite3.SQLITE_FULL: "; make room and run again, and nothing is lost",
                sqlite3.SQLITE_IOERR: "; if the disk is full, make room and run again",
                sqlite3.SQLITE_BUSY: "; another run or program is using it",
            }
            raise StorageError(f"{self._name}: {error}{advice.get(code, '')}") from None
