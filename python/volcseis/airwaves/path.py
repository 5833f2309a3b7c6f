"""The delay of an explosion's airwave behind its P wave, against the source's depth."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, finite_array, number, positive, real_array
from volcseis._errors import InputError
from volcseis.earth.model import VelocityModel

# As in the paper. Dry air's 287.05 would make sound 0.2 % faster.
_GAS_CONSTANT = 286.0
_HEAT_RATIO = 1.4
DEEPEST_KM = 5.0


@dataclass(frozen=True, kw_only=True)
class AirwavePath:
    """From a source in a vertical conduit to one station, by the ground and by the air.

    Sound goes up the conduit at a multiple of its speed in still air, and then straight from the
    vent to the station.

    Attributes:
        distance_km: Horizontal, from the vent to the station.
        vent_elevation_m: Above sea level.
        station_elevation_m: Above sea level.
        model: For the P wave: uniform, gradient or layered.
        temperature_k: Of the air along the path.
        tailwind_m_s: The wind's component from the vent towards the station.
    """

    distance_km: float
    vent_elevation_m: float
    station_elevation_m: float
    model: VelocityModel
    temperature_k: float
    tailwind_m_s: float = 0.0

    def __post_init__(self) -> None:
        positive("distance_km", self.distance_km)
        for name in ("vent_elevation_m", "station_elevation_m"):
            if not -500 <= number(name, getattr(self, name)) <= 9000:
                raise InputError(f"{name} must be in metres above sea level")
        if not isinstance(self.model, VelocityModel):
            raise InputError(f"model must be a VelocityModel, not {self.model!r}")
        if not 180 <= number("temperature_k", self.temperature_k) <= 350:
            raise InputError(f"the temperature must be in kelvin, not {self.temperature_k:g}")
        if abs(number("tailwind_m_s", self.tailwind_m_s)) > 120:
            raise InputError(f"the wind must be in m/s, not {self.tailwind_m_s:g}")

    @property
    def sound_speed_km_s(self) -> float:
        """The effective speed, sqrt(gamma R T) plus the tailwind (equation 6)."""
        return self._still_km_s + self.tailwind_m_s / 1000

    @property
    def air_time_s(self) -> float:
        """From the vent to the station."""
        rise = (self.vent_elevation_m - self.station_elevation_m) / 1000
        return math.hypot(self.distance_km, rise) / self.sound_speed_km_s

    def delay(self, below_vent_km: ArrayLike, *, mach: float = 1.0) -> Floats:
        """Seconds: the air time, plus the time in the conduit, less the P time."""
        depth = finite_array("below_vent_km", below_vent_km)
        ends = (depth - self.vent_elevation_m / 1000, -self.station_elevation_m / 1000)
        conduit = depth / (positive("mach", mach) * self._still_km_s)
        return np.asarray(
            self.air_time_s + conduit - self.model.rays(self.distance_km, *ends).time_s
        )

    def depth(self, delay_s: ArrayLike, *, mach: float = 1.0) -> Floats:
        """Km below the vent of the shallowest source with this delay; NaN if none to 5 km."""
        wanted = real_array("delay_s", delay_s).astype(np.float64)
        depths = np.linspace(0, DEEPEST_KM, 2501)
        delays = self.delay(depths, mach=mach)
        # In a conduit faster than the rock, delay falls with depth at first.
        above = np.searchsorted(np.maximum.accumulate(delays), wanted)
        below = np.searchsorted(-np.minimum.accumulate(delays), -wanted)
        end = np.where(wanted >= delays[0], above, below)
        at = end.clip(1, len(depths) - 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            part = (wanted - delays[at - 1]) / (delays[at] - delays[at - 1])
        return np.where(end < len(depths), depths[at - 1] + part * depths[1], np.nan)

    @property
    def _still_km_s(self) -> float:
        return math.sqrt(_HEAT_RATIO * _GAS_CONSTANT * self.temperature_k) / 1000
