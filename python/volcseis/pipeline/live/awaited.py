"""Which channels a job waits for in a live run."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from volcseis._channels import ChannelId
from volcseis._spans import Coverage, Span, clipped, missing
from volcseis.io.waveforms.source import matches
from volcseis.pipeline.jobs.needs import Needs
from volcseis.pipeline.live.horizon import fits
from volcseis.signal.instruments import may_replace


def name_of(one: ChannelId) -> str:
    """An id or a pattern, with a star for each part that it lacks."""
    return ".".join("*" if part is None else part for part in (one.network or None, *one[1:]))


class Awaited:
    """A job's channels. Its methods take the spans of those that have come, by their ids.

    A channel that may stand in for a template's is waited for only where that one lacks data. A
    template's channel that has stopped is not waited for while another stands in.

    Attributes:
        expected: The ids or patterns that should come, as far as they are known.
        are_exact: Whether they are the templates' own.
    """

    def __init__(self, needs: Needs, asked: Sequence[ChannelId], patterns: str | None) -> None:
        ids = needs.channels.ids if needs.channels else ()
        self.are_exact, self.expected = bool(ids), asked
        if ids:
            self.expected = [
                one
                for one in map(ChannelId.parse, ids)
                if not (one.network and one.channel) or matches(name_of(one), patterns)
            ]
        self._fitting = lru_cache(None)(self._find_fitting)
        self._replaced = lru_cache(None)(self._find_replaced)

    def _find_fitting(self, name: str) -> set[ChannelId]:
        return {one for one in self.expected if fits(one, name)}

    def _find_replaced(self, name: str) -> set[ChannelId]:
        if not self.are_exact or self._fitting(name):
            return set()
        return {one for one in self.expected if may_replace(name, name_of(one), None)}

    def absent(self, held: Mapping[str, Coverage], time: int | None) -> list[ChannelId]:
        """What has yet to come; less what another channel stands in for at a time, if given."""
        come = {one for name in held for one in self._fitting(name)}
        come |= set() if time is None else self._served(held, time)
        return [one for one in self.expected if one not in come]

    def channels(self, held: Mapping[str, Coverage], time: int) -> list[str]:
        """Of the channels that have come, those to wait for after a time."""
        served = self._served(held, time)
        sound = {
            one
            for name, own in held.items()
            if _reaches(own, time) and own.unbroken_from(time) >= own.end
            for one in self._fitting(name)
        }
        names = []
        for name, own in held.items():
            if replaced := self._replaced(name):
                names += [name] * (_reaches(own, time) and not replaced <= sound)
            elif _reaches(own, time) or not self._fitting(name) & served:
                names.append(name)
        return names

    def needed(self, name: str, span: Span, held: Mapping[str, Coverage]) -> list[Span]:
        """The parts of a span in which a channel's data would be used."""
        others = [own for key, own in held.items() if self._fitting(key) & self._replaced(name)]
        return missing((one for own in others for one in clipped(own.spans, span)), span)

    def _served(self, held: Mapping[str, Coverage], time: int) -> set[ChannelId]:
        return {one for name in held if _reaches(held[name], time) for one in self._replaced(name)}


def _reaches(held: Coverage, time: int) -> bool:
    return held.end + held.slack >= time
