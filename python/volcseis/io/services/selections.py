"""Channels as the FDSN services take them."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from volcseis._channels import ChannelId


class Selection(NamedTuple):
    """The codes on one line of a request. They may hold * and ?, and an empty one is ``--``."""

    network: str
    station: str
    location: str
    channel: str

    @classmethod
    def of(cls, channel: ChannelId) -> "Selection":
        rest = ("*" if code is None else code or "--" for code in channel[2:])
        return cls(channel.network or "*", channel.station, *rest)

    @property
    def is_exact(self) -> bool:
        return not any(map(_is_wildcard, self))

    @property
    def names_station(self) -> bool:
        return not _is_wildcard(self.station)

    @property
    def unit(self) -> "Selection":
        """What counts as there or not: the channel if it is exact, and otherwise its station."""
        return self if self.is_exact else self._replace(location="*", channel="*")

    @property
    def name(self) -> str:
        """The id of its `unit`."""
        site = self.station if self.network == "*" else f"{self.network}.{self.station}"
        rest = f".{self.location.replace('--', '')}.{self.channel}"
        return site + rest if self.is_exact else site

    def meets(self, other: "Selection") -> bool:
        """Whether, code by code, one of the two takes in the other."""
        pairs = zip(map(str.upper, self), map(str.upper, other), strict=True)
        return all(fnmatchcase(a, b) or fnmatchcase(b, a) for a, b in pairs)


def narrowed(lines: Iterable[Selection], known: Sequence[Selection]) -> list[Selection]:
    """The lines, with a wildcard for the station replaced by each known station that it fits."""
    found = []
    for line in lines:
        if line.names_station:
            found.append(line)
            continue
        for one in known:
            if one.names_station and line.meets(one):
                network = line.network if one.network == "*" else one.network
                found.append(line._replace(network=network, station=one.station))
    return list(dict.fromkeys(found))


def _is_wildcard(code: str) -> bool:
    return "*" in code or "?" in code
