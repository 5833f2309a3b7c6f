"""The measurements on one explosion at one station."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from obspy import UTCDateTime

from volcseis._checks import Floats
from volcseis._times import first_sample, sample_time
from volcseis.airwaves import onsets
from volcseis.airwaves.motion import GroundMotion
from volcseis.airwaves.options import AirwaveOptions
from volcseis.airwaves.path import AirwavePath
from volcseis.airwaves.site import Site
from volcseis.results.airwaves import Airwave, ParticleMotion
from volcseis.signal.gaps import runs
from volcseis.signal.record import Record

# How much noise before an event is used, and the least that will do.
NOISE_S = 60.0
_LEAST_NOISE_S = 15.0
# A template may have been cut a little after the onset, so the search begins this much earlier.
_EARLY_S = 5.0
# How much of each phase gives its direction, and how much of the airwave gives its amplitude.
_PHASE_S = 5.0
_AIRWAVE_S = 10.0
# The airwave is sought for sources down to this depth, and for this relative error in the speed of
# sound.
_DEEPEST_SEARCHED_KM = 2.0
_SOUND_SPEED_ERROR = 0.12
# A phase gets a direction only if it has this many times the power of the noise in the band.
_LEAST_POWER_RATIO = 10.0


class EventMeter:
    """Measures explosions at one station.

    Attributes:
        longest_delay_s: How long after the seismic onset the airwave is still sought.
    """

    def __init__(self, site: Site, path: AirwavePath, options: AirwaveOptions) -> None:
        self.site, self._path, self.options = site, path, options
        tolerance = _SOUND_SPEED_ERROR * path.air_time_s
        slowest = float(path.delay(_DEEPEST_SEARCHED_KM, mach=min(1, *options.mach)))
        self._shortest_delay_s = float(path.delay(0)) - tolerance
        self.longest_delay_s = max(2.0, slowest + tolerance)

    def measure(self, blank: Airwave, motion: GroundMotion) -> Airwave:
        """Fill in as much of a ``failed`` row as the data allows."""
        row = replace(blank, station=self.site.name, sound_speed_km_s=self._path.sound_speed_km_s)
        raw, rate, length = motion.raw, motion.raw.rate, self.options.length
        at = first_sample(row.time.ns, rate) - raw._first
        run = next((run for run in runs(raw.valid[0]) if run[0] <= at < run[1]), None)
        if run is None or at - run[0] < (_LEAST_NOISE_S + _EARLY_S) * rate:
            return row
        begin = max(int(run[0]), at - round((NOISE_S + _EARLY_S) * rate))
        stop = min(int(run[1]), at + round((length + self.longest_delay_s) * rate))

        # From here on, samples are counted from `begin`.
        detection, first = at - begin, raw._first + begin
        n_noise = detection - round(_EARLY_S * rate)
        bridges = raw._bridges[raw.ids[0]] * rate - first
        power = onsets.innovations(raw.data[0, begin:stop], n_noise, bridges)
        found, phases = self._arrivals(
            power, n_noise, detection + round(length * rate), first, rate
        )

        displacement = motion.displacement
        is_whole = displacement.valid[:, begin:stop].all() and len(set(displacement.units)) == 1
        components = self.site.along_path(displacement.data[: 3 if is_whole else 1, begin:stop])
        if len(components) == 3:
            found |= self._directions(components, n_noise, phases)
        if motion.is_physical:
            found["energy_density_j_m3"] = self._energy_density(motion.velocity, row.time)
            if air := phases.get("air"):
                pulse = slice(air.start - round(rate), air.start + round(_AIRWAVE_S * rate))
                found["peak_to_trough_m"] = float(np.ptp(components[0, pulse]))
        seconds = (np.arange(len(power)) - detection) / rate
        unit = "m" if motion.is_physical else "counts s"
        figure = ParticleMotion(seconds, components.copy(), np.sqrt(power), unit, phases)
        return replace(row, **found, _motion=figure)

    def _arrivals(
        self, power: Floats, begin: int, end: int, first: int, rate: float
    ) -> tuple[dict[str, Any], dict[str, slice]]:
        """The columns that the onsets give, and the samples that show each phase's motion.

        The seismic onset is sought in the innovations' `power` from `begin` to `end`. `first` is
        the number of its first sample since 1970.
        """

        def time_of(onset: onsets.Onset) -> UTCDateTime:
            # The wave began between the last quiet sample and this one.
            return UTCDateTime(ns=sample_time(first + onset.sample, rate)) - 0.5 / rate

        found: dict[str, Any] = {"status": "no_seismic_arrival"}
        phases, length, needed = {}, round(_PHASE_S * rate), end
        if seismic := onsets.first_onset(power, begin, min(len(power), end), rate):
            found |= {"seismic_time": time_of(seismic), "seismic_snr": seismic.snr}
            found["status"] = "no_air_arrival"
            start = seismic.sample
            phases["seismic"] = slice(start, start + length)
            soonest = start + round(self._shortest_delay_s * rate)
            needed = latest = start + round(self.longest_delay_s * rate)
            if air := onsets.later_onset(power, start, soonest, latest, rate):
                found |= {"air_time": time_of(air), "air_snr": air.snr}
                found |= self._depths((air.sample - start) / rate)
                # The filter spreads the airwave backwards by about a period.
                before_air = air.sample - round(rate / self.options.band[1])
                phases["seismic"] = slice(start, min(start + length, before_air))
                phases["air"] = slice(air.sample, air.sample + length)
        # An arrival cannot be called absent if the data ends before it was due.
        if "air" not in phases and len(power) < needed:
            found["status"] = "failed"
        return found, {
            name: part for name, part in phases.items() if part.stop - part.start >= rate
        }

    def _depths(self, delay: float) -> dict[str, Any]:
        slow, fast = (float(self._path.depth(delay, mach=mach)) for mach in self.options.mach)
        return {
            "delay_s": delay,
            "below_vent_min_km": slow,
            "below_vent_max_km": fast,
            "status": "no_depth" if math.isnan(slow) else "ok",
        }

    def _directions(
        self, components: Floats, n_noise: int, phases: dict[str, slice]
    ) -> dict[str, float]:
        """The back azimuth and incidence of each phase that stands out from the noise."""
        found = {}
        for name, part in phases.items():
            noise = _noise_power(components[:, :n_noise], part.stop - part.start)
            if components[:, part].var(axis=1).sum() >= _LEAST_POWER_RATIO * noise:
                turn, incidence = _main_axis(components[:, part], upgoing=name == "seismic")
                found[f"{name}_back_azimuth_deg"] = (self.site.azimuth + turn + 180) % 360
                found[f"{name}_incidence_deg"] = incidence
        return found

    def _energy_density(self, velocity: Record, time: UTCDateTime) -> float:
        """Density times the mean squared velocity: equation 4 of Mendo-Pérez et al. (2021)."""
        first = first_sample(time.ns, velocity.rate) - velocity._first
        part = slice(first, first + max(1, round(self.options.length * velocity.rate)))
        if not velocity.valid[0, part].all():
            return math.nan
        return float(self.options.density * np.mean(velocity.data[0, part] ** 2))


def _noise_power(noise: Floats, length: int) -> float:
    """The variance that the three components have, on average, in a window of `length` samples."""
    windows = sliding_window_view(noise, min(length, noise.shape[1]), axis=1)
    return float(windows.var(axis=-1).sum(axis=0).mean())


def _main_axis(components: Floats, *, upgoing: bool) -> tuple[float, float]:
    """The direction of travel in degrees clockwise from the radial, and the angle from vertical.

    The axis of the motion has two ends, and `upgoing` says which one points along the wave's way.
    """
    up, radial, transverse = np.linalg.eigh(np.cov(components))[1][:, -1]
    if (up < 0) == upgoing:
        radial, transverse = -radial, -transverse
    return math.degrees(math.atan2(transverse, radial)), math.degrees(math.acos(min(1, abs(up))))
