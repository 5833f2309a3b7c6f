"""How far a live stream is complete: which holes and which channels are still waited for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from volcseis._channels import ChannelId
from volcseis._spans import FAR, Coverage, Span, clipped, merged, total
from volcseis._times import DAY, HOUR
from volcseis.io.waveforms.source import Extent
from volcseis.pipeline.live.clocks import is_current, usual_end
from volcseis.pipeline.sources.source import longest_bridge
from volcseis.signal.gridding import Piece

LONGEST_WAIT = 2 * DAY
"""Even a channel that is catching up is given up on when the others are so far ahead."""


class Lagging(NamedTuple):
    """What may still be catching up after an outage, and so is waited for beyond `max_lag`.

    Attributes:
        channels: Among those that have come.
        absent: Whether the channels that have yet to come may be too.
    """

    channels: Collection[str] = ()
    absent: bool = False


def fits(pattern: ChannelId, channel: str) -> bool:
    """Whether a channel fits a pattern. A part that either of them lacks fits anything."""
    own = ChannelId.parse(channel)
    pairs = zip(
        (pattern.network or None, *pattern[1:]), (own.network or None, *own[1:]), strict=True
    )
    return all(a is None or b is None or fnmatchcase(b.upper(), a.upper()) for a, b in pairs)


@dataclass
class _Channel:
    """How one channel has been coming. A *turn* counts the pieces of all channels.

    Attributes:
        latest: The end of the data that it sent last.
        heard: The turn of its last piece.
        laps: The turns at which it last completed `max_lag` of data, and the time before that.
        lap: Its data since the last of these.
    """

    latest: int
    heard: int
    laps: tuple[int, int]
    lap: int = 0
    passed: int = -FAR


class StreamProgress:
    """What has come of each channel, and from that how long a hole is waited for.

    A channel has *passed* a time once `max_lag` of its data lies after that time. This counts
    samples and not the clock, which may jump. It leaves out the latest piece, since the other
    channels' pieces for that time may be about to come.

    Attributes:
        coverage: The spans of each channel.
        passed: The latest time that any channel has passed, unless its clock seems to be ahead.
    """

    def __init__(self, max_lag: int, held: Iterable[Extent]) -> None:
        self._max_lag, self._turn, self.passed = max_lag, 0, -FAR
        self.coverage: dict[str, Coverage] = {}
        self._channels: dict[str, _Channel] = {}
        self._suspects: dict[str, tuple[int, list[Span]]] = {}
        for extent in held:
            self._cover(extent)
            self._channels[extent.id] = _Channel(extent.end, -1, (0, 0))

    def _cover(self, piece: Piece | Extent) -> None:
        if piece.id not in self.coverage:
            self.coverage[piece.id] = Coverage(longest_bridge(piece.rate))
        self.coverage[piece.id].add(piece.start, piece.end)

    def add(self, pieces: Sequence[Piece]) -> None:
        """Take pieces, in the order in which they came."""
        ends: dict[str, int] = {}
        for piece in pieces:
            self._cover(piece)
            self._count(piece)
            ends[piece.id] = max(piece.end, ends.get(piece.id, -FAR))
        for name, end in ends.items():
            self._channels[name].latest = end
        for name, latest in {piece.id: piece.start for piece in pieces}.items():
            own, left = self._channels[name], self._max_lag
            if own.passed > latest + HOUR:
                own.passed = -FAR
            for start, end in reversed(clipped(self.coverage[name].spans, (-FAR, latest))):
                if end - start >= left:
                    own.passed = max(end - left, own.passed)
                    break
                left -= end - start
            if own.passed > self.passed:
                self.passed = max(self.passed, self._credible(name))
        for piece in pieces:
            if piece.start > self.passed + LONGEST_WAIT:
                spans = self._suspects.setdefault(piece.id, (self.passed, []))[1]
                spans[-1:] = merged([*spans[-1:], (piece.start, piece.end)])

    def _count(self, piece: Piece) -> None:
        self._turn = turn = self._turn + 1
        own = self._channels.setdefault(piece.id, _Channel(piece.end, turn, (turn, turn)))
        if piece.start > own.latest + self._max_lag:
            own.laps, own.lap = (turn, turn), 0
        own.latest, own.heard, own.lap = piece.end, turn, own.lap + piece.end - piece.start
        if own.lap >= self._max_lag:
            own.laps, own.lap = (own.laps[1], turn), 0

    def _credible(self, name: str) -> int:
        """What a channel has passed, as far as the other stations bear that out."""
        own, channels = self._channels[name], self._channels.items()
        if is_current(own.latest, self._max_lag):
            return own.passed
        # While most stations are still sending earlier times, the stream is where they are.
        usual = usual_end((key, one.latest) for key, one in channels if one.heard >= own.laps[0])
        if usual < own.passed:
            return usual - self._max_lag
        # A leap that only a few stations have made takes an hour of data to be believed.
        usual = max(self.passed, usual_end((key, one.latest) for key, one in channels))
        is_leap = own.passed > usual + HOUR > usual + total(self._after(name, usual))
        return -FAR if is_leap else own.passed

    def _after(self, name: str, time: int) -> list[Span]:
        return clipped(self.coverage[name].spans, (time, FAR))

    def strays(self, limit: int | None = None) -> dict[str, list[Span]]:
        """By channel, the data that has proved to be days ahead. Each span is given once.

        It is proved once the stream has gone on without reaching it, or has ended at a `limit`.
        """
        found = {}
        for name, (passed, spans) in list(self._suspects.items()):
            if limit is not None or self.passed > passed + self._max_lag:
                del self._suspects[name]
                found[name] = [
                    one for one in spans if one[0] >= (limit or self.passed + LONGEST_WAIT)
                ]
        return found

    def complete_until(
        self, since: int, channels: Iterable[str], lagging: Lagging, any_absent: bool, useful: int
    ) -> int:
        """The time up to which some channels have no hole after `since` that is still waited for.

        A hole is given up on once any channel has passed it. A channel that is catching up must
        pass it itself, unless what it sends lies before the time that is `useful`. `any_absent`
        says whether there are further channels that have yet to come.
        """
        passed = max(since, self.passed)
        oldest = max(since, self.passed - LONGEST_WAIT)
        reached = [oldest if lagging.absent else passed] if any_absent else []
        for name in channels:
            own = self._channels[name]
            is_awaited = name in lagging.channels and (lagging.absent or own.latest > useful)
            # A hole before a leap of the channel's own clock is waited for like any other.
            time = max(oldest, min(own.passed, passed)) if is_awaited else passed
            reached.append(self.coverage[name].unbroken_from(time))
        return min(reached, default=passed)

    def forget(self, before: int) -> None:
        for coverage in self.coverage.values():
            coverage.forget(before)
