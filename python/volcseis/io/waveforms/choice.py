"""Which channels a method uses, station by station and through time.

A choice depends on what each channel is and on which have data at the time, and never on how much
data they have elsewhere. So a chunk of a scan gets the same channels as the whole record.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from volcseis._channels import ChannelId
from volcseis._ledger import Entry, Reason, channel_entries, enter, warnings_of
from volcseis._spans import ALWAYS, Span, clipped, common, merged, total, without
from volcseis._times import SECOND
from volcseis.io.waveforms.losses import losses, lost_spans
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel, span_of
from volcseis.signal.accounts import entries_while
from volcseis.signal.gridding import entries_within
from volcseis.signal.instruments import Instrument, timeline, win_station
from volcseis.signal.record import TOO_SLOW

OTHER_CHANNEL = Reason("other_channel", "not_needed")
OTHER_KIND = Reason("other_kind", "left_out", "not the kind of sensor in use, so left out: {}")
NO_VERTICAL = Reason("no_vertical", "left_out", "no vertical channel, so left out: {}")
SLOW_CHANNEL = Reason(
    "slow_channel",
    "left_out",
    "the band is above the Nyquist frequency of {}, sampled too slowly; left out",
)

OUTAGE = 600 * SECOND
"""A channel that lacks data for this long is out, and has not just a gap."""
_PEEK = 10 * SECOND
# The rate that a default follows is one that this share of the data has at least.
_BULK = 0.6


@dataclass(frozen=True, eq=False)
class Stint:
    """A channel's data from one instrument at one rate.

    Attributes:
        spans: In order.
        is_part: Whether the channel has other data too.
        listed_as: For a WIN channel, which has only a number, the name of its station.
    """

    id: str
    rate: float
    instrument: Instrument
    spans: list[Span]
    is_part: bool = False
    listed_as: str = ""

    @cached_property
    def station(self) -> str:
        """Its code, which stays when the network's changes."""
        return ChannelId.parse(self.id).station.upper()

    @property
    def site(self) -> str:
        return self.listed_as or ChannelId.parse(self.id).site

    @property
    def span(self) -> Span:
        return self.spans[0][0], self.spans[-1][1]

    @cached_property
    def _covered(self) -> tuple[Any, Any]:
        edges = (np.array(self.spans) - self.span[0]).ravel() / SECOND
        lengths = np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2)
        return edges, np.cumsum(lengths)

    def seconds(self, starts: Any, ends: Any) -> Any:
        """How much data it has between each start and end."""
        first, last = (
            np.interp((np.asarray(times) - self.span[0]) / SECOND, *self._covered)
            for times in (starts, ends)
        )
        return last - first

    def entries(self, reason: Reason, remark: str = "") -> list[Entry]:
        return channel_entries(reason, self.id, self.spans, remark)


def stints_of(source: Waveforms, extents: Iterable[Extent], stations: Any) -> list[Stint]:
    """In order of their ids. `stations` is an Inventory, Stations or None."""
    groups, found = by_channel(extents), []
    units = (
        dict(zip(source._record.ids, source._record.units, strict=True)) if source._record else {}
    )
    for name, own in sorted(groups.items()):
        epochs: dict[Instrument, list[Span]] = defaultdict(list)
        for span, instrument in timeline(name, stations, groups):
            if (unit := units.get(name, "counts")) != "counts":
                instrument = replace(instrument, unit=unit, gain=None, sign=1, poles=())
            epochs[instrument].append(span)
        parts = [
            (rate, instrument, held)
            for rate, spans in _by_rate(own).items()
            for instrument, periods in epochs.items()
            if (held := spans if periods == [ALWAYS] else common(spans, periods))
        ]
        parts.sort(key=lambda part: part[2][0])
        listed_as = getattr(win_station(name, stations), "name", "")
        found += [Stint(name, *part, len(parts) > 1, listed_as) for part in parts]
    return found


def _by_rate(extents: Sequence[Extent]) -> dict[float, list[Span]]:
    """Rates within a hundredth of each other are one setting of a digitiser, and count as one."""
    least, settings = -math.inf, {}
    for rate in sorted({extent.rate for extent in extents}):
        settings[rate] = least = least if rate <= 1.01 * least else rate
    spans = defaultdict(list)
    for extent in extents:
        spans[settings[extent.rate]].append((extent.start, extent.end))
    return {rate: merged(own, round(SECOND / rate)) for rate, own in spans.items()}


