"""Which channels a locator uses, and where each one is."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import get_args

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import ChannelId, spellings
from volcseis._errors import InputError, listing, warn
from volcseis._ledger import Reason
from volcseis._limits import STATIONS
from volcseis._spans import FAR, Span, common, total, without
from volcseis._times import SECOND
from volcseis.earth.frame import LocalFrame, frame_among
from volcseis.earth.space import least_stations
from volcseis.earth.stations import Station, Stations, geographic, positions
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.choice import OTHER_CHANNEL, Choice, Stint, grouped, spans_of
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.instruments import Orientation

NO_COORDINATES = Reason(
    "no_coordinates", "left_out", "no coordinates for {} at the time of the data, so left out"
)
FAR_STATION = Reason("far_station", "left_out", "left out, so check the coordinates: {}")
SECOND_SENSOR = Reason(
    "second_sensor", "not_needed", "another is used and not {}; the channels option chooses"
)

_SAME_PLACE_KM = 0.002
_ONE_SITE_KM = 0.1
_FARTHEST_KM = 500


@dataclass(frozen=True)
class Sensor:
    """One position, with all that was recorded there. A station that moved is two sensors.

    Attributes:
        stints: Its channels and their instruments through time, the preferred first.
    """

    station: Station
    stints: tuple[Stint, ...]

    @property
    def id(self) -> str:
        return self.stints[0].id

    @property
    def name(self) -> str:
        return self.stints[0].site


def choose_sensors(
    choice: Choice,
    stations: Stations,
    band: Band,
    span: Span,
    screen: Callable[[Choice], None] | None,
) -> list[Sensor]:
    """The positions that have a channel of use. `screen` may drop more of the channels.

    Only a method that compares the stations' amplitudes has a screen.
    """
    choice.keep_signals(may_mix=choice.is_named and screen is None)
    choice.keep_verticals()
    checked_band(band, max(stint.rate for stint in choice.kept))
    choice.keep_fast(band[1])
    choice.skip_dead(_rank, [span])
    placed = {stint: _placed(stint, stations) for stint in choice.kept}
    STATIONS.check(len({stint.site for stint, found in placed.items() if found}))
    choice.drop(lambda stint: not placed[stint], unplaced(stations), _remedy)

    def sensors() -> list[Sensor]:
        return _gathered([one for stint in sorted(choice.kept, key=_rank) for one in placed[stint]])

    strays = _strays(sensors()) if choice.kept else {}
    choice.drop(lambda stint: stint.id in strays, FAR_STATION, lambda stint: strays[stint.id])
    for sensor in sensors():
        _drop_spare(choice, sensor)
    if screen and choice.kept:
        screen(choice)
    return sensors()


def unplaced(stations: Stations) -> Reason:
    """The reason for a channel without coordinates, whose warning lists the stations."""
    known = listing(station.name for station in stations)
    return replace(NO_COORDINATES, warning=f"{NO_COORDINATES.warning} (the stations are {known})")


def _remedy(stint: Stint) -> str:
    is_win = ChannelId.parse(stint.id).number
    return "a WIN channel: give its number in the stations' channel column" if is_win else ""


def _rank(stint: Stint) -> tuple[int, int, float, str]:
    own = stint.instrument
    return get_args(Orientation).index(own.orientation), own.rank, -stint.rate, stint.id


def _gathered(placed: Sequence[Sensor]) -> list[Sensor]:
    """Those at one position as one, in order of their ids."""
    by_station: dict[str, list[Sensor]] = defaultdict(list)
    for one in placed:
        others = by_station[one.stints[0].station]
        at = next((at for at, other in enumerate(others) if _same_site(one, other)), None)
        if at is None:
            others.append(one)
        else:
            others[at] = replace(others[at], stints=others[at].stints + one.stints)
    return sorted(chain(*by_station.values()), key=lambda sensor: sensor.id)


def _drop_spare(choice: Choice, sensor: Sensor) -> None:
    """Drop each channel that has data only while a better one has."""
    channels = list(grouped(sensor.stints, lambda stint: stint.id).values())
    for number, own in enumerate(channels):
        for better in channels[:number]:
            if max(map(_rank, better)) > min(map(_rank, own)):
                continue
            if total(without(spans_of(own), spans_of(better))) < SECOND:
                used, spare = better[0], own[0]
                text = SECOND_SENSOR.warning.replace("another", used.id)
                is_rival = _rank(used)[:2] == _rank(spare)[:2]
                reason = replace(SECOND_SENSOR, warning=text) if is_rival else OTHER_CHANNEL
                choice.drop(partial(_is_of, spare.id), reason)
                break


def _is_of(name: str, stint: Stint) -> bool:
    return stint.id == name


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
        stint.id: f"{sensor.name} is {distance:,.0f} km from the other stations"
        for sensor, distance in zip(sensors, distances, strict=True)
        if distance > _FARTHEST_KM
        for stint in sensor.stints
    }


def _separation(a: Station, b: Station) -> float:
    offset = positions([b], LocalFrame(a.latitude, a.longitude))[0] - [0, 0, a.depth_km]
    return float(np.linalg.norm(offset))


def _same_site(a: Sensor, b: Sensor) -> bool:
    """The elements of an array share a code and not a position. Unlike sensors are no array."""
    are_alike = _rank(a.stints[0])[:2] == _rank(b.stints[0])[:2]
    return _separation(a.station, b.station) < (_SAME_PLACE_KM if are_alike else _ONE_SITE_KM)


def _placed(stint: Stint, stations: Stations) -> list[Sensor]:
    """The stint at each of its positions."""
    name, (start, end) = stint.id, stint.span
    places: list[list[Station]] = []
    for entry in stations.find(name, start=UTCDateTime(ns=start), end=UTCDateTime(ns=end - 1000)):
        for place in places:
            if _separation(place[0], entry) < _SAME_PLACE_KM:
                place.append(entry)
                break
        else:
            places.append([entry])
    if len(places) == 1:
        return [Sensor(places[0][0], (stint,))]
    spans = sorted((epoch_span(e), index) for index, place in enumerate(places) for e in place)
    for (earlier, first), (later, second) in pairwise(spans):
        if first != second and later[0] < earlier[1] - 10**9:
            apart = 1000 * _separation(places[first][0], places[second][0])
            raise InputError(
                f"{name} has two positions at the same time, {apart:,.0f} m apart; remove one "
                "from the stations, or give their networks or epochs"
            )
    parts = ((place[0], common(stint.spans, map(epoch_span, place))) for place in places)
    return [Sensor(at, (replace(stint, spans=held, is_part=True),)) for at, held in parts if held]


def epoch_span(station: Station) -> Span:
    start = -FAR if station.start is None else station.start.ns
    return start, FAR if station.end is None else station.end.ns
