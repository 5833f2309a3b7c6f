"""Finding and decoding miniSEED records, of version 2 or 3, with libmseed.

A day has tens of thousands of records, and pymseed's classes would cost more than the reading. So
its C functions are called directly, and the headers are gathered in one array.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymseed
from numpy.typing import NDArray
from pymseed.clib import clibmseed, ffi
from pymseed.logging import begin_operation

from volcseis._channels import tidy_id
from volcseis._checks import Ints
from volcseis.io.waveforms.contents import Content

RECORD = np.dtype(
    [
        ("offset", "i8"),
        ("length", "i4"),
        ("data_length", "i4"),
        ("count", "i8"),
        ("encoding", "u1"),
        ("swapped", "?"),
    ]
)
"""What is needed to decode a record. Its samples are its last `data_length` bytes."""

CALIBRATING, TIME_QUESTIONABLE = 0b01, 0b10

_FIELDS = {
    "record": np.uintp,
    "reclen": "i4",
    "swapflag": "u1",
    "sid": f"S{clibmseed.LM_SIDLEN}",
    "flags": "u1",
    "starttime": "i8",
    "samprate": "f8",
    "encoding": "i2",
    "pubversion": "u1",
    "samplecnt": "i8",
    "datalength": "u4",
}
_MS3RECORD = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": list(_FIELDS.values()),
        "offsets": [ffi.offsetof("MS3Record", name) for name in _FIELDS],
        "itemsize": ffi.sizeof("MS3Record"),
    }
)
# Version 2's has a sequence number, a quality, the codes, and a year and a day in either order.
_SIGNATURE = re.compile(
    rb"MS\x03|[DRQM](?<=[0-9 \0]{6}.)[ \0](?=.{12}(?:[\x07\x08].[\0\1]|.[\x07\x08].[\0\1]))",
    re.DOTALL,
)
_START_OF_FILE = re.compile(rb"MS\x03|\d{6}(?:[DRQM][ \0]|V[ *]0)")
_EARLY = 2**16
_VERSION_3 = b"MS\x03"
_START_OF_VERSION_2 = re.compile(rb"[0-9 \0]{1,6}|[0-9 \0]{6}[DRQM][ \0]?")
_SHORTEST_HEADER = 64
_TICKS, _WHOLE_SECOND = 28, (b"\x27\x10", b"\x10\x27")
_FLAGS = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE
_STEIM = (clibmseed.DE_STEIM1, clibmseed.DE_STEIM2)
# By encoding: the type of the samples, and the fewest bytes that one of them takes in a record.
_ENCODINGS = {
    clibmseed.DE_INT16: ("i4", 2),
    clibmseed.DE_INT32: ("i4", 4),
    clibmseed.DE_FLOAT32: ("f4", 4),
    clibmseed.DE_FLOAT64: ("f8", 8),
    clibmseed.DE_STEIM1: ("i4", 1),
    clibmseed.DE_STEIM2: ("i4", 4 / 7),
    clibmseed.DE_GEOSCOPE24: ("f4", 3),
    clibmseed.DE_GEOSCOPE163: ("f4", 2),
    clibmseed.DE_GEOSCOPE164: ("f4", 2),
    clibmseed.DE_CDSN: ("i4", 2),
    clibmseed.DE_SRO: ("i4", 2),
    clibmseed.DE_DWWSSN: ("i4", 2),
}
SAMPLE_TYPES = ("i4", "f4", "f8")
_TYPES, _SIZES = np.full(256, -1), np.zeros(256)
_TYPES[list(_ENCODINGS)] = [SAMPLE_TYPES.index(kind) for kind, _ in _ENCODINGS.values()]
_SIZES[list(_ENCODINGS)] = [size for _, size in _ENCODINGS.values()]


class Headers(NamedTuple):
    """The records in some bytes, in their order there.

    Attributes:
        streams: A number for each channel and version of its data, which indexes `ids`.
        failed: Whether the record fails its CRC.
    """

    records: NDArray[Any]
    streams: Ints
    ids: list[str]
    starts: Ints
    rates: NDArray[np.float64]
    flags: NDArray[np.uint8]
    failed: NDArray[np.bool_]


def begins_as_seed(content: Content) -> bool:
    """Whether the bytes begin as miniSEED does, or as a SEED volume."""
    return bool(_START_OF_FILE.match(content) or _SIGNATURE.match(content, 6))


def has_record_early(content: Content) -> bool:
    """Whether there is a record near the start, as there is if only the first few are damaged."""
    head = content[:_EARLY]
    with ffi.from_buffer(head) as base:
        return any(_is_record(base, offset, len(head)) for offset in _candidates(head, 0))


def is_cut_short(content: Content, offset: int) -> bool:
    """Whether the bytes from here to the end begin a record and do not complete it."""
    head, left = content[offset : offset + 8], len(content) - offset
    if not (_VERSION_3.startswith(head[:3]) or _START_OF_VERSION_2.fullmatch(head)):
        return False
    with ffi.from_buffer(content) as base:
        length = clibmseed.ms3_detect(base + offset, left, ffi.new("uint8_t *"))
    return bool(left < _SHORTEST_HEADER or length == 0 or length > left)


def read_headers(content: Content) -> Headers:
    """Find every record, passing over whatever lies between them."""
    begin_operation()
    place = ffi.new("MS3Record **")
    try:
        with ffi.from_buffer(content) as base:
            structs, failures = _walk(content, base, place)
            origin = int(ffi.cast("uintptr_t", base))
    finally:
        clibmseed.msr3_free(place)
    found = np.frombuffer(b"".join(structs), _MS3RECORD)
    records = np.empty(len(found), RECORD)
    records["offset"] = found["record"] - np.uintp(origin)
    records["length"], records["count"] = found["reclen"], found["samplecnt"]
    records["data_length"] = np.where(found["datalength"] < found["reclen"], found["datalength"], 0)
    # A record from before blockette 1000 does not name its encoding, which was then Steim 1.
    records["encoding"] = np.where(found["encoding"] < 0, _STEIM[0], found["encoding"])
    records["swapped"] = found["swapflag"] & clibmseed.MSSWAP_PAYLOAD
    rates = found["samprate"].copy()
    with np.errstate(all="ignore"):
        np.divide(-1, rates, out=rates, where=rates < 0)
    failed = np.zeros(len(found), np.bool_)
    failed[list(failures)] = True
    streams, ids = _streams(content, found, records["offset"])
    return Headers(records, streams, ids, found["starttime"].copy(), rates, found["flags"], failed)


def _walk(content: Content, base: Any, place: Any) -> tuple[list[bytes], set[int]]:
    """A copy of libmseed's header for each record, and the numbers of those that fail their CRC."""
    parse, size = clibmseed.msr3_parse, len(content)
    structs: list[bytes] = []
    failures: set[int] = set()
    header = view = None
    at = usual = 0
    while at < size:
        if status := parse(base + at, size - at, place, _FLAGS, 0):
            header = None  # libmseed frees it when it fails
            if status != clibmseed.MS_INVALIDCRC:
                status = _parse_unwrapped(content, base, at, place)
            elif not (status := parse(base + at, size - at, place, 0, 0)):
                failures.add(len(structs))
        if not status:
            if header is None:
                header = place[0]
                view = ffi.buffer(header)
            length = header.reclen
            # A damaged length would swallow the records that follow.
            if length <= usual or not (usual and _is_record(base, at + usual, size)):
                structs.append(view[:])  # type: ignore[index]
                usual, at = length, at + length
                continue
        # If the last record was cut short, the next one begins inside what it claims.
        others = (one for one in _candidates(content, at - usual) if one != at)
        found = next((one for one in others if _is_record(base, one, size)), size)
        if found < at:
            structs.pop()
        failures.discard(len(structs))
        at, usual = found, 0
    return structs, failures


