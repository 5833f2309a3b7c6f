"""From miniSEED records to pieces, with each record at its own time.

Readers usually join records that are contiguous to within half a sample. Small steps of the clock
then add up, by an amount that depends on where the reading began. An index of the records avoids
that, and lets a span be decoded without the rest of the file.
"""

import math
import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats, Ints, Mask
from volcseis._errors import counted, listing
from volcseis._ledger import Entry, Reason, channel_entries
from volcseis._spans import ALWAYS, Span, merged, missing
from volcseis._times import DAY, SECOND, sample_time
from volcseis.io.waveforms import libmseed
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
    exactly,
    leap_second,
    out_of_time,
)
from volcseis.io.waveforms.libmseed import Headers
from volcseis.signal.pieces import Piece

UNKNOWN_ENCODING = Reason(
    "unknown_encoding", "left_out", "records in an encoding that cannot be read are left out: {}"
)
FAILED_CHECK = Reason(
    "failed_check",
    "doubtful",
    "records fail the check of their Steim compression, but look sound and are used: {}",
)
CALIBRATION_FLAG = Reason(
    "calibration_flag", "doubtful", "the logger marked a calibration signal in {}"
)

DRIFT = 0.25
"""A record that starts more than this many samples early or late begins a new run."""

_RUN = np.dtype(
    [
        ("stream", "i8"),
        ("start", "i8"),
        ("end", "i8"),
        ("rate", "f8"),
        ("low", "i8"),
        ("high", "i8"),
    ]
)
_TICK = SECOND // 10_000
_SAME_RATE = 1e-4
_SEARCH = 64
_PROBES = 5
_FLAGS = {libmseed.TIME_QUESTIONABLE: QUESTIONABLE_TIME, libmseed.CALIBRATING: CALIBRATION_FLAG}
# A last sample that misses its check by more than this many of the record's usual steps is damage.
_HARMLESS_STEPS = 8
# The control headers of a full SEED volume, and the blank records that some loggers pad with.
_CONTROL_HEADER = re.compile(rb"\d{6}[VAST][ *]")
_SHORTEST_BLANK = 64


class Decoded(NamedTuple):
    """What some bytes of miniSEED hold.

    Attributes:
        entries: For the ledger: all that was left out or is in doubt.
        skipped: Bytes that are no miniSEED, or are damaged records.
        left_over: Bytes at the end that begin a record and do not complete it.
    """

    pieces: list[Piece]
    entries: list[Entry]
    skipped: int
    left_over: int


def decode(content: bytes, name: str = "") -> Decoded:
    """Decode any bytes as miniSEED 2 or 3. `name` says in messages where they came from."""
    index = index_records(content, name)
    pieces, entries, damaged = index.decode(lambda start, end: content[start:end], None, ALWAYS)
    return Decoded(pieces, index.entries + entries, index.skipped + damaged, index.left_over)


