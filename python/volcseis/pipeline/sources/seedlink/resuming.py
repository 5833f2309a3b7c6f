"""Where each connection takes up the stream: by number, and by time where that fails."""

import time
from collections.abc import Mapping
from fnmatch import fnmatchcase

from volcseis._times import HOUR
from volcseis.pipeline.sources.seedlink import asking
from volcseis.pipeline.sources.seedlink.asking import Place
from volcseis.pipeline.sources.source import longest_bridge
from volcseis.signal.gridding import Piece


class Resumption:
    """What has come so far, and so what to ask for next.

    A server answers OK to a number or a time that it cannot start from, and sends its next packet.
    So the first packet is the real answer. If it leaves a hole the other way is tried, and the
    better of the two is kept.

    Attributes:
        places: By ``NET.STA``.
        needed: The time from which the jobs lack data; None if they begin with whatever comes.
        by_time: Whether the next connection prefers the time to the numbers.
    """

    def __init__(
        self, places: Mapping[str, Place], ends: Mapping[str, int], needed: int | None
    ) -> None:
        """`ends` says where each channel's data ends."""
        self.places, self._ends, self.needed = dict(places), dict(ends), needed
        self.by_time = self._is_decided = False
        self._offered: int | None = None

    def stations(self, selectors: Mapping[str, list[str]]) -> dict[str, list[str]]:
        """The selectors of each station to ask for. A number needs a name, and not a pattern."""
        # A station that has long been silent would take the whole stream back to its last packet.
        oldest = (self._since() or 0) - HOUR
        self.places = {name: one for name, one in self.places.items() if one.start > oldest}
        named = {}
        # A station goes with the first request that fits it, so those with a number come first.
        for name in dict.fromkeys([*sorted(self.places), *selectors]):
            if fitting := [own for key, own in selectors.items() if fnmatchcase(name, key)]:
                own = list(dict.fromkeys(one for patterns in fitting for one in patterns))
                named[name] = own * all(fitting)
        return named

    def commands(self, station: str, version: int, server: str) -> list[str]:
        """The ways to ask for a station's data, the best first."""
        now, since = time.time_ns(), self._since()
        times = [] if since is None else [asking.by_time(version, since, now)]
        if (place := self.places.get(station)) is None:
            return [*times, "DATA"]
        # ringserver checks the time against the numbered packet. Others send nothing before it.
        if since is not None and "ringserver" not in server.lower():
            place = place._replace(start=min(place.start, since))
        numbers = asking.by_number(version, place, now)
        return [*(times + numbers if self.by_time else numbers + times), "DATA"]

    def accepts(self, first: Piece, number: int) -> bool:
        """Judge a connection by its first packet. If it fails, the next asks the other way."""
        if self._offered is not None and self.by_time:
            fails = first.end > self._offered
        else:
            end = self._ends.get(first.id, self._since())
            fails = end is not None and first.start > end + longest_bridge(first.rate)
        if self._is_decided or not (fails and self.places):
            if self.by_time:
                # The numbers may be those of a buffer that the server has lost.
                self.places = {}
            self.by_time, self._is_decided, self._offered = False, False, None
            return True
        if self.by_time:
            self.by_time, self._is_decided = False, True
        else:
            self.note(first, number)
            self.by_time, self._offered = True, first.end
        return False

    def note(self, piece: Piece, number: int) -> None:
        self.places[piece.id.rsplit(".", 2)[0]] = Place(number, piece.start)
        self._ends[piece.id] = piece.end

    def note_silence(self) -> bool:
        """A connection brought no packet. Returns whether the other way may yet bring some."""
        is_trial = self.by_time and self._offered is not None
        self._is_decided |= is_trial
        self.by_time = not self.by_time and bool(self.places)
        self._offered = None
        return is_trial or self.by_time

    def _since(self) -> int | None:
        if self.needed is not None:
            return self.needed
        return min((one.start for one in self.places.values()), default=None)