def _parse_unwrapped(content: Content, base: Any, at: int, place: Any) -> int:
    """Parse a record whose start has 10,000 ten-thousandths of a second, as some loggers round."""
    ticks = content[at + _TICKS : at + _TICKS + 2]
    if not (_START_OF_VERSION_2.fullmatch(content[at : at + 8]) and ticks in _WHOLE_SECOND):
        return int(clibmseed.MS_NOTSEED)
    copy = bytearray(content[at : at + clibmseed.MAXRECLENv2])
    copy[_TICKS : _TICKS + 2] = bytes(2)
    if not (status := clibmseed.msr3_parse(ffi.from_buffer(copy), len(copy), place, _FLAGS, 0)):
        place[0].record = base + at
        place[0].starttime += clibmseed.NSTMODULUS
    return int(status)


def _candidates(content: Content, after: int) -> Iterator[int]:
    for match in _SIGNATURE.finditer(content, after + 1):
        if (offset := match.start() - 6 * (match[0] != _VERSION_3)) > after:
            yield offset


def _is_record(base: Any, offset: int, size: int) -> bool:
    left, version = size - offset, ffi.new("uint8_t *")
    return bool(
        left >= clibmseed.MINRECLEN
        and 0 <= clibmseed.ms3_detect(base + offset, left, version) <= left
    )


