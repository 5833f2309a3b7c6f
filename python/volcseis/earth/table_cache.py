"""Tables of travel times on disk, where every process and later run finds them.

A file's name is a hash of all that its table depends on, so none ever goes out of date. The files
are mapped into memory, so processes on one machine hold a table only once.
"""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from volcseis._errors import warn
from volcseis.earth.grid import Values

# Beyond this, the tables that were used longest ago are deleted.
MOST_BYTES = 4_000_000_000


class TableCache:
    """The folder is $VOLCSEIS_CACHE, or volcseis in the user's cache. ``off`` keeps nothing."""

    def __init__(self, is_wanted: bool) -> None:
        chosen = os.environ.get("VOLCSEIS_CACHE", "")
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "volcseis")
        self._folder: Path | None = None
        if is_wanted and chosen.lower() != "off":
            with suppress(RuntimeError):  # there may be no home folder
                self._folder = Path(chosen or usual).expanduser() / "travel-times"

    @contextmanager
    def reserved(self, key: str) -> Iterator[None]:
        """Wait for any other process that is solving the same model, so as to use its tables."""
        with ExitStack() as stack:
            if self._folder:
                with suppress(OSError):
                    self._folder.mkdir(parents=True, exist_ok=True)
                    # Models share sixteen locks, so that lock files do not pile up.
                    lock = stack.enter_context((self._folder / f"{key[0]}.lock").open("a"))
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)
            yield

    def load(self, key: str, shape: tuple[int, ...]) -> Values | None:
        """None if the table is not there, or is damaged."""
        if not self._folder:
            return None
        file = self._folder / f"{key}.npy"
        try:
            table: Values = np.asarray(np.load(file, "r"))
        except (OSError, ValueError, EOFError):
            return None
        if table.shape != shape or table.dtype != np.float32:
            return None
        if not 0 < table.min() <= table.max() < np.inf:
            return None
        with suppress(OSError):
            os.utime(file)
        return table

    def stored(self, key: str, table: Values) -> Values:
        """Write a table, and return the copy on disk if that succeeds."""
        if not self._folder:
            return table
        scratch = self._folder / f"{secrets.token_hex(8)}.npy"
        try:
            np.save(scratch, table)
            scratch.replace(self._folder / f"{key}.npy")
        except OSError as error:
            warn(
                f"travel times cannot be kept in {self._folder}: {error.strerror or error}; set "
                "VOLCSEIS_CACHE to another folder, or to off"
            )
            self._folder = None
        finally:
            with suppress(OSError):
                scratch.unlink(missing_ok=True)
        kept = self.load(key, table.shape)
        return table if kept is None else kept

    def trim(self) -> None:
        """A table that is deleted stays valid for any process that has it open."""
        files = []
        for file in self._folder.glob("*.npy") if self._folder else ():
            with suppress(OSError):
                files.append((file.stat(), file))
        total = 0
        for status, file in sorted(files, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES:
                with suppress(OSError):
                    file.unlink()
