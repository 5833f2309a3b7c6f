"""Template matching on data that arrives in chunks."""

from dataclasses import replace
from typing import Any

from obspy import Stream, UTCDateTime

from volcseis._channels import same_channel
from volcseis._checks import positive, thread_count
from volcseis._errors import InputError, listing, warn
from volcseis._spans import Coverage
from volcseis._times import DAY, SECOND, sample_time
from volcseis.detect._templates.matcher import Matcher
from volcseis.detect._templates.rule import Decluster, Polarity, Rule
from volcseis.io.waveforms.source import Waveforms, WaveformsLike
from volcseis.io.waveforms.templates import TemplatesLike, templates_to_match
from volcseis.results.detections import Detections
from volcseis.signal.gaps import LONGEST_BRIDGE
from volcseis.signal.gridding import Piece, reading_margin


class TemplateDetector:
    """Push chunks as they arrive, and get the detections that `templates` would give.

    Chunks may be of any length, may overlap, repeat or come out of order, and may hold any of the
    channels. Only the data that later detections need is kept.

    Args:
        template: Templates, already processed as they should be: see `read_templates`.
        max_lag: Seconds that a gap or a silent channel is waited for, by the start of the latest
            two chunks. Data that comes later than that is warned of.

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
        library = templates_to_match(template, channels=channels)
        self._matcher = Matcher(library, rule, stations, thread_count(threads))
        self._max_lag = round(positive("max_lag", max_lag) * SECOND)
        self._wanted = sorted({name for template in library for name in template.ids})
        self._pieces: list[Piece] = []
        self._coverage: dict[str, Coverage] = {}
        self._newest: int | None = None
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
        complete = self._start if self._reported is None else self._complete or self._start
        # It takes two chunks to give up on a gap, so that one wrong clock cannot skip a day.
        newest = max(piece.start for piece in pieces)
        if self._newest is not None:
            complete = max(complete, min(newest, self._newest) - self._max_lag)
        self._newest = newest
        self._complete = complete = min(
            self._coverage[name].unbroken_from(complete) if name in self._coverage else complete
            for name in self._wanted
        )
        lookahead = self._margin + max(scan.lookahead for scan in self._matcher.scans)
        return self._advance(complete - lookahead, final=False)

    def finish(self) -> Detections:
        """Take the data as ended, and return the remaining detections."""
        if not self._coverage and not self._finished and self._strangers:
            raise InputError(
                f"the templates share no channel with the data: they have {listing(self._wanted)}, "
                f"and the data has {listing(sorted(self._strangers))}"
            )
        if self._finished or not self._coverage:
            result = self._matcher.result([], self._reported, self._reported)
        else:
            result = self._advance(max(own.end for own in self._coverage.values()), final=True)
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
            slack = sample_time(LONGEST_BRIDGE + 1, piece.rate)
            coverage = self._coverage.setdefault(name, Coverage(slack))
            passed = piece.start if self._reported is None else self._complete or piece.start
            if coverage.lacks(piece.start, min(piece.end, passed)):
                warn(
                    f"{piece.id} from {UTCDateTime(ns=piece.start)} came after the scan had "
                    "passed it; raise max_lag to wait longer"
                )
            coverage.add(piece.start, piece.end)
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
        for coverage in self._coverage.values():
            coverage.forget(keep - DAY)  # until then, what is sent again is known as such
        return self._matcher.result(
            [row for _, found in steps for row in found], begin, self._reported
        )
