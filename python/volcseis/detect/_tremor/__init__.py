"""Tremor episodes in continuous records."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

from obspy import UTCDateTime

from volcseis._checks import Floats, thread_count
from volcseis._errors import InputError, warn, warning_once
from volcseis._progress import counting
from volcseis._times import SECOND, TimeLike, as_times
from volcseis.detect._tremor.activity import (
    HOP_S,
)
from volcseis.detect._tremor.episodes import HOP, SHORTEST_S
from volcseis.detect._tremor.survey import Levels, Survey, TremorRule
from volcseis.io.waveforms.source import Waveforms, WaveformsLike, span_of
from volcseis.results.episodes import Episodes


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
    rule = TremorRule(
        band=band,
        threshold=threshold,
        min_duration=min_duration,
        merge=merge,
        background=background,
        min_stations=min_stations,
        stations=stations,
        source=source,
        remove=remove,
        channels=channels,
    )
    workers = thread_count(threads)
    given = None if spans is None else [_checked_span(span) for span in spans]
    data = Waveforms(waveforms)
    extents, first, last = data.select(channels, start, end)
    survey = Survey(rule, data, extents)
    earliest, latest = span_of([extent for extent in extents if extent.id in survey.names])
    earliest, latest = max(earliest, first or earliest), min(latest, last or latest)
    if latest // HOP - earliest // HOP <= SHORTEST_S / HOP_S:
        raise InputError(
            f"the data spans {(latest - earliest) / SECOND:.0f} s, too little for tremor"
        )

    with warning_once(), counting(progress, "Tremor", len(survey.names) + 1) as advance:

        def measure(levels: Levels) -> Floats:
            powers = levels.measure()
            advance(1)
            return powers

        search = survey.search((earliest, latest), workers, measure)
        rows = search.episodes() if given is None else search.described(given)
        advance(1)
    if given is None and not rows and latest - earliest < 10 * min_duration * SECOND:
        warn(
            "the record is short, and tremor that fills it is its background; give spans to "
            "describe it"
        )
    settings = {
        "method": "tremor",
        "band": list(survey.band),
        "threshold": float(threshold),
        "min_duration": float(min_duration),
        "merge": float(merge),
        "background": float(background),
        "min_stations": rule.min_stations,
        "source": None if rule.sizing.place is None else rule.sizing.place.tolist(),
        "remove": remove,
        "channels": ",".join(survey.names),
        "start": str(UTCDateTime(ns=earliest)),
        "end": str(UTCDateTime(ns=latest)),
    }
    return Episodes(rows, settings=settings)


def _checked_span(span: Any) -> tuple[int, int]:
    times = [time.ns for time in as_times("a span", span)]
    if len(times) != 2 or times[1] - times[0] < SHORTEST_S * SECOND:
        raise InputError(f"each span must be a start, and an end {SHORTEST_S} s or more after it")
    return times[0], times[1]
