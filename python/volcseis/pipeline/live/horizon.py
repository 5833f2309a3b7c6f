"""How far a live stream is complete: which holes and which channels are still waited for."""

from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from volcseis._channels import ChannelId
from volcseis._spans import FAR, Coverage, clipped
from volcseis._times import DAY
from volcseis.io.waveforms.source import Extent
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


class StreamProgress:
    """What has come of each channel, and from that how long a hole is waited for.

    A channel has *passed* a time once `max_lag` of its data lies after that time. This counts
    samples and not the clock, which may jump. It leaves out the latest piece, since the other
    channels' pieces for that time may be about to come.

    Attributes:
        coverage: The spans of each channel.
    """

    def __init__(self, max_lag: int, held: Iterable[Extent]) -> None:
        self._max_lag = max_lag
        self.coverage: dict[str, Coverage] = {}
        self._passed: dict[str, int] = {}
        for extent in held:
            self._cover(extent)

    @property
    def passed(self) -> int:
        """The latest time that any channel has passed."""
        return max(self._passed.values(), default=-FAR)

    def _cover(self, piece: Piece | Extent) -> None:
        coverage = self.coverage.setdefault(piece.id, Coverage(longest_bridge(piece.rate)))
        coverage.add(piece.start, piece.end)

    def add(self, pieces: Sequence[Piece]) -> None:
        """Take pieces, in the order in which they came."""
        for piece in pieces:
            self._cover(piece)
        for name, latest in {piece.id: piece.start for piece in pieces}.items():
            left = self._max_lag
            for start, end in reversed(clipped(self.coverage[name].spans, (-FAR, latest))):
                if end - start >= left:
                    self._passed[name] = max(end - left, self._passed.get(name, -FAR))
                    break
                left -= end - start

    def complete_until(
        self, since: int, channels: Iterable[str], lagging: Lagging, any_absent: bool
    ) -> int:
        """The time up to which some channels have no hole after `since` that is still waited for.

        A hole is given up on once any channel has passed it. A channel that is catching up must
        pass it itself. `any_absent` says whether there are further channels that have yet to come.
        """
        passed = max(since, self.passed)
        oldest = max(since, self.passed - LONGEST_WAIT)
        reached = [oldest if lagging.absent else passed] if any_absent else []
        for name in channels:
            own = max(oldest, self._passed.get(name, -FAR)) if name in lagging.channels else passed
            reached.append(self.coverage[name].unbroken_from(own))
        return min(reached, default=passed)

    def forget(self, before: int) -> None:
        for coverage in self.coverage.values():
            coverage.forget(before)
