"""The channels on which a template is cut, and the time and phase on each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from volcseis._channels import ChannelId, spellings
from volcseis._checks import Records
from volcseis._ledger import enter
from volcseis._spans import Span, common
from volcseis._times import HOUR
from volcseis.io.waveforms.choice import OTHER_CHANNEL, Choice, Stint, bulk_rate, grouped
from volcseis.io.waveforms.source import Waveforms
from volcseis.results.picks import phase_kind
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.instruments import LONG_PERIOD, by_code, may_replace

Placed: TypeAlias = dict[Stint, tuple[str, int]]
"""The phase, and the time in nanoseconds, at which each is to be cut."""


class CutChannels:
    """All components of each station's seismometers, or else of its accelerometers.

    Attributes:
        offered: The ids that there were to choose from.
    """

    def __init__(
        self,
        source: Waveforms,
        channels: str | None,
        stations: Any,
        band: Band | None,
        wanted: Sequence[Span],
        *,
        at_picks: bool,
    ) -> None:
        extents = source.select(channels, None, None)[0]
        self._choice = choice = Choice(source, extents, stations, is_named=bool(channels))
        self._stations, self.offered = stations, choice.ids
        choice.keep_signals(may_mix=choice.is_named or at_picks)
        if band:
            checked_band(band, max(stint.rate for stint in choice.kept))
            choice.keep_fast(band[1])
        if not choice.is_named:
            fastest = {s.site: s.rate for s in sorted(choice.kept, key=lambda stint: stint.rate)}
            choice.drop(lambda s: s.rate <= LONG_PERIOD < fastest[s.site], OTHER_CHANNEL)
            choice.skip_dead(_is_accelerometer, wanted)
            choice.keep_best(_is_accelerometer)
        self._by_station = grouped(choice.kept, lambda stint: stint.station)

    def usual_rate(self, cuts: Sequence[Span]) -> float:
        """The highest of the channels' usual rates in the hours around the cuts, as a job reads."""
        kept, around = self._choice.kept, [(start - HOUR, end + HOUR) for start, end in cuts]
        near = [replace(one, spans=held) for one in kept if (held := common(one.spans, around))]
        return max(map(bulk_rate, grouped(near or kept, lambda stint: stint.id).values()))

    def at_time(self, time: int) -> Placed:
        return dict.fromkeys(self._choice.kept, ("", time))

    def at_picks(self, picks: Records) -> Placed:
        return {stint: at for stint in self._choice.kept if (at := self._pick_for(stint, picks))}

    def among(self, placed: Placed, around: Span) -> dict[str, tuple[str, int]]:
        """By id, those that have data `around` their times.

        A channel that is not there under any name stays too, so that its loss is told.
        """
        held = [s for s, (_, t) in placed.items() if s.seconds(t + around[0], t + around[1]) > 0]
        return {
            stint.id: at
            for stint, at in placed.items()
            if stint in held or not any(self._covers(one, stint) for one in held)
        }

    def account(self, cuts: Sequence[Span]) -> None:
        """Only the losses, since a channel that is in no cut may be matched all the same."""
        if cuts:
            entries = self._choice.entries((cuts[0][0], cuts[-1][1]))
            enter(entry for entry in entries if entry.reason.warning)

    def _covers(self, held: Stint, absent: Stint) -> bool:
        if held.station != absent.station:
            return False
        is_spare = _is_accelerometer(held) != _is_accelerometer(absent)
        return is_spare or may_replace(held.id, absent.id, self._stations)

    def _pick_for(self, stint: Stint, picks: Records) -> tuple[str, int] | None:
        channel, senses = ChannelId.parse(stint.id), stint.instrument.senses
        own = [
            (kind, int(pick["time"]))
            for pick in picks
            if (kind := phase_kind(pick["phase"]))
            and any(map(channel.likeness, spellings(pick["station"])))
            and (self._choice.is_named or self._picked_on(pick["station"], stint.station) == senses)
        ]
        wanted = "S" if stint.instrument.orientation == "horizontal" else "P"
        return min(own, key=lambda pick: (pick[0] != wanted, pick[1]), default=None)

    def _picked_on(self, name: str, station: str) -> str:
        """What the picked channel senses. A pick that names none is of the best sensor."""
        here, code = self._by_station[station], ChannelId.parse(name).channel
        named = [one for one in here if code and ChannelId.parse(one.id).channel == code]
        if code and not named and (coded := by_code(name).senses) != "other":
            return coded
        return str(min((one.instrument for one in named or here), key=lambda one: one.rank).senses)


def _is_accelerometer(stint: Stint) -> bool:
    return stint.instrument.kind == "accelerometer"
