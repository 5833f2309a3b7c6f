"""The options that describe the volcano, which many commands take as one."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal

import volcseis as vs
from volcseis._options.volcano import VolcanoFiles
from volcseis.cli._options import option

_VOLCANO, _VOLUME = "Volcano", "Search volume"
_Pair = tuple[float, float]

StationsFile = Annotated[
    Path,
    option(
        _VOLCANO,
        "FILE",
        "StationXML, or a table of station, latitude, longitude, elevation_m.",
        "--stations",
    ),
]
ElevationUnit = Annotated[
    Literal["m", "km"] | None,
    option(_VOLCANO, None, "For a station table whose header gives no unit."),
]
StationColumns = Annotated[
    str | None, option(_VOLCANO, "NAMES", "For a table with no header: station,lat,lon,elev.")
]
StationCrs = Annotated[
    str | None, option(_VOLCANO, "CRS", "For a table of easting and northing: EPSG:32605.")
]
ModelColumns = Annotated[
    str | None, option(_VOLCANO, "NAMES", "For a table with no header: depth_km,vp,vp/vs.")
]
Velocity = Annotated[float | None, option(_VOLCANO, "KM_S", "A uniform P speed.")]
ModelFile = Annotated[
    Path | None,
    option(_VOLCANO, "FILE", "A table of layer tops: depth_km, vp, and optionally vs.", "--model"),
]
Gradient = Annotated[
    bool, option(_VOLCANO, None, "The model's rows are nodes, not layer tops.", "--gradient")
]
Extrapolate = Annotated[
    bool, option(_VOLCANO, None, "The last gradient goes on below the last node.", "--extrapolate")
]
TopographyFile = Annotated[
    Path | None,
    option(
        _VOLCANO,
        "FILE",
        "ESRI ASCII, NetCDF or GeoTIFF; sources stay below it.",
        "--topography",
    ),
]
TopographyCrs = Annotated[
    str | None, option(_VOLCANO, "CRS", "For a projected grid that names none: EPSG:32605.")
]

ConeShape = Annotated[
    tuple[float, float, float, float, float] | None,
    option(
        _VOLCANO, "LAT LON SUMMIT_M BASE_M RADIUS_KM", "A cone in place of topography.", "--cone"
    ),
]

Center = Annotated[_Pair | None, option(_VOLUME, "LAT LON", "By default, the network's middle.")]
Radius = Annotated[float | None, option(_VOLUME, "KM", "From the center to each side.")]
Depths = Annotated[
    _Pair | None, option(_VOLUME, "TOP BOTTOM", "Km below sea level; a summit is negative.")
]
Spacing = Annotated[float | None, option(_VOLUME, "KM", "Between the grid's nodes.")]


@dataclass(frozen=True, kw_only=True)
class VolcanoOptions:
    stations: StationsFile
    station_columns: StationColumns = None
    station_crs: StationCrs = None
    elevation_unit: ElevationUnit = None
    velocity: Velocity = None
    model: ModelFile = None
    model_columns: ModelColumns = None
    gradient: Gradient = False
    extrapolate: Extrapolate = False
    topography: TopographyFile = None
    topography_crs: TopographyCrs = None
    cone: ConeShape = None
    center: Center = None
    radius: Radius = None
    depths: Depths = None
    spacing: Spacing = None

    @property
    def files(self) -> list[Path | None]:
        return [self.stations, self.model, self.topography]

    def read_stations(self) -> "vs.Stations | None":
        return VolcanoFiles(**vars(self)).read_stations()

    def read(self) -> "vs.Volcano":
        return VolcanoFiles(**vars(self)).read()


MODEL_OPTIONS = ("velocity", "model", "model_columns", "gradient", "extrapolate")
VOLUME_OPTIONS = ("topography", "topography_crs", "cone", "center", "radius", "depths", "spacing")
_Command = Callable[..., None]


def with_volcano(
    *, omit: Collection[str] = (), optional: bool = False
) -> Callable[[_Command], _Command]:
    """Show Typer the fields of `VolcanoOptions` in the place of a command's ``volcano``."""
    fields = [
        field.replace(default=None) if optional and name == "stations" else field
        for name, field in signature(VolcanoOptions).parameters.items()
        if name not in omit
    ]

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def spread(**given: Any) -> None:
            volcano = VolcanoOptions(**{field.name: given.pop(field.name) for field in fields})
            command(volcano=volcano, **given)

        parameters = [
            part.replace(kind=Parameter.KEYWORD_ONLY)
            for name, own in signature(command).parameters.items()
            for part in (fields if name == "volcano" else [own])
        ]
        spread.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        spread.__annotations__ = {part.name: part.annotation for part in parameters}
        return spread

    return decorate
