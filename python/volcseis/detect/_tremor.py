"""Tremor episodes in continuous records."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import ChannelId, is_vertical
from volcseis._checks import Floats, Mask, choice, positive, require_memory, thread_count, whole
from volcseis._errors import InputError, listing, warn, warning_once
from volcseis._progress import counting
from volcseis._times import SECOND, TimeLike, as_times, first_sample, label
from volcseis.detect._activity import (
    HOP_S,
    Activity,
    activity,
    band_powers,
    coincidence,
    lasting_runs,
    octaves,
)
from volcseis.detect._clocks import CLOCKS_HZ, without_clocks
from volcseis.detect._description import describe, levels, within
from volcseis.earth.frame import checked_place, geodesics
from volcseis.earth.stations import Stations
from volcseis.io.prepared import Preparer, automatic_removal
from volcseis.io.waveforms import Waveforms, WaveformsLike, by_channel, span_of
from volcseis.results.episodes import Episode, Episodes
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.gaps import runs
from volcseis.signal.preprocessing import Preprocessing
from volcseis.source import reduced_displacement

_USUAL_BAND = (0.2, 20.0)
_SAMPLES_PER_PERIOD = 2.5
_HOP = HOP_S * SECOND
_SHORTEST_S = 40


def tremor(
    waveforms: WaveformsLike,
    *,
    band: Sequence[float] | None = None,
    threshold: float = 2.0,
    min_duration: float = 120.0,
    merge: float = 60.0,
    background: float = 43_200.0,
    min_stations: int = 2,
    spans: Iterable[Sequence[TimeLike]] | None = None,
    stations: Any = None,
    source: Sequence[float] | None = None,
    remove: Literal["auto", "sensitivity", "response"] | None = "auto",
    channels: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Episodes:
    """Find tremor episodes, and describe each as Ruiz (2003, chapter 4) does.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards; one station or many.
        band: Low and high corner in Hz; by default 0.2 to 20, or to 0.4 of the sampling rate.
        threshold: The amplitude over the background's, in any one octave, that starts an episode.
            It lasts while the amplitude is over the root of this.
        min_duration: Seconds.
        merge: Seconds; a pause of up to this does not end an episode.
        background: The seconds around each moment from whose quietest tenth its background comes.
        min_stations: How many must shake together; all that have data, if those are fewer.
        spans: Pairs of a start and an end, to describe in place of searching.
        stations: From `read_stations`. With responses, amplitudes are in m/s.
        source: Latitude, longitude and depth in km, for the reduced displacement.
        remove: ``auto`` removes the response from whole counts, if the stations have it.
        channels: Patterns such as ``*Z`` or ``HHZ,EHZ``; by default the verticals, if any.
        start: Where to begin.
        end: Where to stop. The background comes from this span alone.
        threads: How many to use. The result does not depend on it.
        progress: True for a bar on a terminal, or a function of (steps done, steps in all).
    """
    if not positive("threshold", threshold) > 1:
        raise InputError(
            f"threshold is a ratio of amplitudes, and must be over 1, not {threshold:g}"
        )
    if positive("min_duration", min_duration) < _SHORTEST_S:
        raise InputError(f"min_duration must be {_SHORTEST_S} s or more, not {min_duration:g}")
    if positive("background", background) < 2 * min_duration:
        raise InputError(
            f"background is in seconds, and must be over twice min_duration, not {background:g}"
        )
    shortest = math.ceil(min_duration / HOP_S)
    pause = 0 if merge == 0 else int(positive("merge", merge) / HOP_S)
    wanted, workers = whole("min_stations", min_stations, 1), thread_count(threads)
    given = None if spans is None else [_checked_span(span) for span in spans]
    data = Waveforms(waveforms)
    extents, first, last = data.select(channels, start, end)
    groups = by_channel(extents)
    names = sorted(name for name in groups if channels or is_vertical(name)) or sorted(groups)
    rates = {name: min(extent.rate for extent in groups[name]) for name in names}
    corners, names = _band(band, rates)
    reader = _Reader(data, groups, corners, stations, source, remove, workers)
    earliest, latest = span_of([extent for name in names for extent in groups[name]])
    earliest, latest = max(earliest, first or earliest), min(latest, last or latest)
    frames, bands = range(earliest // _HOP + 1, latest // _HOP), octaves(corners)
    if len(frames) < _SHORTEST_S / HOP_S:
        raise InputError(
            f"the data spans {(latest - earliest) / SECOND:.0f} s, too little for tremor"
        )
    require_memory(
        4 * len(frames) * len(bands) * (len(names) + 12),
        f"a span of {(latest - earliest) / SECOND / 86400:,.0f} days",
        "give a start and an end",
    )

    found = {}
    with warning_once(), counting(progress, "Tremor", len(names) + 1) as advance:
        for name in names:
            powers = band_powers(data, name, rates[name], frames, bands, workers)
            found[name] = activity(powers, frames[0], threshold, background, shortest, pause)
            advance(1)
        search = _Search(found, frames, bands, reader, threshold, wanted)
        rows = search.episodes(shortest, pause) if given is None else search.described(given)
        advance(1)
    if given is None and not rows and latest - earliest < 10 * min_duration * SECOND:
        warn(
            "the record is short, and tremor that fills it is its background; give spans to "
            "describe it"
        )
    settings = {
        "method": "tremor",
        "band": list(corners),
        "threshold": float(threshold),
        "min_duration": float(min_duration),
        "merge": float(merge),
        "background": float(background),
        "min_stations": wanted,
        "source": None if reader.place is None else reader.place.tolist(),
        "remove": remove,
        "channels": ",".join(names),
        "start": str(UTCDateTime(ns=earliest)),
        "end": str(UTCDateTime(ns=latest)),
    }
    return Episodes(rows, settings=settings)


def _checked_span(span: Any) -> tuple[int, int]:
    times = [time.ns for time in as_times("a span", span)]
    if len(times) != 2 or times[1] - times[0] < _SHORTEST_S * SECOND:
        raise InputError(f"each span must be a start, and an end {_SHORTEST_S} s or more after it")
    return times[0], times[1]


def _band(band: Sequence[float] | None, rates: Mapping[str, float]) -> tuple[Band, list[str]]:
    """The band, and the channels that are sampled fast enough for it."""
    if band is None:
        usual = float(np.median([rate for rate in rates.values() if rate >= 5] or [5]))
        fast = min((rate for rate in rates.values() if rate >= min(usual, 20)), default=usual)
        band = (_USUAL_BAND[0], min(_USUAL_BAND[1], fast / _SAMPLES_PER_PERIOD))
    corners = checked_band(band, max(rates.values()))
    if corners[0] < 0.1 or corners[1] - corners[0] < 0.5:
        raise InputError("the band must start at 0.1 Hz or above, and be 0.5 Hz wide or more")
    if slow := [name for name, rate in rates.items() if rate <= 2 * corners[1]]:
        warn(f"left out {listing(slow)}, sampled too slowly for {corners[1]:g} Hz")
    return corners, [name for name in rates if name not in slow]


class _Reader:
    """One channel's samples in an episode, and their size."""

    def __init__(
        self,
        data: Waveforms,
        groups: Any,
        band: Band,
        stations: Any,
        source: Any,
        remove: Any,
        threads: int,
    ) -> None:
        self._data, self._groups, self.band, self._threads = data, groups, band, threads
        if remove is not None:
            choice("remove", remove, ("auto", "sensitivity", "response"))
        self._stations, self._remove = None if stations is None else Stations(stations), remove
        self.place = None if source is None else checked_place("source", source)
        if self._stations is None and (source is not None or remove not in ("auto", None)):
            raise InputError("source and remove need the stations")
        self.rate = float(math.ceil(_SAMPLES_PER_PERIOD * band[1]))

    def read(
        self, name: str, span: tuple[int, int], remove: str | None = None
    ) -> tuple[Floats, Mask, str]:
        recipe = Preprocessing(self.rate, self.band, remove)
        (record,) = Preparer(recipe, self._stations, self._threads).records(
            self._data, [name], [span]
        )
        part = slice(*(first_sample(time, self.rate) - record._first for time in span))
        return record.data[0, part], record.valid[0, part], record.units[0]

    def sizes(
        self, name: str, span: tuple[int, int], loud: Band, raw: tuple[Floats, Mask, str]
    ) -> dict[str, Any]:
        ways = [] if self._remove in (None, "auto") else [self._remove]
        if self._remove == "auto" and self._stations:
            in_counts = automatic_removal(self._data, self._groups[name], [name], self._stations)
            ways = ["response", "sensitivity"] if in_counts else []
        readings = (self.read(name, span, way) for way in ways)
        data, valid, unit = next((one for one in readings if one[1].any()), raw)
        clear = within(data, self.rate, loud)[valid]
        peak = float(np.abs(clear).max())
        rms = peak * float(np.sqrt(np.mean((clear / peak) ** 2))) if peak else 0.0
        columns = {"unit": unit, "peak": peak, "rms": rms}
        columns["energy"] = rms * rms * (span[1] - span[0]) / SECOND
        if self.place is not None and self._stations:
            entries = self._stations.find(
                name, start=UTCDateTime(ns=span[0]), end=UTCDateTime(ns=span[1])
            )
            if unit != "m/s" or not entries:
                warn(
                    f"{name} has no {'position' if unit == 'm/s' else 'response'}, so no reduced "
                    "displacement"
                )
            else:
                ends = np.array([*self.place[:2], entries[0].latitude, entries[0].longitude])
                km = math.hypot(geodesics(*ends)[1], self.place[2] - entries[0].depth_km)
                swing = float(np.ptp(within(data, self.rate, loud, -1)[valid]))
                columns["reduced_displacement_cm2"] = reduced_displacement(swing, max(km, 1e-6))
        return columns