def _streams(content: Content, found: NDArray[Any], offsets: Ints) -> tuple[Ints, list[str]]:
    names, versions = found["sid"], found["pubversion"]
    is_new = np.ones(len(found), np.bool_)
    is_new[1:] = (names[1:] != names[:-1]) | (versions[1:] != versions[:-1])
    keys = zip(names[is_new].tolist(), versions[is_new].tolist(), strict=True)
    numbers: dict[tuple[bytes, int], int] = {}
    streams: list[int] = []
    ids: list[str] = []
    for key, offset in zip(keys, offsets[is_new].tolist(), strict=True):
        if key not in numbers:
            numbers[key] = len(ids)
            ids.append(_channel_id(key[0], content[offset : offset + 20]))
        streams.append(numbers[key])
    return np.array(streams, np.int64)[is_new.cumsum() - 1], ids


def _channel_id(source: bytes, head: bytes) -> str:
    """Version 2's codes are taken as they stand, since they may hold the source id's separator."""
    if head.startswith(_VERSION_3):
        text = source.decode("ascii", "ignore")
        codes = text.removeprefix("X").removeprefix("FDSN:").split("_")
        if len(codes) != 6:
            return f".{text.replace('.', '_')}.."
        separator = "" if all(len(code) < 2 for code in codes[3:]) else "_"
        return tidy_id(".".join([*codes[:3], separator.join(codes[3:])]))
    fields = (head[18:20], head[8:13], head[13:15], head[15:18])
    codes = [field.split(b"\0")[0].decode("ascii", "ignore") for field in fields]
    return tidy_id(".".join(codes).replace(" ", ""))


def is_in_leap_second(content: Content, offset: int) -> bool:
    """Whether a record starts at 23:59:60, which libmseed gives as the next day's first second."""
    return content[offset + (14 if content[offset : offset + 3] == _VERSION_3 else 26)] == 60


def announces_leap_second(content: Content, offset: int, length: int) -> bool:
    """Whether a record's header says that a second was added during it."""
    try:
        record = pymseed.MS3Record.parse(content[offset : offset + length])
        return record.get_extra_header("/FDSN/Time/LeapSecond") == 1
    except (pymseed.PymseedError, ValueError):
        return False


def sample_types(records: NDArray[Any]) -> Ints:
    """Each record's index in SAMPLE_TYPES; -1 for text, and for an encoding that is unknown."""
    return np.asarray(_TYPES[records["encoding"]])


def overfull(records: NDArray[Any]) -> NDArray[np.bool_]:
    """Which records claim more samples than their bytes can hold."""
    return np.asarray(records["count"] * _SIZES[records["encoding"]] > records["data_length"])


class Samples(NamedTuple):
    """The samples of some records, end to end.

    Attributes:
        edges: The index of each record's first sample, and then the total.
        failed: For each record, whether it could not be decoded.
        checks: For each record, what it states its last sample to be, as Steim compression does;
            for other encodings, that sample itself.
    """

    values: NDArray[Any]
    edges: Ints
    failed: NDArray[np.bool_]
    checks: NDArray[Any]


def read_samples(content: Content | memoryview, origin: int, records: NDArray[Any]) -> Samples:
    """Decode records with one type of sample, from bytes that begin at `origin` in their file."""
    begin_operation()
    counts, sizes, ends = records["count"], records["data_length"], records["count"].cumsum()
    values = np.zeros(ends[-1], _ENCODINGS[records["encoding"][0]][0])
    places = records["offset"] - origin + records["length"] - sizes
    if places.min() < 0 or (places + sizes).max() > len(content):
        raise ValueError("the records lie outside the bytes")
    columns = (places, sizes, records["encoding"], counts, ends - counts, records["swapped"])
    decode, kind, width = clibmseed.ms_decode_data, ffi.new("char *"), values.itemsize
    with ffi.from_buffer(content) as source, ffi.from_buffer(values) as target:
        done = [
            decode(source + at, size, code, n, target + to * width, n * width, kind, swap, b"", 0)
            for at, size, code, n, to, swap in zip(*(one.tolist() for one in columns), strict=True)
        ]
    failed, checks = np.array(done) != counts, values[ends - 1]
    steim = ~failed & ((records["encoding"] == _STEIM[0]) | (records["encoding"] == _STEIM[1]))
    if steim.any():
        # The third word of the first frame.
        words = np.frombuffer(content, np.uint8)[places[steim, None] + np.arange(8, 12)]
        stated = words.view(np.int32)[:, 0]
        checks[steim] = np.where(records["swapped"][steim], stated.byteswap(), stated)
    return Samples(values, np.append(0, ends), failed, checks)
