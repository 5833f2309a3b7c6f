"""An SQLite file with a version, whose errors name their cause."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from volcseis._errors import InputError, VolcseisError, warn
from volcseis.io.results.rows import check_version
from volcseis.pipeline.disks import is_local

_WAIT_S = 120
# A writer that waits without limit tries this often, so that other readers get their turn and
# Ctrl-C is heard; and it says so after this long.
_TRY_S = 0.2
_SILENT_WAIT_S = 10
_HEADER = ("application_id", "user_version")


class StorageError(VolcseisError):
    """The run cannot go on, since what it finds cannot be stored."""


class Database:
    """A connection that threads may share. It waits so many seconds for another's lock.

    With no `wait` it is a writer that waits for as long as it takes, with a warning. With no path
    it is a scratch file, which the system removes however the process ends.
    """

    def __init__(
        self, path: Path | None, *, create: bool = True, wait: float | None = _WAIT_S
    ) -> None:
        self._path, self._name = path, str(path or "a scratch file")
        self._lock, self._is_patient = threading.RLock(), wait is None
        with self._explained_errors():
            self._connection = sqlite3.connect(
                _address(path, create) if path else "",
                _TRY_S if wait is None else wait,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
            )

    def set(self, *pragmas: str) -> None:
        with self._lock, self._explained_errors():
            for pragma in pragmas:
                self._execute(f"PRAGMA {pragma}")

    def admit_readers(self) -> None:
        """Use a write-ahead log, with which readers and the writer never wait for each other.

        The log needs shared memory, so on a network drive the file keeps a rollback journal.
        """
        self.set(f"journal_mode = {'WAL' if self._path and is_local(self._path) else 'DELETE'}")

    def check_format(
        self,
        what: str,
        application_id: int,
        version: int,
        tables: str | None,
        upgrades: Sequence[str] = (),
    ) -> None:
        """Check that the file is of this kind, and of this version or an earlier one.

        If `tables` are given, an empty file gets them, and an earlier version is brought up to
        date. `upgrades` are the statements that lead from each version to the next.
        """
        with self.transaction(write=tables is not None) as sql:
            found, own = (sql.execute(f"PRAGMA {name}").fetchone()[0] for name in _HEADER)
            if tables and not sql.execute("SELECT 1 FROM sqlite_master").fetchone():
                scripts = [tables]
            elif found != application_id:
                raise InputError(f"{self._name} holds no {what} written by volcseis")
            else:
                try:
                    check_version(own, version)
                except InputError as error:
                    raise InputError(f"{self._name}: {error}") from None
                scripts = list(upgrades[own - 1 :]) if tables else []
            if scripts:
                for statement in ";".join(scripts).split(";"):
                    sql.execute(statement)
                for name, value in zip(_HEADER, (application_id, version), strict=True):
                    sql.execute(f"PRAGMA {name} = {value}")

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """All that is done in the block is stored, or none of it."""
        with self._lock, self._explained_errors():
            # Every lock is taken at the start, so that the block need never be done again.
            self._execute("BEGIN EXCLUSIVE" if write else "BEGIN")
            with self._connection:
                self._execute("PRAGMA schema_version")
                yield self._connection

    def _execute(self, statement: str) -> None:
        warn_at = time.monotonic() + _SILENT_WAIT_S
        while True:
            try:
                self._connection.execute(statement).fetchall()
                return
            except sqlite3.OperationalError as error:
                if not self._is_patient or _code(error) != sqlite3.SQLITE_BUSY:
                    raise
            time.sleep(_TRY_S)
            if time.monotonic() > warn_at:
                warn_at += _WAIT_S
                warn(f"waiting for another program to end its transaction on {self._name}")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = _code(error)
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise InputError(f"{self._name} is damaged, or is not from volcseis") from None
            advice = {
                sqlite3.SQLITE_FULL: "; make room and run again, and nothing is lost",
                sqlite3.SQLITE_IOERR: "; if the disk is full, make room and run again",
                sqlite3.SQLITE_BUSY: "; another run or program is using it",
            }
            raise StorageError(f"{self._name}: {error}{advice.get(code, '')}") from None


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _address(path: Path, create: bool) -> str:
    """A reader also opens it for writing, since it may have to undo a killed run's journal."""
    address = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
    is_at_rest = not any(Path(f"{path.resolve()}-{log}").exists() for log in ("wal", "journal"))
    # A reader that may not write can make no index of the log; or worse, one that the writer may
    # not change. With no log there is no run, and the file can be read without one.
    may_write = os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)
    return address if create or may_write or not is_at_rest else f"{address}&immutable=1"


def storable(text: str) -> str:
    """A message may hold a file's name, which need not be valid UTF-8."""
    return text.encode(errors="backslashreplace").decode()
