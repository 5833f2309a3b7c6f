"""One waveform file at a time: which format it has, what it holds, and a span of its samples."""

import mmap
import threading
from collections import OrderedDict
from collections.abc import Container, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from volcseis._errors import InputError, listing
from volcseis._files import note_input
from volcseis._ledger import Entry, Reason, enter, file_entry
from volcseis._limits import WAVEFORM_BYTES
from volcseis._spans import ALWAYS, Span
from volcseis.io import known_formats
from volcseis.io.waveforms import libmseed
from volcseis.io.waveforms.compressed import is_packed, unpacked
from volcseis.io.waveforms.contents import ByteSource, Content, Contents, Read, damage
from volcseis.io.waveforms.miniseed import index_records
from volcseis.io.waveforms.other_formats import ObspyFile, UnknownFormatError, index_other
from volcseis.io.waveforms.sac import index_sac
from volcseis.io.waveforms.win import index_win
from volcseis.signal.pieces import Piece, nominal_rate

UNREADABLE_FILE = Reason("unreadable_file", "left_out", "a file is of no use, and is left out: {}")
NO_WAVEFORMS = Reason("no_waveforms", "not_needed")

# A longer range is mapped. A shorter one is read, which is safe if the file is cut meanwhile.
_MOST_READ_BYTES = 2**25
_CACHE_BYTES, _LEAST_CACHE_BYTES = 2**26, 2**11
_DEEPEST_PACKING = 3
# These may hold anything, so only here are they known to be meant as waveforms.
_CONTAINERS = {
    b"\x89HDF\r\n": "is an HDF5 file, which is not read; write miniSEED from ASDF with pyasdf, or "
    "from PH5 with ph5toms",
    b"\x93NUMPY": "is a NumPy array, which has no times; Record.from_arrays takes it with them",
}


class FileError(InputError):
    """A file that gives no waveforms. `cause` follows its name, as ``is empty`` does."""

    def __init__(self, file: object, cause: str) -> None:
        super().__init__(file, cause)
        self.entry = file_entry(UNREADABLE_FILE, file, f"it {cause}")

    def __str__(self) -> str:
        return "{} {}".format(*self.args)


class UnreadableError(FileError):
    """The operating system could not read the file. A later attempt may succeed."""


@dataclass(frozen=True, slots=True)
class Extent:
    """What a header says of one piece of a channel. Times are in nanoseconds."""

    id: str
    start: int
    end: int
    rate: float
    file: Path | None = None
    format: str = ""


class FileHeaders(NamedTuple):
    """The extents that a file holds, and the ledger's entries for the rest of it."""

    extents: list[Extent]
    entries: list[Entry]


class _Part(NamedTuple):
    """A file, or one that was packed in it. Only then does it have its own `content`."""

    contents: Contents
    content: bytes | None = None


class _Index(NamedTuple):
    version: Hashable
    parts: list[_Part]
    entries: list[Entry]

    @property
    def nbytes(self) -> int:
        sizes = (part.contents.nbytes + len(part.content or b"") for part in self.parts)
        return _LEAST_CACHE_BYTES + sum(sizes)


class _IndexCache:
    """The indexes that were used last, up to a size in bytes."""

    def __init__(self) -> None:
        self._indexes: OrderedDict[Hashable, _Index] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, version: Hashable) -> _Index | None:
        with self._lock:
            if version in self._indexes:
                self._indexes.move_to_end(version)
            return self._indexes.get(version)

    def add(self, index: _Index) -> None:
        with self._lock:
            if self._indexes.setdefault(index.version, index) is index:
                self._size += index.nbytes
            while self._size > _CACHE_BYTES:
                self._size -= self._indexes.popitem(last=False)[1].nbytes


_CACHE = _IndexCache()


