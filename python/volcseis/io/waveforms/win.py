"""WIN and WIN32 files: a block for each second, with its own time and any of the channels.

ObsPy joins the seconds that a WIN file has, whatever their times, and does not read WIN32.
"""

import re
import struct
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volcseis._ledger import Entry
from volcseis._spans import Span
from volcseis._times import SECOND, calendar_nanoseconds
from volcseis.io.waveforms.contents import (
    ByteSource,
    Content,
    Read,
    Stretch,
    damage,
    exactly,
    leap_second,
)
from volcseis.signal.pieces import Piece

# One second of one channel. At `offset` is its first sample, in 4 bytes. The rest follow as
# differences of `width` bytes each, where 0 stands for half a byte.
_SECOND = np.dtype(
    [("channel", "u2"), ("start", "i8"), ("offset", "i8"), ("rate", "i4"), ("width", "u1")]
)
_Row = tuple[int, int, int, int, int]
_WHOLE_SAMPLES = 5
"""This width stands for samples of 4 bytes that are no differences."""
_LONG_RATE = 0x8000
_CHANNEL_HEADER = struct.Struct(">HH")
_NOT_ZERO = re.compile(rb"[^\0]")
_DATE = rb"[\0-\x99][\x01-\x12][\x01-\x31][\0-\x23][\0-\x59][\0-\x60]"


class _Dialect(NamedTuple):
    """A second's header, and the bytes that come before each channel's number."""

    name: str
    header: re.Pattern[bytes]
    lead: int


_WIN = _Dialect("WIN", re.compile(rb"(?P<size>\0...)(?P<time>%b)" % _DATE, re.DOTALL), 0)
_WIN32 = _Dialect(
    "WIN32",
    re.compile(rb"(?P<time>[\x19\x20]%b.)....(?P<size>\0...)" % _DATE, re.DOTALL),
    2,
)
_WIN32_FILE_HEADER = 4


@dataclass(frozen=True, eq=False)
class WinFile:
    """The seconds of a file, by channel and then in the file's order."""

    name: str
    format: str
    seconds: NDArray[Any]
    entries: list[Entry]

    @property
    def nbytes(self) -> int:
        return self.seconds.nbytes

    def stretches(self) -> list[Stretch]:
        return [_stretch(run) for run in _runs(self.seconds)]

    def read(self, source: ByteSource, ids: Container[str] | None, span: Span) -> Read:
        own = self.seconds
        own = own[(own["start"] < span[1]) & (own["start"] + SECOND > span[0])]
        if ids is not None:
            wanted = [one for one in np.unique(own["channel"]).tolist() if _id(one) in ids]
            own = own[np.isin(own["channel"], wanted)]
        if not len(own):
            return Read([], [])
        last = own[own["offset"].argmax()]
        origin = int(own["offset"].min())
        end = int(last["offset"]) + _size(int(last["rate"]), int(last["width"]))
        raw = np.frombuffer(exactly(source, origin, end), np.uint8)
        pieces = []
        for run in _runs(own):
            name, start, _, rate = _stretch(run)
            pieces.append(Piece(name, start, rate, _samples(raw, origin, run), self.name))
        return Read(pieces, [])


def index_win(content: Content, name: str) -> WinFile | None:
    """Find every second, passing over damage; None if the file does not begin as WIN does."""
    if _WIN32.header.match(content, _WIN32_FILE_HEADER):
        dialect, at = _WIN32, _WIN32_FILE_HEADER
    elif _WIN.header.match(content):
        dialect, at = _WIN, 0
    else:
        return None
    blocks, holes, entries = [], [], []
    for start, end, rows, is_leap in _blocks(content, dialect, at):
        holes += [(at, start)] if _NOT_ZERO.search(content, at, start) else []
        if is_leap:
            entries += [leap_second(_id(channel), time) for channel, time, *_ in rows]
        else:
            blocks.append(np.array(rows, _SECOND))
        at = end
    if not blocks:
        return None
    holes += [(at, len(content))] if _NOT_ZERO.search(content, at) else []
    seconds = np.concatenate(blocks)
    seconds = seconds[np.argsort(seconds["channel"], kind="stable")]
    return WinFile(name, dialect.name, seconds, damage(name, holes) + entries)


