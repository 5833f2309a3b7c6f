"""The channel table of the WIN system, as a list of stations."""

import re
from collections.abc import Iterator

from volcseis._checks import number
from volcseis._errors import InputError, listing, warn
from volcseis.earth.stations import Station, Stations
from volcseis.io.earth.station_lists import Listed, gathered, is_delay
from volcseis.io.known_formats import WIN_CHANNEL
from volcseis.io.tables.fortran import on_line

_STATION, _COMPONENT, _LATITUDE = 3, 4, 13


def is_channel_table(text: str) -> bool:
    first = next((line for line in text.splitlines() if line.partition("#")[0].strip()), "")
    return bool(re.match(WIN_CHANNEL, first))


def read_channel_table(text: str) -> Stations:
    """One entry for each channel, with its number as `channel` and its component as the location.

    A line without coordinates takes those of its station's first line that has some.
    """
    lines = enumerate((line.partition("#")[0].split() for line in text.splitlines()), 1)
    rows = [(index, words) for index, words in lines if words]
    places: dict[str, list[str]] = {}
    for index, words in rows:
        if len(words) <= _COMPONENT or not re.fullmatch("[0-9A-Fa-f]{1,8}", words[0]):
            raise InputError(f"line {index} is not a channel of WIN's table")
        if _has_place(words):
            places.setdefault(words[_STATION], words[_LATITUDE:])
    if names := [words[_STATION] for _, words in rows if words[_STATION] not in places]:
        warn(f"the channel table has no coordinates for {listing(names)}; left out")

    def listed() -> Iterator[Listed]:
        for index, words in rows:
            if place := words[_LATITUDE:] if _has_place(words) else places.get(words[_STATION]):
                with on_line(index):
                    yield _channel(words, place)

    return gathered(listed())


def _has_place(words: list[str]) -> bool:
    place = words[_LATITUDE : _LATITUDE + 2]
    return len(place) == 2 and bool(re.search("[1-9]", "".join(place)))


def _channel(words: list[str], place: list[str]) -> Listed:
    latitude, longitude, elevation = (number("a coordinate", word) for word in [*place, "0"][:3])
    station = Station(
        words[_STATION],
        latitude,
        longitude,
        elevation,
        channel=words[0].lower().zfill(4),
        location_code=words[_COMPONENT],
    )
    has_delay = any(map(is_delay, place[3:5]))
    return Listed(station, has_delay, has_elevation=len(place) > 2)
