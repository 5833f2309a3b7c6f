"""The one description of the volcano that every method takes."""

from collections.abc import Iterable, Sequence
from copy import copy
from itertools import compress
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from obspy import Inventory

from volcseis._channels import same_station
from volcseis._checks import Floats, Mask, broadcast, numbers, positive
from volcseis._errors import InputError, listing, warn
from volcseis.earth.draping import draped
from volcseis.earth.frame import LocalFrame, coordinates, geodesics
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.gridded import GriddedTravelTimes
from volcseis.earth.lattice import Lattice
from volcseis.earth.model import PHASES, Phase, Rays, VelocityModel
from volcseis.earth.standing import MOST_OFF_GROUND_M, checked_ground
from volcseis.earth.stations import Station, Stations, geographic, positions
from volcseis.earth.tables import StationTables
from volcseis.earth.topography import Cone, Topography
from volcseis.earth.traveltime import LayeredTravelTimes, TravelTimes
from volcseis.earth.volume import SearchVolume, VolumeRequest, search_volume

if TYPE_CHECKING:
    from volcseis.earth.learned import Learned

_LARGEST_KM = 1000


class Volcano:
    """Stations, velocity model, topography and search volume.

    Any part of the volume that is not given comes from the stations that have data.

    Args:
        stations: From `read_stations`, or an ObsPy Inventory, or Station objects.
        model: A VelocityModel, a VelocityGrid, or a uniform P speed in km/s.
        topography: An elevation grid or a cone. Sources stay below it, and in a VelocityGrid so do
            the rays. By default a VelocityGrid's own ground is used, if it has one.
        center: Latitude and longitude of the volume's middle.
        radius: Km from the center to each side of the volume, which is a box: one number, or
            (east, north).
        depths: Its top and bottom, in km below sea level. Make them equal to fix the depth.
        spacing: The most km between grid nodes: one number, or (east, north, depth). By default
            each method chooses it from its wavelength.
        drape: Lay a VelocityModel's first row on the ground, so that its layers follow the
            topography. Any part of it above the summit is cut off first. The attribute `model` is
            then a VelocityGrid.

    Raises:
        InputError: If an argument is of the wrong kind, the depths are in the wrong order, a length
            looks like metres, no station is inside a VelocityGrid, or the stations' elevations are
            in feet or of the opposite sign to the topography.
        LimitError: If a VelocityGrid needs too many nodes.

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
    # The layers that were draped, and a three-dimensional model's tables, which copies share.
    _draped: VelocityModel | None = None
    _tables: StationTables | None = None

    def __init__(
        self,
        stations: Stations | Inventory | Iterable[Station],
        model: VelocityModel | VelocityGrid | float,
        *,
        topography: Topography | Cone | None = None,
        center: Sequence[float] | None = None,
        radius: float | Sequence[float] | None = None,
        depths: Sequence[float] | None = None,
        spacing: float | Sequence[float] | None = None,
        drape: bool = False,
    ) -> None:
        self.stations = Stations(stations)
        if not isinstance(model, VelocityModel | VelocityGrid | Real):
            raise InputError(
                f"model must be a VelocityModel, a VelocityGrid or a speed in km/s, not {model!r}; "
                "read_model reads a file"
            )
        if not isinstance(model, VelocityModel | VelocityGrid):
            model = VelocityModel.uniform(positive("velocity", model))
        if not isinstance(topography, Topography | Cone | None):
            raise InputError(
                f"topography must be a Topography or a Cone, not {type(topography).__name__}; "
                "read_topography reads a file"
            )
        self.topography = checked_ground(self.stations, topography) if topography else None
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
        if drape:
            if not isinstance(model, VelocityModel):
                raise InputError("drape is for a one-dimensional model, and this one has three")
            self._draped, model = model, draped(model, self.stations, self._asked)
        self._take(model)
        if self._tables:
            _check_fit(self._tables.lattice, self.stations, self._asked)
            _warn_if_moved(self._tables.lattice, self.stations)

    def _take(self, model: VelocityModel | VelocityGrid) -> None:
        self.model = model
        self._tables = None
        if isinstance(model, VelocityGrid):
            lattice = Lattice(model, self.stations, self._asked)
            self._tables = StationTables(lattice)
            self.topography = self.topography or lattice.topography()

    @property
    def _learned(self) -> "Learned | None":
        """The station terms and the uncertainty of a model that was learned from picks."""
        return self.model._learned if isinstance(self.model, VelocityGrid) else None

    @property
    def _asked(self) -> VolumeRequest:
        box = self._tables.lattice.box if self._tables else None
        return VolumeRequest(self.topography, self.center, self.radius, self.depths, box)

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
            InputError: If a value is not finite, a latitude is beyond 90 degrees, the shapes do not
                broadcast, or a source or a station is outside a VelocityGrid.
        """
        source = broadcast(latitude=latitude, longitude=longitude, depth_km=depth_km)
        north, east, depth = (part[..., None] for part in source)
        if frame := self._travel_times().model_frame:
            sources = np.stack([*frame.to_local(north, east), depth], axis=-1)
            receivers = positions(self.stations, frame)
            self._require_inside(self.stations)
            if not self._travel_times(frame).holds(sources).all():
                raise InputError(f"a source is outside {self._model_reach}")
        else:
            # Any frame will do, so each pair gets one in which its distance is the exact geodesic.
            _, distance = geodesics(*np.broadcast_arrays(north, east, *geographic(self.stations)))
            sources = np.stack(np.broadcast_arrays(distance, 0, depth), axis=-1)
            receivers = np.array([(0, 0, station.depth_km) for station in self.stations])
        return self._travel_times(frame).trace(sources, receivers, phase).as_rays()

    def _travel_times(self, frame: LocalFrame | None = None) -> TravelTimes:
        """Rays and speeds for points in `frame`; see `volcseis.earth.traveltime`."""
        if self._tables:
            return GriddedTravelTimes(self._tables, frame)
        assert isinstance(self.model, VelocityModel)
        return LayeredTravelTimes(self.model)

    @property
    def _model_reach(self) -> str:
        """For a message about what is outside a three-dimensional model."""
        return self._tables.lattice.description() if self._tables else "the velocity model"

    def _outside(self, stations: Sequence[Station]) -> Mask:
        """Which stations the model does not reach."""
        if self._tables and len(stations):
            return self._tables.lattice.outside(stations)
        return np.zeros(len(stations), bool)

    def _require_inside(self, stations: Sequence[Station]) -> None:
        if names := [one.name for one in compress(stations, self._outside(stations))]:
            raise InputError(
                f"these stations are outside {self._model_reach}: {listing(names)}; leave them "
                "out, or use a wider model"
            )

    def _inside(self, stations: Sequence[Station]) -> list[int]:
        """The indices of the stations that the model reaches. The others get a warning."""
        outside = self._outside(stations)
        if names := [one.name for one in compress(stations, outside)]:
            warn(f"left out {listing(names)}, outside {self._model_reach}")
        return [int(index) for index in np.flatnonzero(~outside)]

    def _station_terms(self, stations: Sequence[Station]) -> Floats:
        """(2, stations): the P and S delays that a learned model adds to its travel times."""
        if not (self._tables and (learned := self._learned) and len(stations)):
            return np.zeros((2, len(stations)))
        points = positions(stations, self._tables.lattice.frame)
        return np.array([learned.delays(points, phase) for phase in PHASES])

    def _settings(self) -> dict[str, Any]:
        return {
            "model": (self._draped or self.model)._settings(),
            "topography": self.topography and repr(self.topography),
        }

    def _with_model(self, model: VelocityModel | VelocityGrid) -> "Volcano":
        """A copy with another model, which is taken as it is, and not draped."""
        other = copy(self)
        other._draped = None
        other._take(model)
        return other

    def _with_stations(self, stations: Iterable[Station]) -> "Volcano":
        other = copy(self)
        other.stations = Stations(stations)
        other.stations.inventory = self.stations.inventory
        return other

    def _volume(self, stations: Sequence[Station]) -> SearchVolume:
        return self._fixed_volume or search_volume(stations, self._asked)

    def _with_volume(self, stations: Sequence[Station]) -> "Volcano":
        """A copy whose volume and network centre come from these stations, whichever are used."""
        other = copy(self)
        other._fixed_volume, other._network = self._volume(stations), self._network or stations
        return other


