"""The options that describe a volcano on a command line or in a configuration."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import volcseis as vs
from volcseis._errors import InputError
from volcseis._options.option import Names, Option

_Pair = tuple[float, float]
# An option that means nothing without another.
_NEEDS = {
    "gradient": "model",
    "extrapolate": "gradient",
    "model_columns": "model",
    "model_crs": "model",
    "topography_crs": "topography",
}


def _volcano(text: str, metavar: str = "", unit: str = "") -> Option:
    return Option(text, unit, metavar=metavar, panel="Volcano")


def _volume(text: str, metavar: str, unit: str = "km", written: object = None) -> Option:
    return Option(text, unit, written=written, metavar=metavar, panel="Search volume")


@dataclass(frozen=True, kw_only=True)
class VolcanoFiles:
    """A volcano before its files are read.

    Where a field has a wider type than its option's `written`, a configuration takes the wider.
    """

    stations: Annotated[
        Path | None,
        _volcano(
            "StationXML, a table of station, latitude, longitude, elevation_m, the station list of "
            "Hypoinverse, SEISAN, VELEST or NonLinLoc, or a query to an FDSN station service.",
            "FILE",
        ),
    ] = None
    station_columns: Annotated[
        Names | None,
        _volcano("For a station table with no header, such as station,lat,lon,elev.", "NAMES"),
    ] = None
    station_crs: Annotated[
        str | int | None,
        _volcano("For a station table of easting and northing, such as EPSG:32605.", "CRS"),
        Option(written=str),
    ] = None
    elevation_unit: Annotated[
        Literal["m", "km"] | None, _volcano("For a station table whose header gives no unit.")
    ] = None
    velocity: Annotated[float | None, _volcano("A uniform P speed.", "KM_S", "km/s")] = None
    model: Annotated[
        Path | None,
        _volcano(
            "A table of layer tops (depth_km, vp, and optionally vs); the layers of VELEST, "
            "NonLinLoc, Hypoinverse, SEISAN or TauP; or a 3-D model: NetCDF, NonLinLoc's .hdr, or "
            "a table of nodes.",
            "FILE",
        ),
    ] = None
    model_columns: Annotated[
        Names | None, _volcano("For a model with no header, such as depth_km,vp,vp/vs.", "NAMES")
    ] = None
    model_crs: Annotated[
        str | int | None,
        _volcano("For a projected 3-D model that names no projection, such as EPSG:32605.", "CRS"),
        Option(written=str),
    ] = None
    gradient: Annotated[bool, _volcano("The model's rows are nodes, not layer tops.")] = False
    extrapolate: Annotated[bool, _volcano("The last gradient goes on below the last node.")] = False
    topography: Annotated[
        Path | None,
        _volcano(
            "An ESRI ASCII, NetCDF, GeoTIFF, SRTM .hgt, Surfer or XYZ grid. Sources stay below it.",
            "FILE",
        ),
    ] = None
    topography_crs: Annotated[
        str | int | None,
        _volcano("For a projected grid that names no projection, such as EPSG:32605.", "CRS"),
        Option(written=str),
    ] = None
    cone: Annotated[
        tuple[float, float, float, float, float] | None,
        _volcano(
            "A cone in place of topography: its latitude and longitude, the elevations of its "
            "summit and base in m, and the base's radius in km.",
            "LAT LON SUMMIT_M BASE_M RADIUS_KM",
        ),
    ] = None
    drape: Annotated[
        bool, _volcano("Lay the model's first row on the ground, so that its layers follow it.")
    ] = False
    center: Annotated[
        _Pair | None,
        _volume("Latitude and longitude; by default the network's middle.", "LAT LON", "degrees"),
    ] = None
    radius: Annotated[
        float | _Pair | None, _volume("From the center to each side.", "KM", written=float)
    ] = None
    depths: Annotated[
        _Pair | None,
        _volume("The top and the bottom, below sea level. A summit is negative.", "TOP BOTTOM"),
    ] = None
    spacing: Annotated[
        float | tuple[float, float, float] | None,
        _volume("Between the nodes of the grid.", "KM", written=float),
    ] = None

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """From the options of a command or a job, which may hold others too."""
        return cls(**{one.name: options[one.name] for one in fields(cls) if one.name in options})

    def read_stations(self) -> "vs.Stations | None":
        if self.stations is None:
            return None
        return vs.read_stations(
            self.stations,
            elevation_unit=self.elevation_unit,
            columns=self.station_columns,
            crs=self.station_crs,
        )

    def read_model(self, file: Path) -> "vs.VelocityModel | vs.VelocityGrid":
        return vs.read_model(
            file,
            gradient=self.gradient,
            extrapolate=self.extrapolate,
            columns=self.model_columns,
            crs=self.model_crs,
        )

    def read(self, *, as_flags: bool = True) -> "vs.Volcano":
        """Read the files. Errors name the options as flags, or else as a configuration's keys."""
        self._check_combination(as_flags)
        ground: vs.Topography | vs.Cone | None = None
        if self.topography:
            ground = vs.read_topography(self.topography, crs=self.topography_crs)
        elif self.cone:
            latitude, longitude, summit, base, radius = self.cone
            ground = vs.Cone(
                latitude,
                longitude,
                summit_elevation_m=summit,
                base_elevation_m=base,
                base_radius_km=radius,
            )
        stations = self.read_stations()
        model = self.read_model(self.model) if self.model else self.velocity
        assert stations is not None
        assert model is not None
        return vs.Volcano(
            stations,
            model,
            topography=ground,
            center=self.center,
            radius=self.radius,
            depths=self.depths,
            spacing=self.spacing,
            drape=self.drape,
        )

    def _check_combination(self, as_flags: bool) -> None:
        def named(name: str) -> str:
            return f"--{name.replace('_', '-')}" if as_flags else name

        given = {part.name for part in fields(self) if getattr(self, part.name) is not part.default}
        if "stations" not in given:
            raise InputError(f"give {named('stations')}")
        if ("velocity" in given) == ("model" in given):
            raise InputError(f"give either {named('velocity')} or {named('model')}")
        if {"topography", "cone"} <= given:
            raise InputError(f"give either {named('topography')} or {named('cone')}")
        for name, needed in _NEEDS.items():
            if name in given and needed not in given:
                raise InputError(f"{named(name)} needs {named(needed)}")


STATIONS = ("stations", "station_columns", "station_crs", "elevation_unit")
MODEL = ("velocity", "model", "model_columns", "model_crs", "gradient", "extrapolate")
GROUND = ("topography", "topography_crs", "cone", "drape")
VOLUME = ("center", "radius", "depths", "spacing")