def _blocks(
    content: Content, dialect: _Dialect, at: int
) -> Iterator[tuple[int, int, list[_Row], bool]]:
    """Each sound second's range of bytes, its channels, and whether it is a leap second."""
    while header := dialect.header.search(content, at):
        end = int.from_bytes(header["size"], "big") + (
            header.end() if dialect.lead else header.start()
        )
        try:
            time, is_leap = _time(header["time"])
            rows = _channels(content, header.end(), end, dialect.lead, time)
        except (ValueError, struct.error):
            at = header.start() + 1
            continue
        # If this second was cut short, the next one begins inside what it claims.
        is_followed = end == len(content) or dialect.header.match(content, end)
        if not is_followed and (inner := content.find(header["time"][:5], header.end(), end)) > 0:
            at = inner - (header.start("time") - header.start())
            continue
        yield header.start(), end, rows, is_leap
        at = end


def _time(digits: bytes) -> tuple[int, bool]:
    """From binary-coded decimals: WIN's yymmddhhmmss, or WIN32's yyyymmddhhmmss and hundredths."""
    text = digits.hex()
    if len(text) == 12:
        text = f"{19 if text >= '70' else 20}{text}00"
    month, day, hour, minute, second, hundredths = (int(text[i : i + 2]) for i in range(4, 16, 2))
    time = calendar_nanoseconds(int(text[:4]), month, day, hour, minute, second + hundredths / 100)
    return time, second == 60


def _channels(content: Content, at: int, end: int, lead: int, time: int) -> list[_Row]:
    """The channels of one second; ValueError unless they fill it exactly."""
    if end > len(content):
        raise ValueError
    rows = []
    while at < end:
        channel, shape = _CHANNEL_HEADER.unpack_from(content, at + lead)
        at, width, rate = at + lead + 4, shape >> 12 & 7, shape & 0xFFF
        if shape & _LONG_RATE:
            at, rate = at + 1, rate << 8 | int.from_bytes(content[at : at + 1], "big")
        if not rate or width > _WHOLE_SAMPLES:
            raise ValueError
        rows.append((channel, time, at, rate, width))
        at += _size(rate, width)
    if at != end:
        raise ValueError
    return rows


def _size(rate: int, width: int) -> int:
    return 4 + (min(width, 4) * (rate - 1) if width else rate // 2)


def _id(channel: int) -> str:
    """WIN has no codes, so a channel's number stands as its channel code."""
    return f"...{channel:04x}"


def _runs(seconds: NDArray[Any]) -> list[NDArray[Any]]:
    """Split the seconds wherever one does not follow from the one before."""
    before, after = seconds[:-1], seconds[1:]
    is_new = (before["channel"] != after["channel"]) | (before["rate"] != after["rate"])
    is_new |= after["start"] - before["start"] != SECOND
    edges = [0, *(np.flatnonzero(is_new) + 1).tolist(), len(seconds)]
    return [seconds[start:end] for start, end in pairwise(edges) if end > start]


def _stretch(run: NDArray[Any]) -> Stretch:
    channel, start, _, rate, _ = run[0].tolist()
    return _id(channel), start, start + len(run) * SECOND, float(rate)


def _samples(raw: NDArray[np.uint8], origin: int, run: NDArray[Any]) -> NDArray[np.int32]:
    rate = int(run["rate"][0])
    samples = np.empty((len(run), rate), np.int32)
    for width in np.unique(run["width"]).tolist():
        own = run["width"] == width
        rows = sliding_window_view(raw, _size(rate, width))[run["offset"][own] - origin]
        firsts = _integers(rows[:, :4], 4)
        if width:
            rest = _integers(rows[:, 4:], min(width, 4))
        else:
            halves = np.stack([rows[:, 4:], rows[:, 4:] << 4], axis=2).view(np.int8) >> 4
            rest = halves.reshape(len(rows), -1)[:, : rate - 1].astype(np.int32)
        values = np.hstack([firsts, rest])
        samples[own] = values if width == _WHOLE_SAMPLES else values.cumsum(axis=1, dtype=np.int32)
    return samples.ravel()


def _integers(rows: NDArray[np.uint8], width: int) -> NDArray[np.int32]:
    """Each row's signed numbers of so many bytes, the most significant first."""
    words = np.zeros((len(rows), rows.shape[1] // width, 4), np.uint8)
    words[:, :, :width] = rows.reshape(*words.shape[:2], width)
    return np.asarray(words.view(">i4")[:, :, 0] >> 8 * (4 - width), np.int32)
