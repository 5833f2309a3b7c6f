"""The measurements on one explosion at one station."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from obspy import UTCDateTime
from scipy.integrate import cumulative_trapezoid

from volcseis._checks import Floats
from volcseis._times import first_sample, sample_time
from volcseis.airwaves import onsets
from volcseis.airwaves.path import AirwavePath
from volcseis.airwaves.site import Site
from volcseis.results.airwaves import Airwave, ParticleMotion
from volcseis.signal import filters
from volcseis.signal.gaps import runs
from volcseis.signal.record import Record
from volcseis.signal.response import MOTION_UNITS

NOISE_S = 60.0
PICKING_RATE = 20.0
_LEAST_NOISE_S = 15.0
# A template may have been cut a little after the onset.
_EARLY_S = 5.0
_PHASE_S = 5.0
_AIRWAVE_S = 10.0
_DEEPEST_SEARCHED_KM = 2.0
_SOUND_SPEED_DOUBT = 0.12
# A direction takes so many times the power that the noise has in the band.
_LEAST_MOTION = 10.0


@dataclass(frozen=True)
class Settings:
    band: filters.Band
    window: float
    mach: tuple[float, ...]
    density: float


@dataclass(frozen=True, eq=False)
class Views:
    """One stretch of a station's data, in the three forms that are measured."""

    raw: Record
    """As recorded, at the picking rate."""
    displacement: Record
    """In the band, at the picking rate."""
    velocity: Record
    """From the bottom of the band up, at the data's own rate."""

    @staticmethod
    def of(raw: Record, ground: Record, band: filters.Band) -> "Views":
        """`ground` is the same data in physical units, where those are known."""
        factor = max(1, int(raw.rate / PICKING_RATE))
        slow = raw.rate / factor
        unit = ground.units[0]
        # Counts are taken to follow velocity.
        order = MOTION_UNITS.index(unit) if unit in MOTION_UNITS else 1
        # Integration multiplies whatever lies below the band, so that goes first.
        broad = ground.bandpass((band[0] / 2, 0.45 * min(ground._source_rates)))
        velocity = broad
        if order == 0:
            velocity = broad._map(
                lambda data: np.gradient(data) * ground.rate if len(data) > 1 else data
            )
        if order == 2:
            velocity = _integrated(broad)
        displacement = broad.resample(slow) if order == 0 else _integrated(velocity.resample(slow))
        return Views(_averaged(raw, factor), displacement.bandpass(band), velocity)


