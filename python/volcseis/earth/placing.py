"""Where an inventory puts each sensor, when its channels and their station may disagree."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from obspy import Inventory, UTCDateTime

from volcseis._errors import listing, warn
from volcseis.earth.frame import earth_centred

# SEED asks that a station's channels be within this distance of it.
_ONE_STATION_KM = 1.0
# A channel's ground may differ from its station's by this, and by as much as they are apart.
_SAME_GROUND_M = 100
_SAME_HOLE_KM = 0.05


class Place(NamedTuple):
    """A Station's arguments, unchecked."""

    code: str
    latitude: float
    longitude: float
    elevation_m: float
    network: str
    start: UTCDateTime | None
    end: UTCDateTime | None
    location_code: str | None = None
    channel: str | None = None
    sensor_depth_m: float = 0.0


def places(inventory: Inventory) -> list[Place]:
    """The place of each channel, and of each station that has none."""
    found: list[Place] = []
    blank, apart = [], []
    for network in inventory:
        epochs = Counter(site.code for site in network)
        for site in network:
            own = Place(
                site.code,
                float(site.latitude),
                float(site.longitude),
                float(site.elevation),
                network.code,
                site.start_date,
                site.end_date,
            )
            # The dates of a station's only epoch add nothing, and are often careless.
            undated = own if epochs[site.code] > 1 else own._replace(start=None, end=None)
            is_stated = not _is_copied(site)
            for place in _channels(site, undated, is_stated):
                name = f"{place.network}.{place.code}.{place.location_code}.{place.channel}"
                if is_stated and (filled := _without_blanks(place, own)) != place:
                    blank.append(name)
                    place = filled
                if is_stated and (offset := _offset(place, own)):
                    apart.append(f"{name} ({offset})")
                found.append(place)
            if not site.channels:
                found.append(own)
    if blank:
        warn(
            f"the inventory has 0 for the position or the elevation of {listing(blank, 6)}, so the "
            "station's is used"
        )
    if apart:
        warn(
            f"these channels are far from their stations: {listing(apart, 6)}; the channels' own "
            "positions are used, so check them"
        )
    return found


def _is_copied(site: Any) -> bool:
    """Whether ObsPy made up the station from its first channel, as it does for FDSN text.

    That leaves a station without a name or dates, over channels that have dates and a sensor.
    """
    if not site.channels or site.start_date is not None or getattr(site.site, "name", None):
        return False
    return all(
        one.start_date is not None
        and one.sensor is not None
        and not (one.response and one.response.response_stages)
        for one in site.channels
    ) and any(
        (one.latitude, one.longitude, one.elevation)
        == (site.latitude, site.longitude, site.elevation)
        for one in site.channels
    )


def _channels(site: Any, station: Place, is_stated: bool) -> Iterator[Place]:
    for channel in site.channels:
        depth, elevation = float(channel.depth or 0), float(channel.elevation)
        repeats_ground = depth > 0 and _repeats_ground(channel, site, is_stated)
        is_undated = channel.start_date is None
        yield station._replace(
            latitude=float(channel.latitude),
            longitude=float(channel.longitude),
            elevation_m=elevation if repeats_ground else elevation + depth,
            start=station.start if is_undated else channel.start_date,
            end=station.end if is_undated and channel.end_date is None else channel.end_date,
            location_code=channel.location_code,
            channel=channel.code,
            sensor_depth_m=depth,
        )


def _repeats_ground(channel: Any, site: Any, is_stated: bool) -> bool:
    """A channel's elevation should be the sensor's, but many files repeat the ground's there.

    The station's elevation tells which it is, or else a sensor at another depth in the same hole.
    """
    depth = float(channel.depth)
    if is_stated and abs(channel.elevation - site.elevation) < depth / 2:
        return True
    if is_stated and abs(channel.elevation + depth - site.elevation) <= depth / 2:
        return False
    others = [one for one in site.channels if (one.depth or 0) != depth]
    others = [one for one in others if _distance_km(one, channel) < _SAME_HOLE_KM]
    other = max(others, key=lambda one: abs((one.depth or 0) - depth), default=None)
    return other is not None and bool(
        abs(channel.elevation - other.elevation) < abs(depth - (other.depth or 0)) / 2
    )


def _without_blanks(channel: Place, station: Place) -> Place:
    """Zero stands for a value that was never filled in, where the station is far from that."""
    is_nowhere = (
        not (channel.latitude or channel.longitude) and _distance_km(channel, station) > 100
    )
    if is_nowhere:
        channel = channel._replace(latitude=station.latitude, longitude=station.longitude)
    is_beside = _distance_km(channel, station) < _SAME_HOLE_KM
    is_zero = channel.elevation_m == channel.sensor_depth_m
    if is_zero and (is_nowhere or (is_beside and _offset(channel, station))):
        channel = channel._replace(elevation_m=station.elevation_m)
    return channel


def _offset(channel: Place, station: Place) -> str:
    """How a channel contradicts its station, if it does. A station's zeros say nothing."""
    if not (station.latitude or station.longitude):
        return ""
    if (km := _distance_km(channel, station)) > _ONE_STATION_KM:
        return f"{km:,.1f} km away"
    rise = channel.elevation_m - station.elevation_m
    if station.elevation_m and abs(rise) > _SAME_GROUND_M + 1000 * km:
        return f"its ground is {abs(rise):,.0f} m {'higher' if rise > 0 else 'lower'}"
    return ""


def _distance_km(first: Any, second: Any) -> float:
    if (first.latitude, first.longitude) == (second.latitude, second.longitude):
        return 0.0
    pairs = np.array([(one.latitude, one.longitude) for one in (first, second)], float)
    return float(np.linalg.norm(np.subtract(*earth_centred(*pairs.T))))
