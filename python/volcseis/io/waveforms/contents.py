"""What the readers of all waveform formats share."""

from collections.abc import Callable, Container, Sequence
from mmap import mmap
from typing import NamedTuple, Protocol, TypeAlias

from volcseis._errors import InputError, counted
from volcseis._ledger import Entry, Reason, file_entry
from volcseis._spans import FAR, Span
from volcseis._times import DAY, SECOND
from volcseis.signal.pieces import Piece

DAMAGED_BYTES = Reason(
    "damaged_bytes", "left_out", "part of a file is damaged, and is left out: {}"
)
DAMAGED_RECORD = Reason("damaged_record", "left_out", "damaged records are taken as gaps: {}")
QUESTIONABLE_TIME = Reason(
    "questionable_time", "doubtful", "the logger marked its own time as questionable: {}"
)
NOT_WAVEFORM = Reason("not_waveform", "not_needed")
STRAY = Reason(
    "stray_time",
    "left_out",
    "data dated far from the rest is left out, as from a clock that was not yet set: {}",
)
LEAP_SECOND = Reason("leap_second", "mended")

# A header whose rate, in Hz, is beyond these is damaged. No later time, in nanoseconds, is read.
SLOWEST, FASTEST = 1e-7, 1e7
LATEST = 4e18

Content: TypeAlias = bytes | mmap
ByteSource: TypeAlias = Callable[[int, int], Content | memoryview]
"""Gives a file's bytes from one offset to another, or as many of them as it still has."""

Stretch: TypeAlias = tuple[str, int, int, float]
"""A channel, the start and the end of some unbroken samples of it, and their rate."""


class Read(NamedTuple):
    """Some samples, and what was found of them for the ledger."""

    pieces: list[Piece]
    entries: list[Entry]


class Contents(Protocol):
    """What one file holds, as its headers tell."""

    @property
    def format(self) -> str:
        """ObsPy's name for it."""

    @property
    def entries(self) -> list[Entry]:
        """What was found of the file, and of whole channels."""

    @property
    def nbytes(self) -> int:
        """The memory that this takes, beyond a few objects."""

    def stretches(self) -> list[Stretch]: ...

    def read(self, source: ByteSource, ids: Container[str] | None, span: Span) -> Read:
        """At least these channels' samples in a span. None stands for every channel."""


def damage(name: str, holes: Sequence[Span], *remarks: str) -> list[Entry]:
    """The entry for a file with ranges of bytes that cannot be read, or other damage, if any."""
    words = [remark for remark in remarks if remark]
    if holes:
        places = f" in {len(holes):,} places" * (len(holes) > 1)
        size = counted(sum(end - start for start, end in holes), "byte")
        words.insert(0, f"{size}{places}, from byte {holes[0][0]:,}")
    return [file_entry(DAMAGED_BYTES, name, "; ".join(words))] if words else []


def leap_second(channel: str, midnight: int) -> Entry:
    """The entry for a channel whose samples of 23:59:60 were taken out."""
    return Entry(LEAP_SECOND, "channel", channel, (midnight, midnight + SECOND))


def exactly(source: ByteSource, start: int, end: int) -> Content | memoryview:
    if len(content := source(start, end)) < end - start:
        raise InputError("became shorter as it was read")
    return content


def out_of_time(name: str, channel: str, start: int, seconds: float) -> Entry:
    """The entry for sound samples that are dated beyond `LATEST`, which a span may not hold."""
    if abs(start) + seconds * SECOND < FAR:
        return Entry(STRAY, "channel", channel, (start, start + round(seconds * SECOND)), name)
    return file_entry(STRAY, name, f"{channel} in the year {1970 + int(start // (365.2425 * DAY))}")
