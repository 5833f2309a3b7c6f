"""The files inside a compressed file or an archive."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from volcseis._checks import require_memory
from volcseis.io.waveforms.contents import Content

_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_ZIP = b"PK\x03\x04"
_FAULTS = (
    EOFError,
    OSError,
    ValueError,
    OverflowError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)
_STEP = 2**16


class Member(NamedTuple):
    """One file, or as much of it as could be unpacked.

    Attributes:
        name: Empty for the one file of gzip, bzip2 or xz, and for a fault of a whole archive.
        fault: Why there is no more of it, if there should be, in words that follow its name.
    """

    name: str
    content: bytes
    fault: str = ""


def is_packed(content: Content) -> bool:
    if content[:6].startswith((*_OPENERS, _ZIP)):
        return True
    try:
        return bool(tarfile.TarInfo.frombuf(content[: tarfile.BLOCKSIZE], "ascii", "replace"))
    except tarfile.HeaderError:
        return False


def unpacked(content: Content, name: str) -> list[Member]:
    """The files in it, less the hidden ones that some systems add."""
    members: list[Member] = []
    size = 0
    try:
        for inner, handle in _handles(content):
            if PurePosixPath(inner).name.startswith("."):
                continue
            parts, fault = [], ""
            try:
                while part := handle.read1(_STEP):
                    parts.append(part)
                    size += len(part)
                    require_memory(4.0 * size, f"unpacking {name}", "unpack it first")
            except EOFError:
                fault = "is cut short"
            except _FAULTS as error:
                # The check comes last, so any of what was unpacked may be wrong.
                parts, fault = [], f"cannot be unpacked ({error})"
            members.append(Member(inner, b"".join(parts), fault))
    except _FAULTS as error:
        members.append(Member("", b"", f"cannot be unpacked ({error})"))
    return members


def _handles(content: Content) -> Iterator[tuple[str, Any]]:
    head, stream = content[:6], io.BytesIO(content)
    if opener := next((_OPENERS[sign] for sign in _OPENERS if head.startswith(sign)), None):
        yield "", opener(stream)
    elif head.startswith(_ZIP):
        with zipfile.ZipFile(stream) as archive:
            files = (one for one in archive.infolist() if not one.is_dir())
            yield from ((one.filename, archive.open(one)) for one in files)
    else:
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            yield from ((one.name, tar.extractfile(one)) for one in tar if one.isfile())
