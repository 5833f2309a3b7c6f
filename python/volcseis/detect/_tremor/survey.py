"""The channels and the band that are searched in some data, and each channel's activity."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from volcseis._checks import Floats, Mask, require_memory
from volcseis._ledger import Account, Reason, channel_entries, enter, recorded, replay
from volcseis._spans import ALWAYS, Span, clipped, merged, total, without
from volcseis._times import DAY, SECOND
from volcseis.detect._tremor.activity import Activity, Era, activity, reach
from volcseis.detect._tremor.carrying import NO_BACKGROUND, Term, carried
from volcseis.detect._tremor.criteria import EpisodeCriteria, tremor_band
from volcseis.detect._tremor.episodes import EpisodeSearch
from volcseis.detect._tremor.powers import HOP, MINUTE, PowerRequest, octaves
from volcseis.detect._tremor.reader import SAMPLES_PER_PERIOD, EpisodeReader
from volcseis.io.waveforms.choice import (
    OUTAGE,
    Choice,
    Stint,
    bulk_rate,
    grouped,
    is_counts,
    spans_of,
)
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.signal.accounts import account_while
from volcseis.signal.filters import Band
from volcseis.signal.gaps import runs
from volcseis.signal.instruments import may_replace
from volcseis.signal.record import DUPLICATE

TOO_QUIET = Reason(
    "too_quiet", "left_out", "left out a dead sensor or a filled gap, far under the usual level: {}"
)
NARROW_BAND = Reason(
    "narrow_band",
    "doubtful",
    "the default band suits an earlier or later rate, and leaves out the higher frequencies of {}; "
    "give a band to search those",
)

_DEFAULT_BAND = (0.2, 20.0)
_SLOWEST_USUAL = 5


class Survey:
    """What will be searched in some data.

    Attributes:
        band: The band that was asked for, or else the default for these channels' rates.
        names: The channels: each station's verticals, or its other components where it has none.
        span: From the earliest of their samples to the latest.
    """

    def __init__(
        self,
        criteria: EpisodeCriteria,
        data: Waveforms,
        extents: Sequence[Extent],
        threads: int,
        within: Span = ALWAYS,
    ) -> None:
        self.criteria = criteria
        choice = Choice(data, extents, criteria.stations, is_named=bool(criteria.channels))
        choice.keep_signals(may_mix=choice.is_named)
        sites = grouped(_usual(choice), lambda stint: stint.site).values()
        self._rates = [bulk_rate(own) for own in sites]
        highest = max(stint.rate for stint in choice.kept)
        self.band = tremor_band(criteria.band or _default_band(self._rates), highest)
        choice.keep_fast(self.band[1])
        # A channel that stands in for a while has a background from all of its data.
        self._fast = grouped(choice.kept, lambda stint: stint.id)
        self._fit = copy(choice)
        _keep_best(choice)
        choice.account(within)
        self._used = grouped(choice.kept, lambda stint: stint.id)
        self.names = choice.ids
        spans = spans_of(choice.kept)
        self.span = spans[0][0], spans[-1][1]
        self._reader = EpisodeReader(data, by_channel(extents), self.band, criteria, threads)
        if criteria.band is None and self.band[1] < _DEFAULT_BAND[1]:
            for own in sites:
                enter(e for one in _faster(own, self.band) for e in one.entries(NARROW_BAND))

    @property
    def band_may_change(self) -> bool:
        """Whether the band could be another one if some of the channels had no data."""
        fast = _DEFAULT_BAND[1] * SAMPLES_PER_PERIOD
        return self.criteria.band is None and len({min(rate, fast) for rate in self._rates}) > 1

    def islands(self, within: Span) -> list[Span]:
        """The stretches of data that lie too far apart to affect each other."""
        apart = 2 * (reach(self.criteria.background) + self.criteria.pause) * HOP
        return clipped(spans_of((s for own in self._used.values() for s in own), apart), within)

    def leave_out(self, span: Span, reason: Reason) -> None:
        for name, own in self._used.items():
            enter(channel_entries(reason, name, clipped(spans_of(own), span)))

    def search(self, span: Span, measure: Callable[[PowerRequest], Floats]) -> EpisodeSearch:
        """Find each channel's activity in a span, as if there were no data outside it.

        `measure` answers each request, so that the caller can count progress or keep the answers.
        """
        frames = range(span[0] // HOP + 1, max(span[0] // HOP + 2, span[1] // HOP))
        require_memory(
            4 * len(frames) * len(octaves(self.band)) * (len(self.names) + 12),
            f"a span of {(span[1] - span[0]) / DAY:,.0f} days",
            "give a start and an end",
        )
        # A minute of gap at each end makes the ends of the data behave as any other gap does.
        padded = range(frames.start - MINUTE, frames.stop + MINUTE)
        choice = copy(self._fit)
        terms: dict[str, list[Term]] = {}
        accounts: dict[str, Account] = {}
        originals: dict[int, str] = {}
        # Where a channel proves to be dead or filled, the next best serves as it does in a gap.
        while new := [name for name in self._serving(choice, span) if name not in terms]:
            for name in new:
                work = partial(self._terms, name, padded, measure, originals)
                terms[name], accounts[name] = recorded(work)
                live = terms[name][0].plain.live if terms[name] else np.zeros(len(padded), np.bool_)
                out = [(a, b) for a, b in _spans(~live, padded) if b - a >= OUTAGE]
                for stint in [one for one in choice.kept if one.id == name]:
                    choice.make_gaps(stint, clipped(out, span))
        serving, activities = self._serving(choice, span), {}
        self.names = sorted({*self.names, *serving})
        for name, own in sorted(terms.items()):
            spans = merged([*spans_of(self._used.get(name, ())), *serving.get(name, ())])
            is_spare = bool(without(clipped(spans_of(self._fast[name]), span), spans))
            replay(account_while(accounts[name], {name: spans} if is_spare else {}))
            if not own:
                continue
            found, doubted = self._carried(name, terms, padded)
            if is_spare:
                inside = _inside(spans, padded)
                found, doubted = _only(found, inside), doubted & inside
            enter(channel_entries(NO_BACKGROUND, name, clipped(_spans(doubted, padded), span)))
            activities[name] = found
        return EpisodeSearch(activities, padded, self._reader)

    def _serving(self, choice: Choice, span: Span) -> dict[str, list[Span]]:
        """By id, the spans of each station's best channels."""
        best = copy(choice)
        _keep_best(best)
        groups = sorted(grouped(best.kept, lambda stint: stint.id).items())
        return {name: held for name, own in groups if (held := clipped(spans_of(own), span))}

    def _terms(
        self,
        name: str,
        padded: range,
        measure: Callable[[PowerRequest], Floats],
        originals: dict[int, str],
    ) -> list[Term]:
        """One for each of a channel's instruments; none if it copies one of the `originals`."""
        frames = padded[MINUTE:-MINUTE]
        found = list(self._powers(name, frames, measure))
        margins = (MINUTE, MINUTE), (0, 0)
        eras = [
            era._replace(powers=np.pad(era.powers, margins, constant_values=np.nan))
            for era, _ in found
        ]
        # A copy of a channel would pass for a second station that shakes.
        original = originals.setdefault(hash(tuple(one.powers.tobytes() for one in eras)), name)
        if original != name and any(np.isfinite(one.powers).any() for one in eras):
            enter(channel_entries(DUPLICATE, name, remark=original))
            return []
        plain = activity(eras, padded.start, self.criteria)
        dead = (runs(plain.dead) + padded.start) * HOP
        within = (frames.start - 1) * HOP, frames.stop * HOP
        enter(channel_entries(TOO_QUIET, name, clipped(dead.tolist(), within)))
        return [
            Term(era, stint.rate, stint.instrument, self._gain(stint), plain)
            for era, (_, stint) in zip(eras, found, strict=True)
        ]

    def _gain(self, stint: Stint) -> float | None:
        gain = stint.instrument.gain
        return gain if gain and is_counts(self._reader.data, stint) else None

    def _carried(
        self, name: str, terms: dict[str, list[Term]], padded: range
    ) -> tuple[Activity, Mask]:
        """A channel's activity, with its station's background from under other names and gains."""
        kin = [
            one for one in terms if one == name or may_replace(one, name, self.criteria.stations)
        ]
        found, doubted = terms[name][0].plain, np.zeros(len(padded), np.bool_)
        for term in terms[name]:
            if others := [one for other in kin for one in terms[other] if one is not term]:
                found, more = carried(found, term, others, padded.start, self.criteria)
                doubted |= more
        return found, doubted

    def _powers(
        self, name: str, frames: range, measure: Callable[[PowerRequest], Floats]
    ) -> Iterable[tuple[Era, Stint]]:
        """A channel's powers under each of its instruments and rates, with NaN at other times."""
        data, threads = self._reader.data, self._reader.threads
        for rate, stints in grouped(self._fast[name], lambda stint: stint.rate).items():
            request = PowerRequest(data, name, rate, frames, self.band, threads)
            powers, one_count = measure(request), request.one_count()
            while stints:
                alike = [one for one in stints if one.instrument.is_like(stints[0].instrument)]
                stints = [one for one in stints if one not in alike]
                if alike[0].is_part:
                    inside = _inside(spans_of(alike, SECOND), frames)
                    yield Era(np.where(inside[:, None], powers, np.nan), one_count), alike[0]
                else:
                    yield Era(powers, one_count), alike[0]


