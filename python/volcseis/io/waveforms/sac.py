"""Binary SAC files, read in part, with the rate and the start that their float32 values stand for.

ObsPy rounds the interval to a microsecond, which at 128 Hz is a drift of 5.5 s a day. It also
refuses version 7, whose footer has the interval and the start in float64.
"""

import io
from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from obspy.io.sac import arrayio, header

from volcseis._channels import tidy_id
from volcseis._errors import InputError, counted
from volcseis._ledger import Entry, Reason, file_entry
from volcseis._spans import Span
from volcseis._times import DAY, SECOND, calendar_nanoseconds, sample_time
from volcseis.io.waveforms.contents import (
    FASTEST,
    LATEST,
    SLOWEST,
    ByteSource,
    Content,
    Read,
    Stretch,
    damage,
    exactly,
)
from volcseis.signal.pieces import Piece

COARSE_TIME = Reason(
    "coarse_time", "doubtful", "a file's header cannot give its start to within a sample: {}"
)

_HEADER_BYTES, _FOOTER_BYTES = 632, 176
_VERSION, _LOGICALS = slice(304, 308), slice(420, 436)
_CODES = [header.STRHDRS.index(name) for name in ("knetwk", "kstnm", "khole", "kcmpnm")]
_SPECTRA = (header.ENUM_VALS["irlim"], header.ENUM_VALS["iamph"])


@dataclass(frozen=True, eq=False)
class SacFile:
    """The one channel of a SAC file. `order` is NumPy's sign for the order of its bytes."""

    name: str
    id: str
    start: int
    rate: float
    count: int
    order: str
    entries: list[Entry]
    format = "SAC"
    nbytes = 0

    def stretches(self) -> list[Stretch]:
        end = self.start + sample_time(self.count, self.rate)
        return [(self.id, self.start, end, self.rate)] if self.count else []

    def read(self, source: ByteSource, ids: Container[str] | None, span: Span) -> Read:
        first, last = (
            min(self.count, max(0, int((time - self.start) / SECOND * self.rate) + more))
            for time, more in zip(span, (-1, 2), strict=True)
        )
        if last <= first or not (ids is None or self.id in ids):
            return Read([], [])
        content = exactly(source, _HEADER_BYTES + 4 * first, _HEADER_BYTES + 4 * last)
        samples = np.frombuffer(content, f"{self.order}f4", last - first).astype(np.float32)
        start = self.start + sample_time(first, self.rate)
        return Read([Piece(self.id, start, self.rate, samples, self.name)], [])


def index_sac(content: Content, name: str) -> SacFile | None:
    """Read the header; None if it is not SAC's."""
    if len(content) < _HEADER_BYTES or not (order := _byte_order(content)):
        return None
    arrays = arrayio.read_sac(io.BytesIO(content[:_HEADER_BYTES]), headonly=True)
    floats = dict(zip(header.FLOATHDRS, arrays[0], strict=True))
    ints = dict(zip(header.INTHDRS, arrays[1].tolist(), strict=True))
    count, spare = ints["npts"], len(content) - _HEADER_BYTES - 4 * ints["npts"]
    if ints["iftype"] in _SPECTRA or (not ints["leven"] and spare >= 4 * count > 0):
        raise InputError("is a SAC file of a spectrum, or of unevenly spaced values")
    if count < 0 or not (1 / FASTEST < floats["delta"] < 1 / SLOWEST and abs(floats["b"]) < 1e10):
        raise InputError("is damaged (its SAC header has an impossible npts, delta or b)")
    rate = stated_rate(float(floats["delta"]))
    begin = 0.0 if floats["b"] == header.FNULL else float(str(floats["b"]))
    precision = float(np.spacing(np.float32(abs(begin))))
    if ints["nvhdr"] == 7 and spare >= _FOOTER_BYTES:
        spare -= _FOOTER_BYTES
        footer = np.frombuffer(content, f"{order}f8", 2, _HEADER_BYTES + 4 * count)
        # A program that knows only version 6 may have changed the header and not the footer.
        if np.allclose(footer, [floats["delta"], floats["b"]], rtol=1e-6, atol=0):
            rate = rate if footer[0] == float(floats["delta"]) else float(f"{1 / footer[0]:.13g}")
            begin, precision = float(footer[1]), 0
    start = _reference_time(ints) + round(begin * SECOND)
    if abs(start) + count / rate * SECOND > LATEST:
        raise InputError("is damaged (its times are not between the years 1850 and 2090)")
    held = min(count, (len(content) - _HEADER_BYTES) // 4)
    entries = damage(
        name,
        [(len(content) - spare, len(content))] * (spare > 0),
        f"it is cut short, after {held:,} of {counted(count, 'sample')}" * (held < count),
    )
    if precision * rate > 1:
        entries.append(file_entry(COARSE_TIME, name, f"SAC's b is in steps of {precision:.2g} s"))
    codes = (_code(arrays[2][number]) for number in _CODES)
    return SacFile(name, tidy_id(".".join(codes)), start, rate, held, order, entries)


@lru_cache(64)
def stated_rate(delta: float) -> float:
    """The roundest rate, or rate of a round interval, that this float32 interval can stand for.

    Some programs cut the interval short and do not round it, so it may be a whole step away.
    """
    step = float(np.spacing(np.float32(delta)))
    for digits in range(1, 6):
        for rate in (float(f"{1 / delta:.{digits}g}"), 1 / float(f"{delta:.{digits}g}")):
            if abs(1 / rate - delta) <= 1.5 * step:
                return rate
    return 1 / delta


def true_rate(trace: Any) -> float:
    """A trace's rate, without the rounding if ObsPy read it from SAC."""
    rate: float = trace.stats.sampling_rate
    delta = float(trace.stats.get("sac", {}).get("delta", 0))
    is_rounded = delta > 1e-6 and abs(rate * round(delta, 6) - 1) < 1e-12
    return stated_rate(delta) if is_rounded else rate


def _byte_order(content: Content) -> str:
    for order in "<>":
        version = np.frombuffer(content[_VERSION], f"{order}i4")[0]
        logicals = set(np.frombuffer(content[_LOGICALS], f"{order}i4").tolist())
        if version in (6, 7) and logicals <= {0, 1, header.INULL}:
            return order
    return ""


def _reference_time(ints: dict[str, int]) -> int:
    """A file without one, such as a synthetic, starts in 1970."""
    if header.INULL in (ints["nzyear"], ints["nzjday"]):
        return 0
    names = ("nzhour", "nzmin", "nzsec", "nzmsec")
    hour, minute, second, milli = (0 if ints[one] == header.INULL else ints[one] for one in names)
    if not (ints["nzyear"] or ints["nzjday"]):
        return 0
    try:
        if not (1 <= ints["nzjday"] <= 366 and ints["nzyear"] >= 0):
            raise ValueError
        first_day = calendar_nanoseconds(ints["nzyear"], 1, 1, hour, minute, second + milli / 1000)
    except ValueError:
        raise InputError("is damaged (its SAC header has an impossible reference time)") from None
    return first_day + (ints["nzjday"] - 1) * DAY


def _code(field: bytes) -> str:
    text = field.split(b"\0")[0].decode("ascii", "replace").replace("\ufffd", "?").strip()
    return "" if text.startswith("-12345") else text