class OpenFile:
    """A file that spans are read from. It keeps what would be slow to read again."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._index: _Index | None = None
        self._whole: dict[Contents, Read] = {}

    def headers(self) -> FileHeaders:
        with _blaming(self._file):
            index = self._current()
        note_input(self._file, "waveforms")
        rate_of = lru_cache(None)(nominal_rate)
        extents = [
            Extent(name, start, end, rate_of(rate), self._file, contents.format)
            for contents, _ in index.parts
            for name, start, end, rate in contents.stretches()
        ]
        entries = [*index.entries, *chain(*(part.contents.entries for part in index.parts))]
        if not extents:
            if losses := [one for one in entries if one.reason.verdict == "left_out"]:
                causes = listing((one.remark for one in losses), 3)
                raise FileError(self._file, f"has no samples that can be read ({causes})")
            channels = listing(one.id for one in entries if one.kind == "channel")
            what = f"no samples, only logs or the like: {channels}" if entries else "no samples"
            entries.append(file_entry(NO_WAVEFORMS, self._file, f"it has {what}"))
        return FileHeaders(extents, entries)

    def read(self, ids: Container[str] | None = None, span: Span = ALWAYS) -> list[Piece]:
        """At least these channels' samples in a span. What is wrong with them is entered."""
        with _blaming(self._file):
            found = [self._read_part(part, ids, span) for part in self._current().parts]
        if entries := [entry for one in found for entry in one.entries]:
            enter(entries)
        return [piece for one in found for piece in one.pieces]

    def _read_part(self, part: _Part, ids: Container[str] | None, span: Span) -> Read:
        contents, content = part
        source: ByteSource = partial(_bytes_of, self._file)
        if content is not None:
            source = lambda start, end: content[start:end]  # noqa: E731
        if not isinstance(contents, ObspyFile):
            return contents.read(source, ids, span)
        if contents not in self._whole:
            self._whole[contents] = contents.read(source, None, ALWAYS)
        return self._whole[contents]

    def _current(self) -> _Index:
        """The file's index, which is made anew if the file has changed."""
        status = self._file.stat()
        version = self._file, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if self._index is None or self._index.version != version:
            self._index, self._whole = _CACHE.get(version), {}
        if self._index is None:
            WAVEFORM_BYTES._replace(what=f"bytes in {self._file}").check(status.st_size)
            content = _content_of(self._file, status.st_size)
            self._index = _Index(version, *_parts(content, str(self._file), self._file))
            _CACHE.add(self._index)
        return self._index


def index_file(file: Path) -> FileHeaders:
    """Read a file's headers; FileError if it has nothing of use."""
    return OpenFile(file).headers()


def causes(entries: Sequence[Entry]) -> str:
    """Why some files gave no waveforms, from their entries."""
    files = (f"{one.id} {one.remark.removeprefix('it ')}" for one in entries if one.kind == "file")
    return listing(list(files) or ["no samples"], 3)


def _bytes_of(file: Path, start: int, end: int) -> Content | memoryview:
    if end - start > _MOST_READ_BYTES:
        return memoryview(_mapped(file))[start:end]
    with file.open("rb") as handle:
        handle.seek(start)
        return handle.read(end - start)


def _content_of(file: Path, size: int) -> Content:
    """A pipe has no size, and is not opened, since that could wait for ever."""
    return _mapped(file) if size > _MOST_READ_BYTES else file.read_bytes() if size else b""


def _mapped(file: Path) -> mmap.mmap:
    with file.open("rb") as handle:
        return mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ)


def _parts(
    content: Content, name: str, path: Path | None, depth: int = 0
) -> tuple[list[_Part], list[Entry]]:
    """What a file holds, with entries for the files in it that cannot be used."""
    if libmseed.begins_as_seed(content) or not is_packed(content) or depth == _DEEPEST_PACKING:
        return [_Part(_contents(content, name, path), None if path else bytes(content))], []
    parts, entries = [], []
    for inner, own, fault in unpacked(content, name):
        label = f"{inner} in {name}" if inner else name
        try:
            more, found = _parts(own, label, None, depth + 1)
        except InputError as error:
            if not (inner or fault):
                raise
            more, found = [], [FileError(label, fault or str(error)).entry]
        parts += more
        entries += found + (damage(label, [], f"it {fault}") if more and fault else [])
    return parts, entries


def _contents(content: Content, name: str, path: Path | None) -> Contents:
    """Its InputError's message follows the file's name."""
    if not content:
        raise InputError("is empty")
    is_seed = libmseed.begins_as_seed(content)
    if not is_seed and (found := index_sac(content, name) or index_win(content, name)):
        return found
    if is_seed or libmseed.has_record_early(content):
        records = index_records(content, name)
        if records.skipped + records.left_over < len(content):
            return records
        if content[6:7] == b"V":
            raise InputError("is a SEED volume without samples, as a dataless one is")
        if is_seed:
            raise InputError(f"is damaged miniSEED ({records.entries[-1].remark})")
    for sign, cause in _CONTAINERS.items():
        if content[: len(sign)] == sign:
            raise InputError(cause)
    try:
        return index_other(content, name, path)
    except UnknownFormatError:
        raise InputError(_named(path) or "is not in a waveform format that is known") from None
    except InputError as error:
        raise InputError(_named(path) or str(error)) from error


def _named(path: Path | None) -> str:
    return ((path and known_formats.named(path, "waveforms")) or "").removeprefix("it ")


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnreadableError(file, f"cannot be read ({error.strerror or error})") from error
    except InputError as error:
        raise FileError(file, str(error)) from error
