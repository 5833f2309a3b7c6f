"""Ground-coupled airwaves of detected explosions."""

import math
import os
from bisect import bisect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

from volcseis._checks import PathLike, choice, numbers, positive, thread_count
from volcseis._errors import InputError, warn, warning_once
from volcseis._progress import reporting
from volcseis._times import SECOND, TimeLike, as_times
from volcseis.airwaves import event
from volcseis.airwaves.path import AirwavePath
from volcseis.airwaves.site import Site, sites
from volcseis.earth.frame import LocalFrame, coordinates
from volcseis.earth.volcano import Volcano
from volcseis.io.results.files import read_detections
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms, WaveformsLike
from volcseis.results.airwaves import Airwave, Airwaves
from volcseis.results.detections import Detection
from volcseis.signal import filters, response
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.record import Record

# Several templates may have detected one event, each at a time of its own.
_SAME_EVENT_S = 3


def airwave(
    waveforms: WaveformsLike,
    detections: Iterable[Detection | TimeLike] | PathLike,
    volcano: Volcano,
    *,
    vent: Sequence[float],
    temperature_k: float | None = None,
    wind: Sequence[float] = (0.0, 0.0),
    mach: Sequence[float] = (1.0, 6.0),
    band: Sequence[float] = (0.01, 0.5),
    length: float = 100.0,
    density: float = 1750.0,
    recorded: Literal["displacement", "velocity", "acceleration"] | None = None,
    channels: str | None = None,
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Airwaves:
    """Time each explosion's seismic and air phases, and work out its depth, size and direction.

    The delay between the two is the time through the air, plus the time up the conduit, less the
    P time (Mendo-Pérez et al. 2021). It is solved for the depth at both ends of a range of speeds
    in the conduit.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards; unfiltered, with a minute of
            quiet before each event. Particle motion needs three components.
        detections: A result, its file, or times. Each lies at or before the seismic onset.
        volcano: The stations and the P model. Amplitudes need StationXML, or `recorded`.
        vent: Latitude, longitude, and elevation in m.
        temperature_k: Of the air. By default the standard atmosphere's, with a warning: 10 K
            moves a depth by a hundred metres or more.
        wind: Its speed in m/s, and the direction that it blows from, in degrees.
        mach: The slowest and fastest speed in the conduit, over that of sound.
        band: In Hz, for displacement and particle motion.
        length: Seconds from each detection, for the seismic onset and the energy density.
        density: Of the ground, in kg/m³.
        recorded: Says that the data is this motion already, in SI units.
        channels: Patterns for the channels to use.
        threads: How many to use.
        progress: True for a bar on a terminal, or a function of (rows done, rows in all).

    Returns:
        A row for each detection at each station.
    """
    if not isinstance(volcano, Volcano):
        raise InputError(f"the third argument must be a Volcano, not {type(volcano).__name__}")
    *place, elevation = numbers("vent", vent, ("latitude", "longitude", "elevation_m"))
    if 0 < abs(elevation) < 9:
        raise InputError(
            f"the vent's elevation is {elevation:g}, which looks like km; give metres above sea "
            "level, or 0"
        )
    frame = LocalFrame(*coordinates("the vent", *place))
    speed, direction = numbers("wind", wind, ("speed", "direction"))
    speeds = tuple(positive("mach", value) for value in numbers("mach", mach, ("low", "high")))
    if speeds[0] > speeds[1]:
        raise InputError(f"mach must be low then high, not {speeds}")
    corners = filters.checked_band(band, event.PICKING_RATE, "the displacement")
    if corners[0] == 0:
        raise InputError("displacement needs a band that starts above 0 Hz")
    settings = event.Settings(
        corners, positive("length", length), speeds, positive("density", density)
    )
    if not 100 <= settings.density <= 10_000:
        raise InputError(f"density must be in kg/m³, not {settings.density:g}")
    if settings.window > 86_400:
        raise InputError(f"length is in seconds, and cannot be {settings.window:g}")
    if isinstance(waveforms, Record) and waveforms._lowest:
        warn("the record is filtered, which makes onsets early; pass it unfiltered")
    if recorded is not None:
        choice("recorded", recorded, response.MOTIONS)
    events = _events(detections)
    source = Waveforms(waveforms)
    places = sites(source.select(channels, None, None)[0], volcano.stations, frame)
    if temperature_k is None:
        middle = (elevation + min(site.station.elevation_m for site in places)) / 2
        temperature_k = 288.15 - 0.0065 * middle
        warn(f"the air is taken to be at {temperature_k:.0f} K; depths need its true temperature")

    rows: list[Airwave] = []
    firsts: dict[tuple[int, float], str] = {}
    with warning_once(), reporting(progress, "Airwaves", len(events) * len(places)) as report:
        for site in places:
            rise = (elevation - site.station.elevation_m) / 1000
            level = site.distance_km / (math.hypot(site.distance_km, rise) or 1)
            path = AirwavePath(
                distance_km=site.distance_km,
                vent_elevation_m=elevation,
                station_elevation_m=site.station.elevation_m,
                model=volcano.model,
                temperature_k=temperature_k,
                tailwind_m_s=-speed * math.cos(math.radians(direction - site.azimuth)) * level,
            )
            blank = [
                replace(row, station=site.name, sound_speed_km_s=path.sound_speed_km_s)
                for row in events
            ]
            instrument = _Instrument(site, volcano.stations.inventory, recorded, corners)
            found = _at_site(blank, source, site, path, settings, instrument, thread_count(threads))
            for row in found:
                # Only the same samples give the same ratio to the last digit.
                first = firsts.setdefault((row.time.ns, row.seismic_snr), site.ids[0])
                if row.seismic_snr > 0 and first != site.ids[0]:
                    warn(f"{site.ids[0]} is a copy of {first}, and left out")
                    row = Airwave(
                        time=row.time, template=row.template, station=row.station, status="failed"
                    )
                rows.append(row)
                report(len(rows), len(events) * len(places))
    used = {
        "method": "airwave",
        "vent": [frame.latitude, frame.longitude, elevation],
        "temperature_k": float(temperature_k),
        "wind": [speed, direction],
        "mach": list(speeds),
        "band": list(corners),
        "length": settings.window,
        "density": settings.density,
        "recorded": recorded,
        "model": volcano.model._settings(),
    }
    return Airwaves(sorted(rows, key=lambda row: (row.time.ns, row.station)), settings=used)


def _events(detections: Any) -> list[Airwave]:
    if isinstance(detections, str | os.PathLike):
        detections = read_detections(detections)
    items = list(detections) if isinstance(detections, Iterable) else [detections]
    times = as_times("detections", [i.time if isinstance(i, Detection) else i for i in items])
    return [
        Airwave(time=time, template=getattr(item, "template", ""), station="", status="failed")
        for time, item in zip(times, items, strict=True)
    ]


class _Instrument:
    """Puts a station's data into physical units by the best means that there is."""

    def __init__(
        self, site: Site, inventory: Any, recorded: str | None, band: filters.Band
    ) -> None:
        self._site, self._inventory, self._recorded = site, inventory, recorded
        filters.checked_band(band, min(site.rate, event.PICKING_RATE), site.ids[0])
        self._band = filters.checked_band((band[0], 0.4 * site.rate), site.rate)
        self._filters: dict[Any, Any] = {}
        self._warned = False
        self.reach = filters.bandpass_reach((band[0] / 2, band[1]), site.rate) / 2
        if inventory and not recorded:
            self.reach += response.response_reach(self._band, site.rate)

    def ground(self, raw: Record) -> Record:
        if self._recorded:
            unit = response.MOTION_UNITS[response.MOTIONS[self._recorded]]
            return replace(raw, units=(unit,) * len(raw.ids))
        if raw.units[0] != "counts":
            return raw
        for band in (self._band, None) if self._inventory else ():
            corrected = raw._corrected(self._inventory, band, "velocity", self._filters)
            if corrected.valid[0].any() or not raw.valid[0].any():
                if band is None:
                    self._warn(
                        "has a sensitivity and no response, so long periods may be too small"
                    )
                return corrected
        self._warn("has no response, so amplitudes are left empty; give StationXML, or recorded")
        return raw

    def _warn(self, text: str) -> None:
        if not self._warned:
            warn(f"{self._site.ids[0]} {text}")
        self._warned = True


def _at_site(
    rows: Sequence[Airwave],
    source: Waveforms,
    site: Site,
    path: AirwavePath,
    settings: event.Settings,
    instrument: _Instrument,
    threads: int,
) -> Iterable[Airwave]:
    before = round((instrument.reach + 2 * event.NOISE_S) * SECOND)
    after = round(
        (instrument.reach + settings.window + event.longest_delay(path, settings) + 1) * SECOND
    )
    spans = [(row.time.ns - before, row.time.ns + after) for row in rows]
    times = sorted(row.time.ns for row in rows)
    last, views = None, None
    preparer = Preparer(Preprocessing(site.rate, None), None, threads)
    for index, raw in preparer.around(source, site.ids, spans):
        if raw is not last or views is None:
            last, views = raw, event.Views.of(raw, instrument.ground(raw), settings.band)
        yield _checked_against(times, event.measure(rows[index], views, site, path, settings))


def _checked_against(times: Sequence[int], row: Airwave) -> Airwave:
    """In a swarm, the next event's onset looks like this one's airwave."""
    if row.air_time is None:
        return row
    following = bisect(times, row.time.ns + _SAME_EVENT_S * SECOND)
    if following < len(times) and times[following] <= row.air_time.ns + SECOND:
        return replace(row, status="ambiguous")
    return row