def _averaged(record: Record, factor: int) -> Record:
    """Every so many samples, as a short mean: a proper anti-alias filter rings before an onset."""
    smooth = record._map(lambda data: filters.smooth(data, factor))
    kept = slice(-record._first % factor, None, factor)
    return replace(
        smooth,
        data=smooth.data[:, kept],
        valid=smooth.valid[:, kept],
        rate=record.rate / factor,
        _first=-(-record._first // factor),
    )


def _integrated(record: Record) -> Record:
    return record._map(lambda data: cumulative_trapezoid(data, dx=1 / record.rate, initial=0))


def measure(
    row: Airwave, views: Views, site: Site, path: AirwavePath, settings: Settings
) -> Airwave:
    """Fill in as much of a failed row as the data allows."""
    raw, rate = views.raw, views.raw.rate
    at = first_sample(row.time.ns, rate) - raw._first
    stretch = next((run for run in runs(raw.valid[0]) if run[0] <= at < run[1]), None)
    if stretch is None or at - stretch[0] < (_LEAST_NOISE_S + _EARLY_S) * rate:
        return row
    begin = max(int(stretch[0]), at - round((NOISE_S + _EARLY_S) * rate))
    stop = min(
        int(stretch[1]), at + round((settings.window + longest_delay(path, settings)) * rate)
    )
    physical = views.velocity.units[0] in MOTION_UNITS
    found: dict[str, Any] = {"status": "no_seismic_arrival"}
    if physical:
        found["energy_density_j_m3"] = _energy_density(views.velocity, row.time, settings)

    def time_of(index: int) -> UTCDateTime:
        # The wave began between the last quiet sample and this one.
        return UTCDateTime(ns=sample_time(raw._first + begin + index, rate)) - 0.5 / rate

    quiet = at - begin - round(_EARLY_S * rate)
    bridges = raw._bridges[raw.ids[0]] * rate - (raw._first + begin)
    power = onsets.innovations(raw.data[0, begin:stop], quiet, bridges)
    last = min(len(power), at - begin + round(settings.window * rate))
    seismic = onsets.first_onset(power, quiet, last, rate)
    phases = {}
    # Nothing can be said to be absent from data that is not there.
    cut_short = stop < at + round(settings.window * rate)
    if seismic is not None:
        first = seismic.sample
        found |= {
            "seismic_time": time_of(first),
            "seismic_snr": seismic.snr,
            "status": "no_air_arrival",
        }
        soonest = float(path.delay(0)) - _SOUND_SPEED_DOUBT * path.air_time_s
        latest = first + round(longest_delay(path, settings) * rate)
        air = onsets.later_onset(power, first, first + round(soonest * rate), latest, rate)
        cut_short = air is None and latest > len(power)
        length = round(_PHASE_S * rate)
        phases["seismic"] = slice(first, first + length)
        if air is not None:
            found |= _depths((air.sample - first) / rate, path, settings)
            found |= {"air_time": time_of(air.sample), "air_snr": air.snr}
            # The filter spreads the airwave backwards by about a period.
            clear = air.sample - round(rate / settings.band[1])
            phases["seismic"] = slice(first, min(first + length, clear))
            phases["air"] = slice(air.sample, air.sample + length)
    if cut_short:
        found["status"] = "failed"
    phases = {phase: span for phase, span in phases.items() if span.stop - span.start >= rate}

    shown = views.displacement
    whole = shown.valid[:, begin:stop].all() and len(set(shown.units)) == 1
    motion = site.along_path(shown.data[: 3 if whole else 1, begin:stop])
    if physical and "air" in phases:
        pulse = slice(
            phases["air"].start - round(rate), phases["air"].start + round(_AIRWAVE_S * rate)
        )
        found["peak_to_trough_m"] = float(np.ptp(motion[0, pulse]))
    for phase, span in phases.items() if len(motion) == 3 else ():
        if motion[:, span].var(axis=1).sum() < _LEAST_MOTION * _noise_power(
            motion[:, :quiet], span
        ):
            continue
        turn, found[f"{phase}_incidence_deg"] = _direction(
            motion[:, span], upgoing=phase == "seismic"
        )
        found[f"{phase}_back_azimuth_deg"] = (site.azimuth + turn + 180) % 360
    seconds = (np.arange(begin, stop) - at) / rate
    figure = ParticleMotion(
        seconds, motion.copy(), np.sqrt(power), "m" if physical else "counts s", phases
    )
    return replace(row, **found, _motion=figure)


def _noise_power(motion: Floats, span: slice) -> float:
    """The variance that the noise has, on average, within a window as long as the phase's."""
    windows = sliding_window_view(motion, min(span.stop - span.start, motion.shape[1]), axis=1)
    return float(windows.var(axis=-1).sum(axis=0).mean())


def longest_delay(path: AirwavePath, settings: Settings) -> float:
    slowest = float(path.delay(_DEEPEST_SEARCHED_KM, mach=min(1, *settings.mach)))
    return max(2.0, slowest + _SOUND_SPEED_DOUBT * path.air_time_s)


def _depths(delay: float, path: AirwavePath, settings: Settings) -> dict[str, Any]:
    slow, fast = (float(path.depth(delay, mach=mach)) for mach in settings.mach)
    return {
        "delay_s": delay,
        "below_vent_min_km": slow,
        "below_vent_max_km": fast,
        "status": "no_depth" if math.isnan(slow) else "ok",
    }


def _energy_density(velocity: Record, time: UTCDateTime, settings: Settings) -> float:
    """Equation 4: density over duration, times the integral of the squared velocity."""
    first = first_sample(time.ns, velocity.rate) - velocity._first
    span = slice(first, first + max(1, round(settings.window * velocity.rate)))
    if not velocity.valid[0, span].all():
        return math.nan
    return float(settings.density * np.mean(velocity.data[0, span] ** 2))


def _direction(motion: Floats, *, upgoing: bool) -> tuple[float, float]:
    """The main axis: degrees clockwise from the radial that the wave travels, and from vertical."""
    up, radial, transverse = np.linalg.eigh(np.cov(motion))[1][:, -1]
    if (up < 0) == upgoing:
        radial, transverse = -radial, -transverse
    return math.degrees(math.atan2(transverse, radial)), math.degrees(math.acos(min(1, abs(up))))
