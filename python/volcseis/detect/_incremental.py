"""Template matching on data that arrives in chunks."""

from dataclasses import replace
from typing import Any

from obspy import Stream, UTCDateTime

from volcseis._channels import same_channel
from volcseis._checks import positive, thread_count
from volcseis._errors import InputError, listing, warn
from volcseis._times import SECOND
from volcseis.detect._matcher import Matcher
from volcseis.detect._rule import Decluster, Polarity, Rule
from volcseis.io.templates import TemplatesLike, read_templates
from volcseis.io.waveforms import Waveforms, WaveformsLike
from volcseis.results.detections import Detections
from volcseis.signal.gridding import Piece, reading_margin


class TemplateDetector:
    """Push chunks in order of time, and get the detections that `templates` would give.

    Chunks may be of any length, may overlap or repeat, and may hold any of the channels. Only the
    data that later detections need is kept.

    Args:
        template: Templates, already processed as they should be: see `read_templates`.
        max_lag: Seconds that one channel may fall behind the newest chunk's start before the
            others go on without it.

    The other arguments are those of `templates`. With `mad`, detections come once an hour.
    """

    def __init__(
        self,
        template: TemplatesLike,
        *,
        threshold: float | None = None,
        second_threshold: float | None = None,
        mad: float | None = None,
        polarity: Polarity = "same",
        shift_factor: int | None = None,
        separation: float | None = None,
        decluster: Decluster = "across",
        min_channels: int = 1,
        stations: Any = None,
        channels: str | None = None,
        max_lag: float = 300.0,
        threads: int | None = None,
    ) -> None:
        rule = Rule(
            threshold,
            second_threshold,
            mad,
            polarity,
            shift_factor,
            separation,
            decluster,
            min_channels,
        )
        library = read_templates(template, channels=channels)
        self._matcher = Matcher(library, rule, stations, thread_count(threads))
        self._max_lag = round(positive("max_lag", max_lag) * SECOND)
        self._wanted = sorted({name for template in library for name in template.ids})
        self._pieces: list[Piece] = []
        self._ends: dict[str, int] = {}
        self._strangers: set[str] = set()
        self._start: int | None = None
        self._complete: int | None = None
        self._reported: int | None = None
        self._margin = 0
        self._finished = False

    def push(self, waveforms: WaveformsLike) -> Detections:
        """Take a chunk, and return the detections that nothing to come can change any more.

        Their ``settings`` have the span that this call scanned.
        """
        if self._finished:
            raise InputError("the detector has finished; make a new one")
        empty = isinstance(waveforms, Stream) and not any(len(trace) for trace in waveforms)
        pieces = [] if empty else self._accepted(Waveforms(waveforms).whole())
        if not pieces:
            return self._matcher.result([], self._reported, self._reported)
        self._pieces += pieces
        assert self._start is not None
        slowest = min(self._ends.get(name, self._start) for name in self._wanted)
        complete = max(slowest, max(piece.start for piece in pieces) - self._max_lag)
        if complete > (self._start if self._complete is None else self._complete):
            self._complete = complete
        lookahead = self._margin + max(scan.lookahead for scan in self._matcher.scans)
        return self._advance(complete - lookahead, final=False)

    def finish(self) -> Detections:
        """Take the data as ended, and return the remaining detections."""
        if not self._ends and not self._finished and self._strangers:
            raise InputError(
                f"the templates share no channel with the data: they have {listing(self._wanted)}, "
                f"and the data has {listing(sorted(self._strangers))}"
            )
        if self._finished or not self._ends:
            result = self._matcher.result([], self._reported, self._reported)
        else:
            result = self._advance(max(self._ends.values()), final=True)
        self._finished, self._pieces = True, []
        return result

    def _accepted(self, pieces: list[Piece]) -> list[Piece]:
        """Copies of the pieces that a template needs; the caller may reuse its arrays."""
        names = {piece.id for piece in pieces}
        own = {same_channel(name, names): name for name in self._wanted}
        if len(self._strangers) < 100:
            self._strangers |= names - set(own)
        kept = [replace(piece, samples=piece.samples.copy()) for piece in pieces if piece.id in own]
        for piece in sorted(kept, key=lambda piece: piece.start):
            name = own[piece.id]
            if self._reported is None:
                self._start = min(piece.start, piece.start if self._start is None else self._start)
            fresh = max(piece.start, self._ends.get(name, piece.start))
            if self._complete is not None and fresh < min(piece.end, self._complete) - SECOND:
                warn(
                    f"{piece.id} is too late for the scan to {UTCDateTime(ns=self._complete)}; "
                    "raise max_lag to wait for it"
                )
            self._ends[name] = max(piece.end, self._ends.get(name, piece.end))
            for scan in self._matcher.scans:
                margin = round(SECOND * reading_margin(piece.rate, scan.rate))
                self._margin = max(self._margin, margin)
        return kept

    def _advance(self, end: int, *, final: bool) -> Detections:
        assert self._start is not None
        begin = self._start if self._reported is None else self._reported
        if end <= begin and not final:
            return self._matcher.result([], self._reported, self._reported)
        steps = list(self._matcher.advance(Waveforms(self._pieces), self._start, end, final=final))
        self._reported = end if final else steps[-1][0]
        keep = self._reported - self._margin - max(scan.lookback for scan in self._matcher.scans)
        self._pieces = [piece.cut(keep, piece.end) for piece in self._pieces if piece.end > keep]
        return self._matcher.result(
            [row for _, found in steps for row in found], begin, self._reported
        )
