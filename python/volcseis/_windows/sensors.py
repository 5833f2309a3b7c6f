"""Which channels a locator uses, and where each one is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import ChannelId, is_vertical, spellings
from volcseis._errors import InputError, ScarceDataError, listing, warn
from volcseis._limits import STATIONS
from volcseis.earth.frame import LocalFrame, frame_among
from volcseis.earth.space import least_stations
from volcseis.earth.stations import Station, Stations, geographic, positions
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.source import Extent, by_channel, span_of
from volcseis.signal.filters import Band, checked_band

_SAME_PLACE_KM = 0.002
_ONE_SITE_KM = 0.1
_FARTHEST_KM = 500


@dataclass(frozen=True)
class Sensor:
    """One channel at one position. A station that moved is two sensors."""

    id: str
    station: Station
    start: int
    end: int
    """The span of its data at that position, in nanoseconds."""
    epochs: tuple[Station, ...] = ()
    """For a station that moved, the epochs at this position; otherwise empty."""

    @property
    def name(self) -> str:
        return ChannelId.parse(self.id).site


def choose_sensors(
    extents: Sequence[Extent], stations: Stations, band: Band, least: int, *, verticals: bool
) -> list[Sensor]:
    """One channel for each position, or an error that says why fewer than `least` remain."""
    by_id = by_channel(extents)
    rates = {name: min(extent.rate for extent in pieces) for name, pieces in by_id.items()}
    checked_band(band, max(rates.values()))

    notes = []
    ids = sorted(by_id)
    if verticals and any(is_vertical(name) for name in ids):
        kept = [name for name in ids if is_vertical(name) or not ChannelId.parse(name).channel]
        sites = {ChannelId.parse(name).site for name in kept}
        if lost := [name for name in ids if ChannelId.parse(name).site not in sites]:
            notes.append(f"no vertical channel, so left out: {listing(lost)}")
        ids = kept
    if slow := [name for name in ids if rates[name] <= 2 * band[1]]:
        notes.append(f"{band[1]:g} Hz is above the Nyquist frequency of {listing(slow)}; left out")
    placed = {name: _placed(by_id[name], stations) for name in ids if name not in slow}
    STATIONS.check(len({ChannelId.parse(name).site for name, found in placed.items() if found}))
    if unknown := [name for name, found in placed.items() if not found]:
        notes.append(
            f"no coordinates for {listing(unknown)} at the time of the data, so left out (the "
            f"stations are {listing(station.name for station in stations)})"
        )

    def rank(name: str) -> tuple[int, float]:
        return round(sum(extent.end - extent.start for extent in by_id[name]) / 1e10), rates[name]

    sensors: list[Sensor] = []
    for name in sorted(placed, key=rank, reverse=True):
        for sensor in placed[name]:
            twin = next((other for other in sensors if _same_site(sensor, other)), None)
            if twin is None:
                sensors.append(sensor)
            else:
                notes.append(f"{twin.id} is used and not {name}; the channels option chooses")
    sensors.sort(key=lambda sensor: sensor.id)
    if sensors and (strays := _strays(sensors)):
        notes.append(f"left out, so check the coordinates: {listing(strays.values())}")
        sensors = [sensor for sensor in sensors if sensor.id not in strays]
    used = sorted({sensor.id for sensor in sensors})
    if len(used) < least:
        raise ScarceDataError(
            "; ".join(
                [
                    f"at least {least} stations are needed, and {len(used)} can be used "
                    f"({listing(used)})",
                    *notes,
                ]
            )
        )
    for note in notes:
        warn(note)
    return sensors


def listed_stations(
    names: Sequence[str], stations: Stations, span: tuple[int, int] | None, least: int
) -> dict[int, Station]:
    """For the columns of a table of measurements, the station of each that has one."""
    start, end = (None, None) if span is None else (UTCDateTime(ns=time) for time in span)
    found: dict[int, Station] = {}
    for index, name in enumerate(names):
        texts = (
            ".".join(part or "" for part in one) if one.channel else one.site
            for one in spellings(name)
        )
        entries = next(
            filter(None, (stations.find(text, start=start, end=end) for text in texts)), []
        )
        if any(_separation(entries[0], entry) > _ONE_SITE_KM for entry in entries[1:]):
            raise InputError(
                f"{name} has several positions; give the table times within one epoch, or remove "
                "the others from the stations"
            )
        if entries:
            found[index] = entries[0]
    STATIONS.check(len(found))
    unknown = [name for index, name in enumerate(names) if index not in found]
    note = (
        f"no coordinates for {listing(unknown)}, so left out (the stations are "
        f"{listing(station.name for station in stations)})"
    )
    if len(found) < least:
        cause = f"; {note}" if unknown else ""
        raise InputError(
            f"at least {least} stations are needed, and {len(found)} can be used{cause}"
        )
    if unknown:
        warn(note)
    return found


def every_site(volcano: Volcano) -> tuple[Station, ...]:
    """For planning without data: the last entry of each station."""
    stations = tuple({station.name: station for station in volcano.stations}.values())
    stations = tuple(stations[index] for index in volcano._inside(stations))
    if len(stations) < (least := least_stations(volcano)):
        raise InputError(f"at least {least} stations are needed, and there are {len(stations)}")
    return stations


def _strays(sensors: Sequence[Sensor]) -> dict[str, str]:
    places = geographic([sensor.station for sensor in sensors])
    distances = np.hypot(*frame_among(*places).to_local(*places))
    return {
        sensor.id: f"{sensor.name} is {distance:,.0f} km from the other stations"
        for sensor, distance in zip(sensors, distances, strict=True)
        if distance > _FARTHEST_KM
    }


def _separation(a: Station, b: Station) -> float:
    offset = positions([b], LocalFrame(a.latitude, a.longitude))[0] - [0, 0, a.depth_km]
    return float(np.linalg.norm(offset))


def _same_site(a: Sensor, b: Sensor) -> bool:
    """The elements of an array may share a station code, but not a position."""
    return a.name == b.name and _separation(a.station, b.station) < _SAME_PLACE_KM


def _placed(extents: Sequence[Extent], stations: Stations) -> list[Sensor]:
    name = extents[0].id
    start, end = span_of(extents)
    places: list[list[Station]] = []
    for entry in stations.find(name, start=UTCDateTime(ns=start), end=UTCDateTime(ns=end - 1000)):
        for place in places:
            if _separation(place[0], entry) < _SAME_PLACE_KM:
                place.append(entry)
                break
        else:
            places.append([entry])
    if len(places) == 1:
        return [Sensor(name, places[0][0], start, end)]
    spans = sorted((epoch_span(e), index) for index, place in enumerate(places) for e in place)
    for (earlier, first), (later, second) in pairwise(spans):
        if first != second and later[0] < earlier[1] - 10**9:
            apart = 1000 * _separation(places[first][0], places[second][0])
            raise InputError(
                f"{name} has two positions at the same time, {apart:,.0f} m apart; remove one "
                "from the stations, or give their networks or epochs"
            )
    return [Sensor(name, place[0], start, end, tuple(place)) for place in places]


def epoch_span(station: Station) -> tuple[float, float]:
    """In nanoseconds."""
    start = -math.inf if station.start is None else station.start.ns
    return start, math.inf if station.end is None else station.end.ns