def spans_of(stints: Iterable[Stint], slack: int = 0) -> list[Span]:
    return merged((span for stint in stints for span in stint.spans), slack)


def grouped(stints: Iterable[Stint], key: Callable[[Stint], Hashable]) -> dict[Any, list[Stint]]:
    groups = defaultdict(list)
    for stint in stints:
        groups[key(stint)].append(stint)
    return groups


def bulk_rate(stints: Iterable[Stint]) -> float:
    """The highest rate at which some channel has data for most of the time that any has."""
    own = list(stints)
    enough = _BULK * total(spans_of(own))
    rates = sorted({stint.rate for stint in own}, reverse=True)
    return next(r for r in rates if total(spans_of(s for s in own if s.rate >= r)) >= enough)


def are_leftovers(
    extents: Sequence[Extent], everything: Collection[str], stations: Any, *, verticals: bool
) -> bool:
    """Whether a part of an archive has none of the kind that a choice among `everything` takes.

    That is ground motion, or else vertical motion. If so, the part's channels are entered. Without
    this, a scan would fall back on microphones or horizontals while the rest are out.
    """

    def is_wanted(name: str, span: Span) -> bool:
        return any(
            one.senses == "ground" and (not verticals or one.orientation == "vertical")
            for own, one in timeline(name, stations, everything)
            if clipped([own], span)
        )

    held = {name: span_of(own) for name, own in by_channel(extents).items()}
    if any(
        is_wanted(name, span) or not ChannelId.parse(name).channel for name, span in held.items()
    ):
        return False
    if not any(is_wanted(name, ALWAYS) for name in everything):
        return False
    reason = NO_VERTICAL if verticals else OTHER_KIND
    enter(entry for name in held for entry in channel_entries(reason, name))
    return True


def is_counts(source: Waveforms, stint: Stint) -> bool:
    """Whether its samples are whole numbers, which no corrected data is."""
    if not source.in_counts:
        return False
    pieces = source.fetch([stint.id], stint.rate, stint.span[0], stint.span[0] + _PEEK)
    samples = (np.ma.compressed(np.ma.masked_invalid(piece.samples)) for piece in pieces)
    return all((values == np.rint(values)).all() for values in samples)


