"""Template matching in one chunk of a longer record. The pipeline imports only this module."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any

from obspy import UTCDateTime

from volcseis._spans import FAR, Span
from volcseis._times import SECOND
from volcseis.detect._templates.criteria import MatchCriteria
from volcseis.detect._templates.following import ABSENT as ABSENT
from volcseis.detect._templates.library import make_library
from volcseis.detect._templates.matcher import Matcher
from volcseis.detect._templates.options import PROCESSING, TemplateSources
from volcseis.earth.stations import Stations
from volcseis.io.waveforms.source import Extent, Waveforms
from volcseis.results.detections import Detection
from volcseis.signal.gridding import reading_history, reading_margin


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What a scan of one span found. Times are those of the peaks, in nanoseconds.

    Attributes:
        found: Each peak's time with its detection, as if there were no peaks outside the span.
        need_earlier: The peaks that may win or lose, depending on what comes before the span.
        need_later: The peaks that may win or lose, depending on what comes after the horizon.
    """

    found: list[tuple[int, Detection]]
    need_earlier: set[int]
    need_later: set[int]


class ChunkMatcher(Matcher):
    """The matcher of a job, which scans any span without regard to those before it.

    Args:
        options: The job's keys.
        stations: Those of the job.
        waveforms_in: Gives the data in some spans, if templates are to be cut from it.

    Attributes:
        margin: The nanoseconds to read after the data, for cleaning and resampling.
        history: The same before the data.
    """

    def __init__(
        self,
        options: Mapping[str, Any],
        stations: Stations | None,
        waveforms_in: Callable[[list[Span]], Waveforms],
    ) -> None:
        criteria = MatchCriteria(**{one.name: options[one.name] for one in fields(MatchCriteria)})
        # A job keeps its times in nanoseconds.
        times = [UTCDateTime(ns=time) for time in options["time"] or ()]
        sources = replace(TemplateSources.among(options, as_flags=False), time=times)
        processing = {name: options[name] for name in PROCESSING} | {"stations": stations}
        super().__init__(make_library(sources, processing, waveforms_in), criteria, stations, 1)
        self.margin = max(round(SECOND * reading_margin(one.rate, one.rate)) for one in self.scans)
        self.history = round(SECOND * max(reading_history(s.rate, s.rate) for s in self.scans))

    def further_wait(self, extents: Sequence[Extent]) -> int:
        """The nanoseconds beyond `margin` that data needs if it is slower than the templates."""
        rate = min(scan.rate for scan in self.scans)
        slowest = min((extent.rate for extent in extents), default=rate)
        return max(0, round(SECOND * reading_margin(slowest, rate)) - self.margin)

    def excerpt(
        self, source: Waveforms, span: Span, horizon: int, threads: int, check: Callable[[], None]
    ) -> Excerpt:
        """Scan a span of a record whose data from `horizon` on may yet change.

        `check` is called after each block, and may raise an error to stop the scan. The matcher
        itself is left as it was, so several threads may do this at once.
        """
        own = copy(self)
        own.scans, own._open, own._found = [scan.again(threads) for scan in self.scans], [], []
        since, horizon = span[0] + self._rounding, min(horizon, span[1]) - self._rounding
        for reached, _ in own._steps(source, span, True, None):
            own._decluster(since, min(horizon, reached - self._rounding))
            check()
        near_either_end = own._undecided()
        own._decluster(-FAR, horizon)
        near_the_horizon = own._undecided()
        own._decluster(-FAR, FAR)
        return Excerpt(own._found, near_either_end - near_the_horizon, near_the_horizon)

    def _undecided(self) -> set[int]:
        return {time for _, candidates in self._open for time in candidates["time"].tolist()}