def _spans(mask: Mask, frames: range) -> list[Span]:
    """From the middle of the frame before each run to that of the frame after it."""
    return list(map(tuple, ((runs(mask) + frames.start - [1, 0]) * HOP).tolist()))


def _inside(spans: Iterable[Span], frames: range) -> Mask:
    """The frames that lie wholly in one of the spans."""
    mask = np.zeros(len(frames), np.bool_)
    for start, end in spans:
        first, stop = -(-start // HOP) + 1 - frames.start, end // HOP - frames.start
        mask[max(0, first) : max(0, stop)] = True
    return mask


def _only(whole: Activity, mask: Mask) -> Activity:
    return replace(whole, live=whole.live & mask, active=whole.active & mask)


def _keep_best(choice: Choice) -> None:
    if not choice.is_named:
        choice.keep_best(lambda s: (s.instrument.rank, s.instrument.orientation != "vertical"))


def _usual(choice: Choice) -> list[Stint]:
    """The channels that the default band is to suit."""
    trial = copy(choice)
    if any(stint.rate >= _SLOWEST_USUAL for stint in trial.kept):
        trial.kept = [stint for stint in trial.kept if stint.rate >= _SLOWEST_USUAL]
    _keep_best(trial)
    return trial.kept


def _default_band(rates: Sequence[float]) -> Band:
    """As wide as the usual rate allows. A few slow stations are left out, and do not narrow it."""
    usual = float(np.median([rate for rate in rates if rate >= _SLOWEST_USUAL] or [_SLOWEST_USUAL]))
    fast = min((rate for rate in rates if rate >= min(usual, 40)), default=usual)
    return _DEFAULT_BAND[0], min(_DEFAULT_BAND[1], fast / SAMPLES_PER_PERIOD)


def _faster(stints: Sequence[Stint], band: Band) -> list[Stint]:
    """If a station's rate changes and the lower one sets the band, its long stints at others."""
    limit = band[1] * SAMPLES_PER_PERIOD
    slow = spans_of(stint for stint in stints if stint.rate <= limit * 1.01)
    return [
        stint
        for stint in stints
        if slow and stint.rate > limit * 1.01 and total(without(stint.spans, slow)) >= OUTAGE
    ]