class Choice:
    """The channels of some data, which a method narrows down step by step.

    Args:
        source: The data.
        extents: Those to choose from.
        stations: An Inventory, Stations or None.
        is_named: Whether the user chose the channels, which then need not be of the usual kind.

    Attributes:
        kept: What is left so far.
    """

    def __init__(
        self, source: Waveforms, extents: Iterable[Extent], stations: Any, *, is_named: bool
    ) -> None:
        self.kept = stints_of(source, extents, stations)
        self.is_named = is_named
        self._source = source
        self._dropped: list[tuple[Stint, Reason, str]] = []
        self._losses: list[Entry] = []

    def __copy__(self) -> "Choice":
        other = Choice.__new__(Choice)
        other.kept, other._dropped = list(self.kept), list(self._dropped)
        other.is_named, other._source = self.is_named, self._source
        other._losses = list(self._losses)
        return other

    @property
    def ids(self) -> list[str]:
        return sorted({stint.id for stint in self.kept})

    def drop(
        self,
        is_unfit: Callable[[Stint], Any],
        reason: Reason,
        remark: Callable[[Stint], str] = lambda stint: "",
    ) -> None:
        unfit = {stint for stint in self.kept if is_unfit(stint)}
        self._dropped += [(stint, reason, remark(stint)) for stint in self.kept if stint in unfit]
        self.kept = [stint for stint in self.kept if stint not in unfit]

    def keep_signals(self, *, may_mix: bool = False) -> None:
        """Ground motion if there is any, and else pressure; both if `may_mix`."""
        senses = {stint.instrument.senses for stint in self.kept}
        wanted = [one for one in ("ground", "pressure") if one in senses][: 1 + may_mix]
        if wanted:
            self.drop(
                lambda stint: stint.instrument.senses not in wanted,
                OTHER_KIND,
                lambda stint: stint.instrument.kind,
            )

    def keep_verticals(self) -> None:
        """And channels without a code. All stay if the user named them, or none is vertical."""
        if not self.is_named and any(s.instrument.orientation == "vertical" for s in self.kept):
            self.drop(
                lambda s: s.instrument.orientation != "vertical" and ChannelId.parse(s.id).channel,
                NO_VERTICAL,
            )

    def keep_fast(self, highest_hz: float) -> None:
        self.drop(lambda s: s.rate <= 2 * highest_hz, SLOW_CHANNEL, lambda s: f"{s.rate:g} Hz")

    def skip_dead(self, rank: Callable[[Stint], Any], wanted: Sequence[Span]) -> None:
        """Make a gap of what cleaning will leave out, where a channel of higher rank can serve.

        So a channel that is filled with zeros hides no other. Only such channels are read for it,
        and only around the `wanted` spans.
        """
        near = merged((start - OUTAGE, end + OUTAGE) for start, end in wanted)
        for stints in grouped(self.kept, lambda s: (s.station, s.instrument.senses)).values():
            sound: dict[Stint, list[Span]] = {}
            for stint in sorted(stints, key=rank):
                spare = spans_of(s for s in stints if rank(s) > rank(stint) and s.id != stint.id)
                better = (span for s in sound if rank(s) < rank(stint) for span in sound[s])
                at_stake = without(common(common(spare, near), stint.spans), better)
                found = losses(self._source, stint.id, stint.rate, at_stake)
                lost = common(lost_spans(found), at_stake)
                self._losses += entries_while(found, {stint.id: lost})
                sound[stint] = self.make_gaps(stint, lost)

    def make_gaps(self, stint: Stint, lost: Sequence[Span]) -> list[Span]:
        """Take some spans of a stint for gaps, which have entries already, and return the rest."""
        if not lost:
            return stint.spans
        # The ends of a loss are on the record's grid, and may leave a sample beside them.
        spans = [(a, b) for a, b in without(stint.spans, lost) if (b - a) * stint.rate > 2 * SECOND]
        at = self.kept.index(stint)
        self.kept[at : at + 1] = [replace(stint, spans=spans, is_part=True)] if spans else []
        return spans

    def keep_best(self, rank: Callable[[Stint], Any], hole: int = OUTAGE) -> None:
        """Each station's channels of lowest rank. Others serve where those have a longer hole."""
        for stints in grouped(self.kept, lambda s: (s.site, s.instrument.senses)).values():
            for stint in stints:
                better = spans_of((one for one in stints if rank(one) < rank(stint)), hole)
                left = without(stint.spans, better)
                # Channels seldom start and end together.
                if better and total(left) < min(hole, total(stint.spans)):
                    left = []
                if better:
                    self.narrow(stint, left, OTHER_CHANNEL)

    def narrow(self, stint: Stint, spans: list[Span], reason: Reason, remark: str = "") -> None:
        """Keep only some spans of a stint."""
        if lost := without(stint.spans, spans):
            self._dropped.append((replace(stint, spans=lost, is_part=True), reason, remark))
            at = self.kept.index(stint)
            self.kept[at : at + 1] = [replace(stint, spans=spans, is_part=True)] if spans else []

    def entries(self, within: Span) -> list[Entry]:
        """What is not used. That is no loss, and quiet, while the station has a channel in use."""
        used = grouped(self.kept, lambda stint: stint.site)
        # A station's losses are told for the channel that came nearest to being used.
        nearest = {stint.site: reason for stint, reason, _ in self._dropped if reason.warning}
        served = {site: spans_of(own, OUTAGE) for site, own in used.items()}
        entries = entries_within(self._losses, within)
        for stint, reason, remark in self._dropped:
            spans = clipped(stint.spans, within)
            lost = without(spans, served.get(stint.site, ()))
            is_brief = stint.site in served and total(lost) < OUTAGE
            is_own = any(one.id == stint.id for one in used.get(stint.site, ()))
            if is_own and reason == SLOW_CHANNEL:
                entries += channel_entries(TOO_SLOW, stint.id, spans, f"at {remark}")
                continue
            if reason.warning and (is_own or reason.verdict == "not_needed"):
                lost = spans
            elif is_brief or reason != nearest.get(stint.site):
                lost = []
            is_whole = lost and lost == spans and not stint.is_part
            entries += channel_entries(reason, stint.id, [ALWAYS] if is_whole else lost, remark)
            spare = without(spans, lost)
            entries += channel_entries(OTHER_CHANNEL, stint.id, spare, stint.instrument.kind)
        return entries

    def notes(self, within: Span) -> list[str]:
        """The warnings as text, for an error that says why too little is left."""
        return warnings_of(self.entries(within))

    def account(self, within: Span) -> None:
        enter(self.entries(within))
