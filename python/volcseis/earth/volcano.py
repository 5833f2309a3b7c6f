"""The one description of the volcano that every method takes."""

from collections.abc import Iterable, Sequence
from copy import copy
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from obspy import Inventory

from volcseis._checks import broadcast, numbers, positive
from volcseis._errors import InputError, warn
from volcseis.earth.frame import LocalFrame, coordinates, geodesics
from volcseis.earth.model import Phase, Rays, VelocityModel
from volcseis.earth.stations import Station, Stations, geographic, positions
from volcseis.earth.topography import Cone, Topography
from volcseis.earth.traveltime import TravelTimes, travel_times
from volcseis.earth.volume import SearchVolume, search_volume

_LARGEST_KM = 1000
_MOST_ABOVE_GROUND_M = 500


class Volcano:
    """Stations, velocity model, topography and search volume.

    Any part of the volume that is not given comes from the stations that have data.

    Args:
        stations: From `read_stations`, or an ObsPy Inventory, or Station objects.
        model: A VelocityModel, or a uniform P speed in km/s.
        topography: An elevation grid or a cone. Sources stay below it.
        center: Latitude and longitude of the volume's middle.
        radius: Km from the center to each side of the volume, which is a box: one number, or
            (east, north).
        depths: Its top and bottom, in km below sea level. Make them equal to fix the depth.
        spacing: The most km between grid nodes: one number, or (east, north, depth). By default
            each method chooses it from its wavelength.

    Raises:
        InputError: If an argument is of the wrong kind, the depths are in the wrong order, or a
            length looks like metres.

    Example:
        >>> import volcseis as vs
        >>> stations = [vs.Station("TOP", 19.0, -98.6, 4000), vs.Station("LOW", 19.1, -98.6, 2500)]
        >>> volcano = vs.Volcano(stations, 2.5, radius=8, depths=(-5, 3))
        >>> volcano.rays(19.0, -98.6, 1.0).time_s.round(2).tolist()
        [2.0, 4.64]
    """

    # `_with_volume` sets these two, so that the volume does not follow the stations with data.
    _fixed_volume: SearchVolume | None = None
    _network: Sequence[Station] = ()

    def __init__(
        self,
        stations: Stations | Inventory | Iterable[Station],
        model: VelocityModel | float,
        *,
        topography: Topography | Cone | None = None,
        center: Sequence[float] | None = None,
        radius: float | Sequence[float] | None = None,
        depths: Sequence[float] | None = None,
        spacing: float | Sequence[float] | None = None,
    ) -> None:
        self.stations = Stations(stations)
        if not isinstance(model, VelocityModel | Real):
            raise InputError(
                f"model must be a VelocityModel or a speed in km/s, not {model!r}; read_model "
                "reads a file"
            )
        if not isinstance(model, VelocityModel):
            model = VelocityModel.uniform(positive("velocity", model))
        self.model = model
        if not isinstance(topography, Topography | Cone | None):
            raise InputError(
                f"topography must be a Topography or a Cone, not {type(topography).__name__}; "
                "read_topography reads a file"
            )
        self.topography = topography
        if topography:
            _warn_if_above_ground(self.stations, topography)
        self.center: tuple[float, ...] | None = None
        if center is not None:
            self.center = coordinates(
                "the center", *numbers("center", center, ("latitude", "longitude"))
            )
        self.radius = _lengths("radius", radius, ("east", "north"))
        self.spacing = _lengths("spacing", spacing, ("east", "north", "depth"))
        self.depths = None if depths is None else numbers("depths", depths, ("top", "bottom"))
        if self.depths and not -50 <= self.depths[0] <= self.depths[1] <= _LARGEST_KM:
            raise InputError(
                f"depths must be top then bottom, in km below sea level, not {self.depths}; a "
                "summit of 3,000 m is at depth -3"
            )

    def __repr__(self) -> str:
        return f"<Volcano: {self.stations!r}, {self.model!r}>"

    def rays(
        self, latitude: ArrayLike, longitude: ArrayLike, depth_km: ArrayLike, *, phase: Phase = "P"
    ) -> Rays:
        """Trace the first arrivals from some sources to every entry of `stations`.

        Args:
            latitude: Of the sources, in degrees north.
            longitude: In degrees east.
            depth_km: Below sea level. The three broadcast together.
            phase: "P" or "S".

        Returns:
            Rays in the shape of the sources, with the stations on a further axis.

        Raises:
            InputError: If a value is not finite, a latitude is beyond 90 degrees, or the shapes do
                not broadcast.
        """
        source = broadcast(latitude=latitude, longitude=longitude, depth_km=depth_km)
        north, east, depth = (part[..., None] for part in source)
        if frame := self._travel_times().model_frame:
            sources = np.stack([*frame.to_local(north, east), depth], axis=-1)
            receivers = positions(self.stations, frame)
        else:
            # Any frame will do, so each pair gets one in which its distance is the exact geodesic.
            _, distance = geodesics(*np.broadcast_arrays(north, east, *geographic(self.stations)))
            sources = np.stack(np.broadcast_arrays(distance, 0, depth), axis=-1)
            receivers = np.array([(0, 0, station.depth_km) for station in self.stations])
        return self._travel_times(frame).trace(sources, receivers, phase).as_rays()

    def _travel_times(self, frame: LocalFrame | None = None) -> TravelTimes:
        """Rays and speeds for points in `frame`; see `volcseis.earth.traveltime`."""
        return travel_times(self.model, frame)

    def _settings(self) -> dict[str, Any]:
        return {
            "model": self.model._settings(),
            "topography": self.topography and repr(self.topography),
        }

    def _with_model(self, model: VelocityModel) -> "Volcano":
        other = copy(self)
        other.model = model
        return other

    def _with_stations(self, stations: Iterable[Station]) -> "Volcano":
        other = copy(self)
        other.stations = Stations(stations)
        other.stations.inventory = self.stations.inventory
        return other

    def _volume(self, stations: Sequence[Station]) -> SearchVolume:
        given = (self.topography, self.center, self.radius, self.depths)
        return self._fixed_volume or search_volume(stations, *given)

    def _with_volume(self, stations: Sequence[Station]) -> "Volcano":
        """A copy whose volume and network centre come from these stations, whichever are used."""
        other = copy(self)
        other._fixed_volume, other._network = self._volume(stations), self._network or stations
        return other


def _warn_if_above_ground(stations: Stations, topography: Topography | Cone) -> None:
    above = np.array([one.elevation_m for one in stations]) - topography.elevation(
        *geographic(stations)
    )
    above = above[np.isfinite(above)]
    if len(above) and np.quantile(above, 0.25) > _MOST_ABOVE_GROUND_M:
        warn(
            f"the stations stand about {np.median(above):,.0f} m above the topography, which "
            "must be in metres and positive upwards"
        )


def _lengths(name: str, value: Any, parts: tuple[str, ...]) -> tuple[float, ...] | None:
    if value is None:
        return None
    given = [value] * len(parts) if isinstance(value, Real) else value
    lengths = tuple(positive(name, item) for item in numbers(name, given, parts))
    if max(lengths) > _LARGEST_KM:
        raise InputError(f"{name} is {max(lengths):g}, which looks like metres; give km")
    return lengths
