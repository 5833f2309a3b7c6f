"""From the channels' activity to rows: which stations saw each episode, and which to measure."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._ahead import in_order
from volcseis._channels import ChannelId
from volcseis._checks import Floats, Mask
from volcseis._errors import InputError, listing, warn
from volcseis._spans import ALWAYS, Span
from volcseis._times import SECOND, label
from volcseis.detect._tremor.activity import (
    HOP_S,
    Activity,
    between_pauses,
    coincidence,
    lasting_runs,
)
from volcseis.detect._tremor.clocks import CLOCKS_HZ, without_clocks
from volcseis.detect._tremor.description import Description, describe, levels
from volcseis.detect._tremor.sizes import Reader
from volcseis.results.episodes import Episode
from volcseis.signal.filters import Band
from volcseis.signal.gaps import runs

HOP = HOP_S * SECOND
SHORTEST_S = 40
_MOSTLY = 0.75

_Samples = tuple[Floats, Mask, str]


def _sites(names: Iterable[str]) -> list[str]:
    return sorted({ChannelId.parse(name).site for name in names})


@dataclass(frozen=True, eq=False)
class _Candidate:
    span: tuple[int, int]
    part: slice
    """Of the frames."""
    channels: dict[str, Band]
    """From the clearest down, each with the band in which it stands out."""
    is_given: bool


@dataclass(eq=False)
class Search:
    found: Mapping[str, Activity]
    frames: range
    bands: Floats
    reader: Reader
    threshold: float
    wanted: int
    shortest: int
    pause: int
    threads: int
    _electronic: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        sites: dict[str, list[Activity]] = {}
        for name, own in self.found.items():
            sites.setdefault(ChannelId.parse(name).site, []).append(own)
        self._together = coincidence(list(sites.values()), self.wanted)

    def certain(self, known: Span) -> Span:
        """The starts of episodes that follow from which frames are warm in this span alone."""
        first, last = (time // HOP - self.frames[0] for time in known)
        # Beyond the frames there is a gap, and so a pause.
        before, after = max(0, -first), max(0, last - len(self.frames))
        part = range(first + before, last + before)

        def narrowed(mask: Mask, part: range) -> range:
            return between_pauses(np.pad(mask, (before, after)), part, self.pause)

        each = [narrowed(own.warm, part) for own in self.found.values()]
        common = range(max(one.start for one in each), min(one.stop for one in each))
        part = narrowed(self._together, common)
        return self._time(part.start - before), self._time(part.stop - before)

    def _time(self, index: int) -> int:
        """Where a frame's own hop begins."""
        return int(self.frames[0] + index) * HOP - HOP // 2

    def episodes(self, starting: Span = ALWAYS) -> list[Episode]:
        candidates = [
            self._candidate((self._time(begin), self._time(end)), slice(begin, end), False)
            for begin, end in runs(lasting_runs(self._together, self.shortest, self.pause)).tolist()
            if starting[0] <= self._time(begin) < starting[1]
        ]
        rows = [row for row in self._rows(candidates) if row]
        if self._electronic:
            warn(
                "left out as electronic, since they keep time like a clock: "
                f"{listing(self._electronic, 5)}"
            )
        return rows

    def described(self, spans: Sequence[tuple[int, int]]) -> list[Episode]:
        candidates = [
            self._candidate(
                span, slice(*(max(0, time // HOP - self.frames[0]) for time in span)), True
            )
            for span in spans
        ]
        rows = []
        for span, row in zip(spans, list(self._rows(candidates)), strict=True):
            if not row:
                raise InputError(f"there is no data in the span from {UTCDateTime(ns=span[0])}")
            rows.append(row)
        return rows

    def _candidate(self, span: tuple[int, int], part: slice, is_given: bool) -> _Candidate:
        ranked = []
        for name, own in self.found.items():
            if (own.live if is_given else own.active)[part].any():
                # These quantiles follow pulses too, and no single earthquake.
                upper = np.quantile(own.ratios[part], (0.75, 0.97), axis=0)
                excess = np.max(upper - np.log([[1.5], [5.0]]), axis=0)
                above = self.bands[excess > min(math.log(self.threshold), excess.max() / 2)]
                loud = (float(above.min()), float(above.max())) if len(above) else self.reader.band
                ranked.append((-excess.max() * own.live[part].mean(), name, loud))
        return _Candidate(span, part, {name: loud for _, name, loud in sorted(ranked)}, is_given)

    def _rows(self, candidates: Sequence[_Candidate]) -> Iterator[Episode | None]:
        """Files are read in this thread, while others describe the episodes before."""

        def job(candidate: _Candidate) -> Callable[[], Any]:
            if name := next(iter(candidate.channels), None):
                return partial(self._look, candidate, name, self.reader.read(name, candidate.span))
            return lambda: None

        return map(self._decided, candidates, in_order(map(job, candidates), self.threads))

    def _look(
        self, candidate: _Candidate, name: str, raw: _Samples
    ) -> tuple[_Samples, Description | None]:
        (data, valid, _), rate = raw, self.reader.rate
        if valid.sum() < SHORTEST_S / 2 * rate:
            return raw, None
        seen = describe(data, valid, rate, self.reader.band, candidate.channels[name])
        if seen.electronic_hz in CLOCKS_HZ and not candidate.is_given:
            # There may be tremor under the clock, or the lines may keep time only on average.
            rest = without_clocks(data, rate)
            after, before = (levels(one, rate, self.bands) for one in (rest, data))
            left = np.median(self.found[name].ratios[candidate.part], axis=0) + after - before
            if left.max() > 2 * math.log(self.threshold):
                under = describe(rest, valid, rate, self.reader.band, candidate.channels[name])
                if under.columns["kind"] == "chaotic":
                    seen = under
                elif (after - before)[left.argmax()] > math.log(_MOSTLY):
                    seen = replace(seen, electronic_hz=math.nan)
        return raw, seen

    def _decided(self, candidate: _Candidate, look: Any) -> Episode | None:
        """From the clearest channel that is not electronic, while enough others are left."""
        names = list(candidate.channels)
        live = [
            name
            for name, own in self.found.items()
            if names and own.live[candidate.part].mean() > 0.9
        ]
        for index, name in enumerate(candidate.channels):
            if index == 0:
                raw, seen = look
            else:
                raw, seen = self._look(candidate, name, self.reader.read(name, candidate.span))
            if seen is None:
                continue
            if candidate.is_given or math.isnan(seen.electronic_hz):
                return self._row(candidate, name, names, raw, seen)
            start = str(UTCDateTime(ns=candidate.span[0]))[:19]
            self._electronic.append(f"{seen.electronic_hz:.3f} Hz on {name} from {start}")
            names.remove(name)
            if len(_sites(names)) < min(self.wanted, len(_sites(live))):
                break
        return None

    def _row(
        self, candidate: _Candidate, name: str, names: list[str], raw: _Samples, seen: Description
    ) -> Episode:
        span, part, loud = candidate.span, candidate.part, candidate.channels[name]
        if seen.columns.get("f0_min_hz", math.inf) < loud[0] == self.bands[0, 0]:
            loud = (max(self.reader.band[0], 0.9 * seen.columns["f0_min_hz"]), loud[1])
        is_cut = not candidate.is_given and not all(
            0 <= index < len(self.frames) and any(self.found[one].live[index] for one in names)
            for index in (part.start - 1, part.stop)
        )
        flags = {"truncated": is_cut, "gaps": not raw[1].all(), "steady": seen.is_steady}
        ratios = self.found[name].ratios[part].astype(float).clip(max=600)
        start, end = (UTCDateTime(ns=time) for time in span)
        return Episode(
            id=label(start),
            start=start,
            end=end,
            duration_s=(span[1] - span[0]) / SECOND,
            status=";".join(flag for flag, holds in flags.items() if holds) or "ok",
            n_stations=len(_sites(names)),
            stations=" ".join(_sites(names)),
            channel=name,
            snr=float(np.exp(ratios).mean(axis=0).max() ** 0.5),
            low_hz=loud[0],
            high_hz=loud[1],
            **seen.columns,
            **self.reader.sizes(name, span, loud, raw),
            _track=seen.track,
        )
