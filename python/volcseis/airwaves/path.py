"""The delay of an explosion's airwave behind its P wave, against the source's depth."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, finite_array, number, positive, real_array
from volcseis._errors import InputError
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.model import VelocityModel
from volcseis.earth.traveltime import LayeredTravelTimes, TravelTimes

# In J/(kg K), as Mendo-Pérez et al. have it. Dry air's 287.05 would make sound 0.2 % faster.
_GAS_CONSTANT = 286.0
_HEAT_RATIO = 1.4
_DEEPEST_KM = 5.0


@dataclass(frozen=True, kw_only=True)
class AirwavePath:
    """The way from a source in a vertical conduit to one station, by the ground and by the air.

    Sound goes up the conduit at a multiple of its speed in still air, and then straight from the
    vent to the station.

    Attributes:
        distance_km: The horizontal distance from the vent to the station.
        vent_elevation_m: The vent's height above sea level.
        station_elevation_m: The station's height above sea level.
        model: The velocity model for the P wave.
        temperature_k: The temperature of the air along the path.
        tailwind_m_s: The wind's component from the vent towards the station.

    Raises:
        InputError: If a value is out of range, as when a temperature is in degrees Celsius.

    References:
        Mendo-Pérez et al. (2021), doi:10.1016/j.jvolgeores.2021.107378.

    Example:
        >>> import volcseis as vs
        >>> path = vs.AirwavePath(
        ...     distance_km=4.9, vent_elevation_m=5340, station_elevation_m=4000,
        ...     model=vs.VelocityModel.uniform(3.5), temperature_k=278.15, tailwind_m_s=5,
        ... )
        >>> round(path.sound_speed_km_s, 3), round(path.air_time_s, 1)
        (0.339, 15.0)
        >>> path.delay([0, 0.4]).round(1).tolist()
        [13.5, 14.8]
        >>> round(float(path.depth(14.8)), 1)
        0.4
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
        self._check_model()
        if not 180 <= number("temperature_k", self.temperature_k) <= 350:
            raise InputError(f"the temperature must be in kelvin, not {self.temperature_k:g}")
        if abs(number("tailwind_m_s", self.tailwind_m_s)) > 120:
            raise InputError(f"the wind must be in m/s, not {self.tailwind_m_s:g}")

    @property
    def sound_speed_km_s(self) -> float:
        """The speed of sound along the path: sqrt(gamma R T), plus the tailwind."""
        return self._still_km_s + self.tailwind_m_s / 1000

    @property
    def air_time_s(self) -> float:
        """The time that sound takes from the vent to the station."""
        rise = (self.vent_elevation_m - self.station_elevation_m) / 1000
        return math.hypot(self.distance_km, rise) / self.sound_speed_km_s

    def delay(self, below_vent_km: ArrayLike, *, mach: float = 1.0) -> Floats:
        """How long after the P wave the airwave arrives.

        Args:
            below_vent_km: The source's depth under the vent; a number or an array.
            mach: The speed in the conduit, over that of sound.

        Returns:
            Seconds: the time in the air, plus the time in the conduit, less the P time.
        """
        depth = finite_array("below_vent_km", below_vent_km)
        conduit = depth / (positive("mach", mach) * self._still_km_s)
        sources = np.zeros((*depth.shape, 3))
        sources[..., 2] = depth - self.vent_elevation_m / 1000
        return np.asarray(self.air_time_s + conduit - self._p_times(sources))

    def depth(self, delay_s: ArrayLike, *, mach: float = 1.0) -> Floats:
        """The depth of the shallowest source whose airwave has this delay.

        Args:
            delay_s: From the P wave to the airwave; a number or an array.
            mach: The speed in the conduit, over that of sound.

        Returns:
            Km below the vent, or NaN if no source down to 5 km gives the delay.
        """
        wanted = real_array("delay_s", delay_s).astype(np.float64)
        depths = np.linspace(0, _DEEPEST_KM, 2501)
        delays = self.delay(depths, mach=mach)
        # If the conduit is faster than the rock, the delay falls with depth at first. So a delay
        # may be reached from below or from above.
        above = np.searchsorted(np.maximum.accumulate(delays), wanted)
        below = np.searchsorted(-np.minimum.accumulate(delays), -wanted)
        end = np.where(wanted >= delays[0], above, below)
        at = end.clip(1, len(depths) - 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            part = (wanted - delays[at - 1]) / (delays[at] - delays[at - 1])
        return np.where(end < len(depths), depths[at - 1] + part * depths[1], np.nan)

    def _check_model(self) -> None:
        if not isinstance(self.model, VelocityModel):
            raise InputError(
                f"model must be a VelocityModel, not {self.model!r}; a path has no place on the "
                "map, so for a VelocityGrid use `airwave`"
            )

    @property
    def _still_km_s(self) -> float:
        return math.sqrt(_HEAT_RATIO * _GAS_CONSTANT * self.temperature_k) / 1000

    def _p_times(self, sources: Floats) -> Floats:
        """For points in a frame at the vent. The path has no place on the map, so it runs east."""
        station = self.distance_km, 0.0, -self.station_elevation_m / 1000
        return LayeredTravelTimes(self.model).trace(sources, station, "P").time_s


@dataclass(frozen=True, kw_only=True)
class MappedPath(AirwavePath):
    """A path that has its place on the map, which a model that varies sideways needs.

    Attributes:
        travel: The model's travel times, in a frame whose origin is the vent.
        azimuth_deg: From the vent to the station.
    """

    model: VelocityModel | VelocityGrid  # type: ignore[assignment]
    travel: TravelTimes
    azimuth_deg: float

    def _check_model(self) -> None:
        if not self.travel.holds((0, 0, -self.vent_elevation_m / 1000)):
            raise InputError("the vent is outside the velocity model")

    def _p_times(self, sources: Floats) -> Floats:
        azimuth = math.radians(self.azimuth_deg)
        east, north = self.distance_km * math.sin(azimuth), self.distance_km * math.cos(azimuth)
        station = east, north, -self.station_elevation_m / 1000
        return self.travel.trace(sources, station, "P").time_s
