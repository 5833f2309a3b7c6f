"""Tremor episodes in continuous records."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import is_vertical
from volcseis._checks import positive, require_memory, thread_count, whole
from volcseis._errors import InputError, listing, warn, warning_once
from volcseis._progress import counting
from volcseis._times import SECOND, TimeLike, as_times
from volcseis.detect._activity import (
    HOP_S,
    activity,
    band_powers,
    octaves,
)
from volcseis.detect._episodes import HOP, SHORTEST_S, Search
from volcseis.detect._sizes import SAMPLES_PER_PERIOD, Reader
from volcseis.io.waveforms import Waveforms, WaveformsLike, by_channel, span_of
from volcseis.results.episodes import Episodes
from volcseis.signal.filters import Band, checked_band

_USUAL_BAND = (0.2, 20.0)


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
    if positive("min_duration", min_duration) < SHORTEST_S:
        raise InputError(f"min_duration must be {SHORTEST_S} s or more, not {min_duration:g}")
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
    reader = Reader(data, groups, corners, stations, source, remove, workers)
    earliest, latest = span_of([extent for name in names for extent in groups[name]])
    earliest, latest = max(earliest, first or earliest), min(latest, last or latest)
    frames, bands = range(earliest // HOP + 1, latest // HOP), octaves(corners)
    if len(frames) < SHORTEST_S / HOP_S:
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
        search = Search(found, frames, bands, reader, threshold, wanted, workers)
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
    if len(times) != 2 or times[1] - times[0] < SHORTEST_S * SECOND:
        raise InputError(f"each span must be a start, and an end {SHORTEST_S} s or more after it")
    return times[0], times[1]


def _band(band: Sequence[float] | None, rates: Mapping[str, float]) -> tuple[Band, list[str]]:
    """The band, and the channels that are sampled fast enough for it."""
    if band is None:
        usual = float(np.median([rate for rate in rates.values() if rate >= 5] or [5]))
        fast = min((rate for rate in rates.values() if rate >= min(usual, 40)), default=usual)
        band = (_USUAL_BAND[0], min(_USUAL_BAND[1], fast / SAMPLES_PER_PERIOD))
    corners = checked_band(band, max(rates.values()))
    if corners[0] < 0.1 or corners[1] - corners[0] < 0.5:
        raise InputError("the band must start at 0.1 Hz or above, and be 0.5 Hz wide or more")
    if slow := [name for name, rate in rates.items() if rate <= 2 * corners[1]]:
        warn(f"left out {listing(slow)}, sampled too slowly for {corners[1]:g} Hz")
    return corners, [name for name in rates if name not in slow]
