"""One station's channels and its path from the vent."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import ChannelId
from volcseis._checks import Floats
from volcseis._errors import InputError, listing
from volcseis._ledger import Reason, enter
from volcseis._spans import ALWAYS, Span, common
from volcseis._times import SECOND
from volcseis._windows.sensors import epoch_span, unplaced
from volcseis.earth.frame import LocalFrame
from volcseis.earth.stations import Station, Stations
from volcseis.io.waveforms.choice import NO_VERTICAL, OTHER_KIND, Choice, Stint, grouped
from volcseis.io.waveforms.source import Waveforms
from volcseis.signal.instruments import sensor_of

SLOW_FOR_ONSETS = Reason("slow_for_onsets", "left_out", "onsets take 8 Hz, so left out: {}")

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
        stint: The vertical, at the times when all of this holds.
    """

    ids: tuple[str, ...]
    azimuths: Floats
    rate: float
    station: Station
    distance_km: float
    azimuth: float
    stint: Stint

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


def sites_of(
    source: Waveforms,
    channels: str | None,
    stations: Stations,
    vent: LocalFrame,
    events: Sequence[Span],
) -> list[list[Site]]:
    """For each station that has coordinates, its verticals through time, the preferred first."""
    extents = source.select(channels, None, None)[0]
    choice = Choice(source, extents, stations, is_named=bool(channels))
    found = listing(choice.ids)
    choice.drop(lambda stint: stint.instrument.senses != "ground", OTHER_KIND)
    others = [stint for stint in choice.kept if not _is_upright(stint)]
    choice.drop(lambda stint: stint in others, NO_VERTICAL)
    if not choice.kept:
        raise InputError(f"there is no vertical among {found}")
    choice.drop(
        lambda s: s.rate < _LEAST_RATE, SLOW_FOR_ONSETS, lambda s: f"sampled at {s.rate:g} Hz"
    )
    choice.drop(lambda stint: not _entries(stint, stations), unplaced(stations))
    choice.skip_dead(_rank, events)
    choice.keep_best(_rank, SECOND)
    if not choice.kept:
        raise InputError("; ".join(choice.notes(ALWAYS)))
    sites = [
        [site for stint in sorted(own, key=_rank) for site in _sites(stint, others, stations, vent)]
        for _, own in sorted(grouped(choice.kept, lambda stint: stint.site).items())
    ]
    used = {name for own in sites for site in own for name in site.ids[1:]}
    enter(entry for entry in choice.entries(ALWAYS) if entry.id not in used)
    return sites


def _is_upright(stint: Stint) -> bool:
    return stint.instrument.orientation == "vertical" or not ChannelId.parse(stint.id).channel


def _rank(stint: Stint) -> tuple[int, float, str]:
    return stint.instrument.rank, -stint.rate, stint.id


def _entries(stint: Stint, stations: Stations) -> list[Station]:
    start, end = (UTCDateTime(ns=ns) for ns in stint.span)
    return stations.find(stint.id, start=start, end=end)


def _sites(
    vertical: Stint, others: Sequence[Stint], stations: Stations, vent: LocalFrame
) -> Iterator[Site]:
    """One for each position, and for each pair of horizontals; and then the vertical alone."""
    entries = _entries(vertical, stations)[::-1]
    has_moved = len({(one.latitude, one.longitude, one.elevation_m) for one in entries}) > 1
    for entry in entries if has_moved else entries[:1]:
        east, north = vent.to_local(entry.latitude, entry.longitude)
        if (distance := math.hypot(east, north)) > _FARTHEST_KM:
            raise InputError(
                f"{vertical.site} is {distance:,.0f} km from the vent; give the vent as latitude, "
                "longitude and elevation in m"
            )
        here = common(vertical.spans, [epoch_span(entry)]) if has_moved else vertical.spans
        for pair in (*_horizontals(vertical, others), ()):
            if spans := reduce(common, (one.spans for one in pair), here):
                yield Site(
                    (vertical.id, *(one.id for one in pair)),
                    np.array([one.instrument.azimuth for one in pair]),
                    vertical.rate,
                    entry,
                    distance,
                    math.degrees(math.atan2(east, north)),
                    replace(vertical, spans=spans),
                )


def _horizontals(vertical: Stint, others: Sequence[Stint]) -> Iterator[tuple[Stint, ...]]:
    """The pairs of the vertical's own sensor whose azimuths are known, and not near parallel."""
    sensor = sensor_of(vertical.id)
    own = [
        one
        for one in others
        if sensor_of(one.id) == sensor and one.instrument.orientation == "horizontal"
    ]
    for first, second in combinations(sorted(own, key=lambda s: s.instrument.component != "N"), 2):
        a, b = first.instrument.azimuth, second.instrument.azimuth
        if a is not None and b is not None and abs(math.sin(math.radians(a - b))) > 0.5:
            yield first, second


def site_at(sites: Sequence[Site], span: Span) -> Site:
    """The first of a station's that has about as much of the span as any."""
    held = [float(site.stint.seconds(*span)) for site in sites]
    return next(site for site, own in zip(sites, held, strict=True) if own >= 0.9 * max(held))