def _check_fit(lattice: Lattice, stations: Stations, asked: VolumeRequest) -> None:
    """Compare a three-dimensional model with the stations and the volume, before any work."""
    outside, model = lattice.outside(stations), lattice.model
    if outside.all():
        north, east = geographic(stations)
        raise InputError(
            f"no station is inside {lattice.description()}; the stations are near latitude "
            f"{np.median(north):.4f}, longitude {np.median(east):.4f}"
        )
    top, bottom = model.depth_km[[0, -1]]
    reach = top - max(MOST_OFF_GROUND_M / 1000, lattice.spacing[2])
    if high := [one.name for one in compress(stations, ~outside) if one.depth_km < reach]:
        warn(
            f"the velocity model begins at depth {top:g} km, well below {listing(high)}, and its "
            "top speeds are continued upwards; its depths must be below sea level"
        )
    if asked.depths and asked.depths[0] > bottom:
        raise InputError(f"the depths lie below the velocity model, which ends at {bottom:g} km")
    if asked.depths and asked.depths[1] > bottom:
        warn(f"the velocity model ends at depth {bottom:g} km, and so does the search")


def _warn_if_moved(lattice: Lattice, stations: Stations) -> None:
    """A learned model knows a station by its place, so one with new coordinates has no terms."""
    if not (learned := lattice.model._learned):
        return
    points, moved = positions(stations, lattice.frame), []
    for index in np.setdiff1d(np.arange(len(learned.names)), learned._station(points)).tolist():
        name = learned.names[index]
        if own := [i for i, one in enumerate(stations) if same_station(name, one.name)]:
            km = np.linalg.norm(points[own] - learned.stations[index], axis=1).min()
            moved.append(f"{name} by {1000 * km:,.0f} m")
    if moved:
        warn(
            "these stations have moved since the model was learned, and so get no station terms: "
            f"{listing(moved)}; if only their coordinates were mended, learn the model again"
        )


def _lengths(name: str, value: Any, parts: tuple[str, ...]) -> tuple[float, ...] | None:
    if value is None:
        return None
    given = [value] * len(parts) if isinstance(value, Real) else value
    lengths = tuple(positive(name, item) for item in numbers(name, given, parts))
    if max(lengths) > _LARGEST_KM:
        raise InputError(f"{name} is {max(lengths):g}, which looks like metres; give km")
    return lengths
