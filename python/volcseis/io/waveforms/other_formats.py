"""The formats that ObsPy reads for us. A file of one of them is read whole."""

import errno
import glob
import io
import re
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import obspy
from obspy import Stream

from volcseis._channels import tidy_id
from volcseis._checks import require_memory
from volcseis._errors import WARNINGS_LOCK, InputError, listing
from volcseis._ledger import Entry, Reason, channel_entries, file_entry
from volcseis._spans import Span
from volcseis._times import SECOND, sample_time
from volcseis.io.waveforms.contents import (
    DAMAGED_RECORD,
    FASTEST,
    LATEST,
    NOT_WAVEFORM,
    QUESTIONABLE_TIME,
    SLOWEST,
    ByteSource,
    Content,
    Read,
    Stretch,
    damage,
    out_of_time,
)
from volcseis.io.waveforms.sac import true_rate
from volcseis.signal.pieces import Piece, is_waveform

READER_WARNING = Reason("reader_warning", "doubtful", "ObsPy warned as it read {}")

_SYSTEM_FAULTS = (errno.EIO, errno.EACCES, errno.ESTALE, errno.EMFILE)
_GSE_ENDS, _LONGEST_CM6_LINE = (b"CHK1", b"CHK2"), 81
# The header of a channel in SEISAN, with the E for an uncertain time between minutes and seconds.
_SEISAN_UNCERTAIN = re.compile(rb"([ -~]{5})[ -~]{18}[ \d]\d [ \d]\dE[ \d]{2}\.\d{3}")
_GCF_BLOCK = 1024
# ObsPy's codes for a sound block of GCF, and for one whose first difference is not zero.
_GCF_SOUND = (0, 11)
_GCF_STATUS = -1


class UnknownFormatError(InputError):
    """No reader knows the file."""


@dataclass(frozen=True, eq=False)
class ObspyFile:
    """A file's stretches. `path` is None for one that is not on the disk as it is."""

    name: str
    path: Path | None
    size: int
    format: str
    found: list[Stretch]
    entries: list[Entry]

    @property
    def nbytes(self) -> int:
        return 200 * len(self.found)

    def stretches(self) -> list[Stretch]:
        return self.found

    def read(self, source: ByteSource, ids: Container[str] | None, span: Span) -> Read:
        samples = sum((end - start) * rate for _, start, end, rate in self.found) / SECOND
        require_memory(16 * samples, f"reading {self.name}", "convert it to miniSEED")
        with _reading():
            if self.format == "GCF":
                traces = _gcf_blocks(bytes(source(0, self.size)))
            else:
                traces = _read(self.path or bytes(source(0, self.size)), format=self.format)
        return Read(trace_pieces(filter(_is_sound, traces), self.name), [])


def trace_pieces(traces: Any, name: str = "") -> list[Piece]:
    return [
        Piece(tidy_id(one.id), one.stats.starttime.ns, true_rate(one), one.data, name)
        for one in filter(is_waveform, traces)
    ]


def other_channels(traces: Any) -> list[Entry]:
    """Entries for the channels that hold no waveform, such as logs."""
    ids = {one.id for one in traces} - {one.id for one in filter(is_waveform, traces)}
    return [entry for one in sorted(ids) for entry in channel_entries(NOT_WAVEFORM, tidy_id(one))]


