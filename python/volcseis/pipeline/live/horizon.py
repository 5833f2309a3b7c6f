"""How far a live stream is complete: which holes and which channels are still waited for."""

from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase

from volcseis._channels import ChannelId
from volcseis._spans import FAR, Coverage, clipped
from volcseis._times import DAY
from volcseis.io.waveforms.source import Extent
from volcseis.pipeline.sources.source import bridged
from volcseis.signal.gridding import Piece

LONGEST_WAIT = 2 * DAY
"""Even a channel that is catching up is given up on when the others are so far ahead."""


def fits(pattern: ChannelId, channel: str) -> bool:
    """A part that is left out, on either side, fits anything."""
    own = ChannelId.parse(channel)
    pairs = zip(
        (pattern.network or None, *pattern[1:]), (own.network or None, *own[1:]), strict=True
    )
    return all(a is None or b is None or fnmatchcase(b.upper(), a.upper()) for a, b in pairs)


class Arrivals:
    """A channel has passed a time once `max_lag` of its data lies after it.

    That counts samples and not the clock, which may jump. It leaves out the latest piece, since the
    other channels' pieces for that time may be about to come.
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
        coverage = self.coverage.setdefault(piece.id, Coverage(bridged(piece.rate)))
        coverage.add(piece.start, piece.end)

    def add(self, pieces: Sequence[Piece]) -> None:
        """In the order in which they came."""
        for piece in pieces:
            self._cover(piece)
        for name, latest in {piece.id: piece.start for piece in pieces}.items():
            left = self._max_lag
            for start, end in reversed(clipped(self.coverage[name].spans, (-FAR, latest))):
                if end - start >= left:
                    self._passed[name] = max(end - left, self._passed.get(name, -FAR))
                    break
                left -= end - start

    def complete(
        self, since: int, channels: Iterable[str], absent: Sequence[bool], awaited: Collection[str]
    ) -> int:
        """The time up to which the channels have no hole after `since` that is still waited for.

        A hole is given up on once any channel has passed it; for an `awaited` channel, once it has
        itself. `absent` says, of each channel that has yet to come, whether it is awaited.
        """
        patient, hasty = (max(since, self.passed - lag) for lag in (LONGEST_WAIT, 0))
        reached = [patient if is_awaited else hasty for is_awaited in absent]
        for name in channels:
            own = max(patient, self._passed.get(name, -FAR)) if name in awaited else hasty
            reached.append(self.coverage[name].unbroken_from(own))
        return min(reached, default=hasty)

    def forget(self, before: int) -> None:
        for coverage in self.coverage.values():
            coverage.forget(before)
