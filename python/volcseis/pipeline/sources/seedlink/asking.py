"""What to ask a server for: which stations and channels, and from where on."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from volcseis._channels import ChannelId
from volcseis._credentials import VARIABLE
from volcseis._errors import InputError
from volcseis._times import SECOND

_ADDRESS = re.compile(r"(?:seedlink://)?([\w.-]+|\[[\da-fA-F:.]+\])(?::(\d{1,5}))?/?")
_CHOICE = re.compile(r"\[[^]]+\]")
# A server refuses a time in its future, and its clock may be a little behind this one.
_CLOCK_ALLOWANCE = 10 * SECOND


class Place(NamedTuple):
    """The sequence number and the start time of the last packet that came from a station."""

    number: int
    start: int


def checked_address(text: str) -> str:
    if "@" in text:
        raise InputError(
            f"seedlink must be a host and port alone; put credentials in {VARIABLE} or .netrc"
        )
    parts = _ADDRESS.fullmatch(text.strip())
    if not parts or not 0 < int(parts[2] or 1) <= 65_535:
        raise InputError(f"seedlink must be a host and port such as localhost:18000, not {text!r}")
    return f"{parts[1]}:{parts[2] or 18000}"


def selectors(wanted: Sequence[ChannelId]) -> dict[str, list[str]]:
    """For each ``NET.STA``, its patterns of the form ``LLCCC`` or ``CCC``; none for every channel.

    SeedLink's patterns say less than ours. So these may let more through, and never less.
    """
    found: dict[str, list[str]] = {}
    for one in wanted:
        if not one.network:
            raise InputError(
                f"SeedLink needs the network of {one.station}; name it in channels, such "
                f"as AV.{one.station}..EHZ"
            )
        station = _CHOICE.sub("?", one.site.upper())
        if not re.fullmatch(r"[\w?*-]+\.[\w?*-]+", station, re.ASCII):
            raise InputError(f"SeedLink cannot be asked for a station called {one.site!r}")
        found.setdefault(station, []).append(_selector(one))
    return {name: list(dict.fromkeys(own)) * all(own) for name, own in found.items()}


def _selector(one: ChannelId) -> str:
    channel = re.sub(r"\*+", "*", _CHOICE.sub("?", (one.channel or "*").upper()))
    channel = channel.replace("*", "?" * (4 - len(channel))) if channel.count("*") == 1 else channel
    if channel == "???" or not re.fullmatch(r"[A-Z\d?]{3}", channel, re.ASCII):
        return ""
    # Servers disagree on whether ?? fits a blank location, so a pattern there is left out.
    location = (one.location or "").upper()
    return location * bool(re.fullmatch(r"[A-Z\d]{2}", location, re.ASCII)) + channel


def station_command(version: int, station: str) -> str:
    network, code = station.split(".")
    return f"STATION {network}_{code}" if version == 4 else f"STATION {code} {network}"


def select_command(version: int, selector: str) -> str:
    parts = [selector[:-3] or "*", *selector[-3:]]
    return f"SELECT {'_'.join(parts) if version == 4 else selector}"


def by_time(version: int, start: int, now: int) -> str:
    """The command for all the data from a time on."""
    text = _time_text(version, min(start - SECOND, now - _CLOCK_ALLOWANCE))
    return f"DATA ALL {text}" if version == 4 else f"TIME {text}"


def by_number(version: int, place: Place, now: int) -> list[str]:
    """The commands for what follows a packet: with its time beside the number, and without."""
    following = place.number + 1
    bare = f"DATA {following % 2**64}" if version == 4 else f"DATA {following % 2**24:06X}"
    return [f"{bare} {_time_text(version, place.start)}", bare] if place.start < now else [bare]


def _time_text(version: int, ns: int) -> str:
    moment = datetime.fromtimestamp(max(0, ns) // SECOND, UTC)
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ" if version == 4 else "%Y,%m,%d,%H,%M,%S")
