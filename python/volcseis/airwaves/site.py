"""One station's channels and its path from the vent."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from obspy import Inventory, UTCDateTime

from volcseis._channels import ChannelId
from volcseis._checks import Floats
from volcseis._errors import InputError, listing, warn
from volcseis.earth.frame import LocalFrame
from volcseis.earth.stations import Station, Stations
from volcseis.io.waveforms.source import Extent, by_channel, span_of

_FARTHEST_KM = 200
_LEAST_RATE = 8


@dataclass(frozen=True, eq=False)
class Site:
    """The channels of one station, and where it lies from the vent.

    Attributes:
        ids: The vertical channel, and the two horizontals if their directions are known.
        azimuths: Of the horizontals, in degrees.
        rate: The sampling rate, in Hz.
        station: Its coordinates.
        distance_km: Horizontal, from the vent.
        azimuth: From the vent to the station, in degrees.
    """

    ids: tuple[str, ...]
    azimuths: Floats
    rate: float
    station: Station
    distance_km: float
    azimuth: float

    @property
    def name(self) -> str:
        return ChannelId.parse(self.ids[0]).site

    def along_path(self, rows: Floats) -> Floats:
        """Rotate three channels to up, radial and transverse. A vertical alone is left as it is."""
        if len(rows) < 3:
            return rows
        turn = np.radians(self.azimuths - self.azimuth)
        horizontal = np.linalg.solve(np.column_stack([np.cos(turn), np.sin(turn)]), rows[1:])
        return np.vstack([rows[0], horizontal])


def sites_of(extents: Sequence[Extent], stations: Stations, vent: LocalFrame) -> list[Site]:
    """A site for each station that has coordinates, from its vertical with the highest rate."""
    by_id = by_channel(extents)
    found: dict[str, Site] = {}
    unknown, slow = [], []
    for name in sorted(by_id, key=lambda name: (-by_id[name][0].rate, name)):
        parts = ChannelId.parse(name)
        if parts.site in found or not (parts.channel or "Z").upper().endswith("Z"):
            continue
        if by_id[name][0].rate < _LEAST_RATE:
            slow.append(f"{name} is sampled at {by_id[name][0].rate:g} Hz")
            continue
        start, end = (UTCDateTime(ns=ns) for ns in span_of(by_id[name]))
        if not (entries := stations.find(name, start=start, end=end)):
            unknown.append(name)
            continue
        east, north = vent.to_local(entries[-1].latitude, entries[-1].longitude)
        if (distance := math.hypot(east, north)) > _FARTHEST_KM:
            raise InputError(
                f"{parts.site} is {distance:,.0f} km from the vent; give the vent as latitude, "
                "longitude and elevation in m"
            )
        horizontals = _horizontals(name, by_id, stations.inventory, start)
        found[parts.site] = Site(
            (name, *horizontals),
            np.array(list(horizontals.values())),
            by_id[name][0].rate,
            entries[-1],
            distance,
            math.degrees(math.atan2(east, north)),
        )
    known = listing(station.name for station in stations)
    notes = [f"no coordinates for {listing(unknown)}; the stations are {known}"] if unknown else []
    if slow:
        notes.append(f"{listing(slow)}, and onsets take {_LEAST_RATE} Hz")
    if not found:
        raise InputError("; ".join(notes) or f"there is no vertical among {listing(by_id)}")
    for note in notes:
        warn(note)
    return sorted(found.values(), key=lambda site: site.name)


def _horizontals(
    vertical: str, ids: Collection[str], inventory: Inventory | None, time: UTCDateTime
) -> dict[str, float]:
    """The two horizontals of a vertical, by azimuth; none if that is unknown or near parallel."""
    for letters, nominal in (("NE", (0.0, 90.0)), ("12", (None, None))):
        names = [vertical[:-1] + letter for letter in letters]
        if not ChannelId.parse(vertical).channel or not all(name in ids for name in names):
            continue
        first, second = (
            _azimuth(inventory, *pair, time) for pair in zip(names, nominal, strict=True)
        )
        if (
            first is not None
            and second is not None
            and abs(math.sin(math.radians(first - second))) > 0.5
        ):
            return dict(zip(names, (first, second), strict=True))
    return {}


def _azimuth(
    inventory: Inventory | None, name: str, nominal: float | None, time: UTCDateTime
) -> float | None:
    """A channel's azimuth in the inventory, or else the `nominal` one of its letter."""
    parts = ChannelId.parse(name)
    chosen = inventory.select(parts.network or "*", *parts[1:], time=time) if inventory else ()
    known = (channel.azimuth for network in chosen for site in network for channel in site)
    return next((float(azimuth) for azimuth in known if azimuth is not None), nominal)