@dataclass(eq=False)
class _Search:
    found: Mapping[str, Activity]
    frames: range
    bands: Floats
    reader: _Reader
    threshold: float
    wanted: int
    electronic: list[str] = field(default_factory=list)

    def _coincident(self, shortest: int, pause: int) -> Mask:
        sites: dict[str, list[Activity]] = {}
        for name, own in self.found.items():
            sites.setdefault(ChannelId.parse(name).site, []).append(own)
        return lasting_runs(coincidence(list(sites.values()), self.wanted), shortest, pause)

    def episodes(self, shortest: int, pause: int) -> list[Episode]:
        rows = []
        for begin, end in runs(self._coincident(shortest, pause)).tolist():
            span = ((2 * (self.frames[0] + index) - 1) * _HOP // 2 for index in (begin, end))
            if row := self._episode(slice(begin, end), (next(span), next(span)), True):
                rows.append(row)
        if self.electronic:
            warn(
                "left out as electronic, since they keep time like a clock: "
                f"{listing(self.electronic, 5)}"
            )
        return rows

    def described(self, spans: Sequence[tuple[int, int]]) -> list[Episode]:
        rows = []
        for span in spans:
            part = slice(*(max(0, time // _HOP - self.frames[0]) for time in span))
            if not (row := self._episode(part, span, False)):
                raise InputError(f"there is no data in the span from {UTCDateTime(ns=span[0])}")
            rows.append(row)
        return rows

    def _episode(self, part: slice, span: tuple[int, int], searching: bool) -> Episode | None:
        def sites(names: Iterable[str]) -> list[str]:
            return sorted({ChannelId.parse(name).site for name in names})

        live = [name for name, own in self.found.items() if own.live[part].any()]
        needed = min(
            self.wanted, len(sites(n for n in live if self.found[n].live[part].mean() > 0.9))
        )
        names = [name for name in live if self.found[name].active[part].any() or not searching]
        # The upper quartile follows pulses too, and no single earthquake.
        excess = {
            name: np.maximum(
                np.quantile(self.found[name].ratios[part], 0.75, axis=0) - math.log(1.5),
                np.quantile(self.found[name].ratios[part], 0.97, axis=0) - math.log(5),
            )
            for name in names
        }
        for name in sorted(
            names, key=lambda name: -excess[name].max() * self.found[name].live[part].mean()
        ):
            above = self.bands[excess[name] > min(math.log(self.threshold), excess[name].max() / 2)]
            loud = (float(above.min()), float(above.max())) if len(above) else self.reader.band
            raw = self.reader.read(name, span)
            if raw[1].sum() < _SHORTEST_S / 2 * self.reader.rate:
                continue
            seen = describe(raw[0], raw[1], self.reader.rate, self.reader.band, loud)
            if searching and seen.electronic_hz in CLOCKS_HZ:
                # There may be tremor under the clock.
                rest = without_clocks(raw[0], self.reader.rate)
                after, before = (
                    levels(one, self.reader.rate, self.bands) for one in (rest, raw[0])
                )
                left = np.median(self.found[name].ratios[part], axis=0) + after - before
                if left.max() > 2 * math.log(self.threshold):
                    seen = describe(rest, raw[1], self.reader.rate, self.reader.band, loud)
            if seen.columns.get("f0_min_hz", math.inf) < loud[0] == self.bands[0, 0]:
                loud = (max(self.reader.band[0], 0.9 * seen.columns["f0_min_hz"]), loud[1])
            start, end = (UTCDateTime(ns=time) for time in span)
            if searching and seen.electronic_hz > 0:
                self.electronic.append(
                    f"{seen.electronic_hz:.3f} Hz on {name} from {str(start)[:19]}"
                )
                names.remove(name)
                if len(sites(names)) < needed:
                    return None
                continue
            beside = [part.start - 1, part.stop]
            is_cut = searching and not all(
                0 <= index < len(self.frames) and any(self.found[one].live[index] for one in names)
                for index in beside
            )
            flags = {"truncated": is_cut, "gaps": not raw[1].all(), "steady": seen.is_steady}
            ratios = self.found[name].ratios[part].astype(float).clip(max=600)
            return Episode(
                id=label(start),
                start=start,
                end=end,
                duration_s=(span[1] - span[0]) / SECOND,
                status=";".join(flag for flag, holds in flags.items() if holds) or "ok",
                n_stations=len(sites(names)),
                stations=" ".join(sites(names)),
                channel=name,
                snr=float(np.exp(ratios).mean(axis=0).max() ** 0.5),
                low_hz=loud[0],
                high_hz=loud[1],
                **seen.columns,
                **self.reader.sizes(name, span, loud, raw),
                _track=seen.track,
            )
        return None
