"""What the readers of the locating programs' station lists share."""

from collections.abc import Iterable
from typing import NamedTuple

from volcseis._errors import InputError, listing, warn
from volcseis.earth.stations import Station, Stations, separation_km
from volcseis.io.tables.fortran import field, optional, overrun

_SAME_PLACE_KM = 0.02
_LOWEST_M, _HIGHEST_M = -11_000, 9_000


class Listed(NamedTuple):
    """A line of a station list, and what it gives that a Station does not hold."""

    station: Station
    has_delay: bool = False
    is_weighted: bool = False
    has_elevation: bool = True


def is_delay(text: str) -> bool:
    """Whether a field holds a number other than 0."""
    try:
        return abs(float(text)) > 0
    except ValueError:
        return False


def elevation_in(line: str, start: int, stop: int, decimals: int = 0) -> tuple[float, int]:
    """A card's elevation, and by how many columns it overruns its field, as -1500 does in four.

    Digits that would make it impossible are the next field's.
    """
    more = overrun(line, stop)
    if not _LOWEST_M <= optional(line, start, stop + more, decimals) <= _HIGHEST_M:
        more = 0
    return field(line, start, stop + more, decimals), more


def gathered(lines: Iterable[Listed]) -> Stations:
    """The stations. Of two lines with the same codes the first counts, as in those programs."""
    first: dict[tuple[str | None, ...], Listed] = {}
    repeated = []
    for line in lines:
        codes = tuple(code and code.upper() for code in line.station._id)
        kept = first.setdefault(codes, line)
        if kept is not line and separation_km(kept.station, line.station) > _SAME_PLACE_KM:
            repeated.append(line.station.name)
    listed = list(first.values())
    if not listed:
        raise InputError("it lists no station with coordinates")
    if repeated:
        warn(f"the list has several positions for {listing(repeated)}; the first is used")
    if not any(one.station.depth_km for one in listed):
        warn("the stations have no elevations, so they are at depth 0 of the model")
    elif names := [one.station.name for one in listed if not one.has_elevation]:
        warn(f"the list has no elevation for {listing(names)}; sea level is taken")
    if names := [one.station.name for one in listed if one.has_delay]:
        warn(
            f"the list's delays for {listing(names)} are not used; to apply them, give a table "
            "with station,phase,correction_s as the corrections"
        )
    if names := [one.station.name for one in listed if one.is_weighted]:
        warn(f"the list's weights for {listing(names)} are not used; their picks count in full")
    return Stations(one.station for one in listed)