@dataclass(frozen=True, eq=False)
class RecordIndex:
    """Where the samples of a file are. They are numbered through the file, stream after stream.

    Attributes:
        ids: The channel of each stream.
        records: Those that hold a waveform, stream after stream.
        edges: The number of each record's first sample, and then the total.
        runs: The samples from `low` to `high`, between which the clock does not step.
        entries: What was found of the file, and of whole channels.
        marks: What was found of spans. It matters only to those who read them.
    """

    name: str
    ids: list[str]
    records: NDArray[Any]
    edges: Ints
    runs: NDArray[Any]
    entries: list[Entry]
    marks: list[Entry]
    skipped: int
    left_over: int
    format = "MSEED"

    @property
    def nbytes(self) -> int:
        return self.records.nbytes + self.edges.nbytes + self.runs.nbytes

    def stretches(self) -> list[Stretch]:
        """Runs that only a step of the clock divides are one stretch."""
        runs, before, after = self.runs, self.runs[:-1], self.runs[1:]
        is_first = np.ones(len(runs), np.bool_)
        is_first[1:] = (
            (before["stream"] != after["stream"])
            | (np.abs(after["start"] - before["end"]) * after["rate"] >= SECOND)
            | (np.abs(after["rate"] / before["rate"] - 1) > _SAME_RATE)
        )
        firsts, ends = runs[is_first], runs["end"][np.roll(is_first, -1)]
        ids = [self.ids[stream] for stream in firsts["stream"].tolist()]
        columns = firsts["start"].tolist(), ends.tolist(), firsts["rate"].tolist()
        return list(zip(ids, *columns, strict=True))

    def read(self, source: ByteSource, ids: Container[str] | None, span: Span) -> Read:
        return Read(*self.decode(source, ids, span)[:2])

    def decode(
        self, source: ByteSource, ids: Container[str] | None, span: Span
    ) -> tuple[list[Piece], list[Entry], int]:
        """Decode the records of these channels that meet a span.

        It returns the pieces, the entries for the ledger, and the bytes that proved to be damaged.
        """
        pieces: list[Piece] = []
        entries = [
            mark
            for mark in self.marks
            if mark.span[0] < span[1] and mark.span[1] > span[0] and (ids is None or mark.id in ids)
        ]
        wanted = np.array([ids is None or name in ids for name in self.ids], np.bool_)
        runs, damaged = self.runs, 0
        runs = runs[(runs["start"] < span[1]) & (runs["end"] > span[0]) & wanted[runs["stream"]]]
        if not len(runs):
            return pieces, entries, damaged
        lengths = runs["high"] - runs["low"]
        low, high = (
            runs["low"] + np.clip(offset, 0, lengths).astype(np.int64)
            for time, more in zip(span, (-1, 2), strict=True)
            for offset in [(float(time) - runs["start"]) / SECOND * runs["rate"] + more]
        )
        first = np.searchsorted(self.edges, low, "right") - 1
        last = np.searchsorted(self.edges, high)
        sizes = last - first
        numbers = np.repeat(first - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
        records, bounds = self.records[numbers], np.append(0, sizes.cumsum())
        # Channels may take turns through a file, so the bytes are read once for all of them.
        origin = int(records["offset"].min())
        content = exactly(source, origin, int((records["offset"] + records["length"]).max()))
        cuts = np.flatnonzero(np.diff(runs["stream"])) + 1
        for a, b in pairwise([0, *cuts.tolist(), len(runs)]):
            own = records[bounds[a] : bounds[b]]
            samples = libmseed.read_samples(content, origin, own)
            faults = _faults(samples, partial(self._has_checks, source, runs["stream"][a]))
            damaged += sum(int(own["length"][n]) for n in faults if faults[n] is DAMAGED_RECORD)
            found = self._pieces(runs[a:b], first[a:b], last[a:b], samples, faults)
            pieces += found.pieces
            entries += found.entries
        return pieces, entries, damaged

    def _pieces(
        self,
        runs: NDArray[Any],
        first: Ints,
        last: Ints,
        samples: libmseed.Samples,
        faults: dict[int, Reason],
    ) -> Read:
        """Share out the samples of a stream's runs, each from its `first` record to its `last`."""
        name, sizes = self.ids[runs["stream"][0]], last - first
        heads = sizes.cumsum() - sizes
        # Each run's first sample, whether or not it was decoded, has this index among the values.
        zeros = samples.edges[heads] + runs["low"] - self.edges[first]
        lows = np.maximum(0, self.edges[first] - runs["low"])
        highs = np.minimum(runs["high"], self.edges[last]) - runs["low"]
        columns = (runs["start"], runs["rate"], zeros, lows, highs)
        rows = list(zip(*(one.tolist() for one in columns), strict=True))
        spans: dict[tuple[int, Reason], list[Span]] = {}
        for number, reason in faults.items():
            run = int(heads.searchsorted(number, "right")) - 1
            _, _, zero, low, high = rows[run]
            a, b = (
                min(high, max(low, int(at) - zero)) for at in samples.edges[number : number + 2]
            )
            spans.setdefault((run, reason), []).append((a, b))
        entries, pieces = [], []
        for (run, reason), own in spans.items():
            start, rate = rows[run][:2]
            times = ([start + sample_time(at, rate) for at in span] for span in merged(own))
            entries += channel_entries(reason, name, times, self.name)
        for run, (start, rate, zero, low, high) in enumerate(rows):
            holes = spans.get((run, DAMAGED_RECORD))
            for a, b in missing(holes, (low, high)) if holes else [(low, high)]:
                begin = start + sample_time(a, rate) if a else start
                pieces.append(
                    Piece(name, begin, rate, samples.values[zero + a : zero + b], self.name)
                )
        return Read(pieces, entries)

    def _has_checks(self, source: ByteSource, stream: int) -> bool:
        """False if a few records from all through a stream fail the check: its logger has none."""
        own = self.runs[self.runs["stream"] == stream]
        first, last = np.searchsorted(self.edges, [own["low"][0], own["high"][-1]]).tolist()
        if last - first < _PROBES:
            return True
        for number in np.linspace(first, last - 1, _PROBES).astype(int).tolist():
            record = self.records[number : number + 1]
            offset, length = record[["offset", "length"]][0].tolist()
            found = libmseed.read_samples(exactly(source, offset, offset + length), offset, record)
            if found.checks[0] == found.values[-1]:
                return True
        return False


def _faults(samples: libmseed.Samples, has_checks: Callable[[], bool]) -> dict[int, Reason]:
    """By number, the records that are not as they should be.

    Some loggers leave the check of the last sample at zero, or have it a sample out of place.
    """
    values, edges, failed, checks = samples
    faults = dict.fromkeys(np.flatnonzero(failed).tolist(), DAMAGED_RECORD)
    if values.dtype.kind == "i" and (misses := ~failed & (checks != values[edges[1:] - 1])).any():
        are_checked = has_checks()
        for number in np.flatnonzero(misses).tolist():
            faults[number] = FAILED_CHECK
            if are_checked and checks[number]:
                own = values[edges[number] : edges[number + 1]].astype(np.float64)
                step = np.median(np.abs(np.diff(own))) if len(own) > 1 else 0
                if abs(own[-1] - checks[number]) > _HARMLESS_STEPS * max(step, 1):
                    faults[number] = DAMAGED_RECORD
    return faults


def index_records(content: Content, name: str) -> RecordIndex:
    """Index the records in some bytes. If there are none, all of the bytes count as skipped."""
    found = libmseed.read_headers(content)
    records, rates = found.records, found.rates
    is_timed = (records["count"] > 0) & (records["encoding"] != 0) & (rates != 0)
    with np.errstate(all="ignore"):
        seconds = records["count"] / rates
        is_rated = (rates > SLOWEST) & (rates < FASTEST) & (seconds * SECOND < LATEST)
        is_dated = is_rated & (np.abs(found.starts / 1.0) + seconds * SECOND < LATEST)
    is_damaged = found.failed | (is_timed & (~is_rated | libmseed.overfull(records)))
    is_stray = is_timed & ~is_damaged & ~is_dated
    types = libmseed.sample_types(records)
    is_good = is_timed & is_dated & ~is_damaged & (types >= 0)

    marks: list[Entry] = []
    entries: list[Entry] = []
    for flag, reason in _FLAGS.items():
        marks += _marked(found, is_good & (found.flags & flag > 0), reason)
    if not is_good.all():
        # A damaged header may name any channel, so only those with sound records are believed.
        is_known = np.isin(found.streams, found.streams[is_good]) & is_dated
        marks += _marked(found, is_damaged & is_known, DAMAGED_RECORD, name)
        strays = (own[is_stray].tolist() for own in (found.streams, found.starts, seconds))
        entries += dict.fromkeys(
            out_of_time(name, found.ids[stream], *when)
            for stream, *when in zip(*strays, strict=True)
        )
        is_unknown = is_timed & is_dated & ~is_damaged & ~is_good
        codes = listing(map(str, np.unique(records["encoding"][is_unknown])), 3)
        entries += _marked(found, is_unknown, UNKNOWN_ENCODING, f"{name}, SEED encoding {codes}")
        sound, timed = (
            {found.ids[one] for one in np.unique(found.streams[own]).tolist()}
            for own in (~is_damaged, is_timed)
        )
        entries += [Entry(NOT_WAVEFORM, "channel", one) for one in sorted(sound - timed)]
    holes, left_over = _unused_bytes(content, records[~is_damaged])
    skipped, failures = sum(end - start for start, end in holes), int(found.failed.sum())
    entries += damage(
        name,
        holes,
        f"wrong CRC in {counted(failures, 'record')}" * bool(failures),
        f"it is cut short, {counted(left_over, 'byte')} into its last record" * bool(left_over),
    )

    # A stream has one type of sample, so that its records can be decoded into one array.
    width = len(libmseed.SAMPLE_TYPES)
    keys, streams = np.unique((found.streams * width + types)[is_good], return_inverse=True)
    ids = [found.ids[key // width] for key in keys.tolist()]
    order = np.flatnonzero(is_good)[np.argsort(streams, kind="stable")]
    edges = np.append(0, records["count"][order].cumsum())
    runs = _runs(np.sort(streams), found.starts[order], rates[order], edges)
    runs, leaps = _without_leap_seconds(runs, content, found, order, edges)
    marks += [leap_second(ids[stream], midnight) for stream, midnight in leaps]
    return RecordIndex(name, ids, records[order], edges, runs, entries, marks, skipped, left_over)


def _marked(found: Headers, chosen: Mask, reason: Reason, remark: str = "") -> Iterator[Entry]:
    """Entries for the spans of some records."""
    for stream in sorted(set(found.streams[chosen].tolist())):
        own = chosen & (found.streams == stream)
        starts, periods = found.starts[own], SECOND / found.rates[own]
        ends = starts + np.rint(found.records["count"][own] * periods).astype(np.int64)
        spans = merged(zip(starts.tolist(), ends.tolist(), strict=True), round(periods[0]))
        yield from channel_entries(reason, found.ids[stream], spans, remark)


def _unused_bytes(content: Content, records: NDArray[Any]) -> tuple[list[Span], int]:
    """The ranges of bytes that are in no sound record, and how many more are left over."""
    starts = np.append(0, records["offset"] + records["length"])
    ends = np.append(records["offset"], len(content))
    between = zip(starts[ends > starts].tolist(), ends[ends > starts].tolist(), strict=True)
    holes = [(a, b) for a, b in between if not (len(records) and _is_padding(content, a, b))]
    left_over = 0
    if holes and holes[-1][1] == len(content) and libmseed.is_cut_short(content, holes[-1][0]):
        left_over = len(content) - holes.pop()[0]
    return holes, left_over


def _is_padding(content: Content, start: int, end: int) -> bool:
    """Zeros are padding only at the end. Elsewhere they are what a crash leaves of records."""
    own = content[start:end]
    if _CONTROL_HEADER.match(own):
        return True
    if not own.strip(b"\0"):
        return end == len(content)
    return len(own) >= _SHORTEST_BLANK and not own.translate(None, b"0123456789 \0")


def _runs(streams: Ints, starts: Ints, rates: Floats, edges: Ints) -> NDArray[Any]:
    """Join the records that follow each other, and split them again where the clock has drifted."""
    most = np.maximum(DRIFT, 2 * _TICK / SECOND * rates)
    steps = np.diff(starts) / SECOND * rates[:-1] - np.diff(edges)[:-1]
    is_first = np.ones(len(starts), np.bool_)
    is_first[1:] = (
        (np.diff(streams) != 0)
        | (np.abs(rates[1:] / rates[:-1] - 1) > _SAME_RATE)
        | (np.abs(steps) > np.maximum(0.5, most[1:]))
    )
    bounds = np.append(np.flatnonzero(is_first), len(starts))
    heads = np.repeat(bounds[:-1], np.diff(bounds))
    drifts = (starts - starts[heads]) / SECOND * rates[heads] - (edges[:-1] - edges[heads])
    for head in np.unique(heads[np.abs(drifts) > most]).tolist():
        end = bounds[np.searchsorted(bounds, head, "right")]
        is_first[head + np.fromiter(_drifted(drifts[head:end], most[head]), np.intp)] = True
    firsts = np.flatnonzero(is_first)
    runs = np.empty(len(firsts), _RUN)
    runs["stream"], runs["start"] = streams[firsts], starts[firsts]
    runs["rate"], runs["low"] = rates[heads[firsts]], edges[firsts]
    runs["high"] = np.append(edges[firsts], edges[-1])[1:]
    lengths = np.rint((runs["high"] - runs["low"]) * (SECOND / runs["rate"]))
    runs["end"] = runs["start"] + lengths.astype(np.int64)
    return runs


def _drifted(drifts: Floats, most: float) -> Iterator[int]:
    """The records that have drifted too far from the one that was last yielded."""
    first, at, size = 0, 0, _SEARCH
    while at < len(drifts):
        off = np.abs(drifts[at : at + size] - drifts[first]) > most
        if off.any():
            first = at = at + int(off.argmax())
            size = _SEARCH
            yield first
        else:
            at, size = at + size, 4 * size


def _without_leap_seconds(
    runs: NDArray[Any], content: Content, found: Headers, order: Ints, edges: Ints
) -> tuple[NDArray[Any], list[tuple[int, int]]]:
    """Take out the samples of 23:59:60, which has no place among seconds since 1970.

    The rest of that record is then a second earlier than its count of samples says, so the run ends
    there. It also returns the stream and the time of each leap second.
    """
    midnights = (runs["end"] - 1) // DAY * DAY
    lasts = order[np.searchsorted(edges, runs["high"]) - 1]
    leaps, parts, done = [], [], 0
    for number in np.flatnonzero(found.starts[lasts] < midnights + SECOND).tolist():
        stream, start, end, rate, low, high = runs[number].tolist()
        midnight, begin = int(midnights[number]), int(found.starts[lasts[number]])
        if not str(np.datetime64(midnight, "ns")).startswith(("01-01", "07-01"), 5):
            continue
        offset, length = found.records[["offset", "length"]][lasts[number]].tolist()
        steps_back = any(
            one["stream"] == stream and abs(end - SECOND - one["start"]) * rate < SECOND / 2
            for one in runs[number + 1 : number + 2]
        )
        if libmseed.is_in_leap_second(content, offset) or (
            begin < midnight
            and (steps_back or libmseed.announces_leap_second(content, offset, length))
        ):
            cut, resume = (
                min(high - low, max(0, math.ceil((time - start) / SECOND * rate - 1e-4)))
                for time in (midnight, midnight + SECOND)
            )
            later = start + sample_time(resume, rate) - SECOND
            before = (stream, start, start + sample_time(cut, rate), rate, low, low + cut)
            after = (stream, later, end - SECOND, rate, low + resume, high)
            parts += [runs[done:number], np.array([before, after], _RUN)]
            leaps.append((stream, midnight))
            done = number + 1
    runs = np.concatenate([*parts, runs[done:]]) if parts else runs
    return runs[runs["high"] > runs["low"]], leaps