def index_other(content: Content, name: str, path: Path | None) -> ObspyFile:
    """Some formats keep their samples in a second file, so ObsPy gets the path if there is one."""
    if content[:4] in (b"WID1", b"WID2", b"XW01") and _has_broken_cm6(content):
        raise InputError("is damaged (its CM6 data has a line that is too long, or one is missing)")
    entries = []
    with _reading() as notes:
        try:
            traces = _read(path or content, headonly=True)
            kind = traces[0].stats._format
        except OSError as error:
            # So ObsPy refuses GCF with a bad block, or a cut one.
            if error.errno or not _is_gcf(content):
                raise
            kind = "GCF"
        if kind == "GCF":
            traces, whole = _gcf_blocks(content), len(content) // _GCF_BLOCK * _GCF_BLOCK
            entries += damage(name, [(whole, len(content))] * (whole < len(content)))
    # Our own readers have refused it, and ObsPy's would take it with the wrong times.
    if kind in ("WIN", "MSEED"):
        raise UnknownFormatError
    found, lost = [], 0
    for one in traces:
        if is_waveform(one) and _is_dated(one):
            start, rate = one.stats.starttime.ns, true_rate(one)
            found.append((one, start, start + sample_time(one.stats.npts, rate), rate))
        elif is_waveform(one) and SLOWEST < one.stats.sampling_rate < FASTEST:
            seconds = one.stats.npts / one.stats.sampling_rate
            entries.append(out_of_time(name, tidy_id(one.id), one.stats.starttime.ns, seconds))
        else:
            lost += is_waveform(one) or _gcf_status(one) not in (_GCF_STATUS, *_GCF_SOUND)
    for one, start, end, _ in found:
        if not _is_sound(one):
            entries += channel_entries(DAMAGED_RECORD, tidy_id(one.id), [(start, end)], name)
    entries += damage(name, [], f"{lost:,} of its headers are impossible" * bool(lost))
    if kind == "SEISAN" and (doubted := _SEISAN_UNCERTAIN.findall(content)):
        stations = listing(code.decode().strip() for code in doubted)
        entries.append(file_entry(QUESTIONABLE_TIME, name, f"at {stations}"))
    # Of SAC's text form, ObsPy warns of a rounding that `true_rate` undoes.
    if notes := [note for note in notes if "Sample spacing" not in note]:
        more = f", and {len(notes) - 1:,} more" * (len(notes) > 1)
        entries.append(file_entry(READER_WARNING, name, notes[0] + more))
    stretches = [(tidy_id(one.id), a, b, rate) for one, a, b, rate in found if _is_sound(one)]
    return ObspyFile(name, path, len(content), kind, stretches, entries + other_channels(traces))


@contextmanager
def _reading() -> Iterator[list[str]]:
    """Hold the lock on ObsPy's readers. On leaving, the list holds their warnings."""
    notes: list[str] = []
    with WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield notes
        except Exception as error:  # ObsPy's readers raise anything, bare Exceptions included
            if isinstance(error, TypeError) and "Unknown format" in str(error):
                raise UnknownFormatError from error
            if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
                raise
            raise InputError(f"is damaged ({_line(error) or type(error).__name__})") from error
    notes += [_line(one.message) for one in caught if issubclass(one.category, UserWarning)]


def _line(message: object) -> str:
    return " ".join(str(message).split())[:200]


def _read(source: Path | Content, **options: Any) -> Stream:
    given = glob.escape(str(source.absolute())) if isinstance(source, Path) else io.BytesIO(source)
    return obspy.read(given, check_compression=False, **options)


def _is_dated(trace: Any) -> bool:
    stats = trace.stats
    if not SLOWEST < stats.sampling_rate < FASTEST:
        return False
    return bool(abs(stats.starttime.ns) + stats.npts / stats.sampling_rate * SECOND < LATEST)


def _is_sound(trace: Any) -> bool:
    return _is_dated(trace) and _gcf_status(trace) in _GCF_SOUND


def _gcf_status(trace: Any) -> int:
    return int(trace.stats.get("gcf", {}).get("stat", 0))


def _has_broken_cm6(content: Content) -> bool:
    """ObsPy's decoder for GSE overruns its buffer on a long line, which crashes the interpreter."""
    for section in re.split(rb"(?m)^(?=WID[12])", content[:]):
        header, *lines = section.split(b"\n")
        if header.startswith(b"WID") and re.search(rb"CMP?6", header):
            has_second_header = header.startswith(b"WID1") or b"".join(lines[:1]).startswith(
                b"STA2"
            )
            data = list(
                takewhile(lambda line: line[:4] not in _GSE_ENDS, lines[has_second_header:])
            )
            if (
                len(data) + has_second_header >= len(lines)
                or not any(line.startswith((b"DAT1", b"DAT2")) for line in data)
                or max(map(len, data)) > _LONGEST_CM6_LINE
            ):
                return True
    return False


def _is_gcf(content: Content) -> bool:
    try:
        return bool(_read(content[:_GCF_BLOCK], format="GCF"))
    except OSError:
        return False


def _gcf_blocks(content: Content) -> Stream:
    whole = content[: len(content) // _GCF_BLOCK * _GCF_BLOCK]
    return _read(whole, format="GCF", errorret=True)
