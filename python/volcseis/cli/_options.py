"""The options that commands share, and what turns them into the library's objects."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

import volcseis as vs
from volcseis._errors import InputError


def option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_VOLCANO, _VOLUME, _DATA, _OUTPUT = "Volcano", "Search volume", "Data", "Output"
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
Velocity = Annotated[float | None, option(_VOLCANO, "KM_S", "A uniform P speed.")]
ModelFile = Annotated[
    Path | None,
    option(_VOLCANO, "FILE", "A table of layer tops: depth_km, vp, and optionally vs.", "--model"),
]
Gradient = Annotated[
    bool, option(_VOLCANO, None, "The model's rows are nodes, not layer tops.", "--gradient")
]
Phase = Annotated[Literal["P", "S"], option(_VOLCANO, None, "Which of the model's speeds to use.")]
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

Center = Annotated[_Pair | None, option(_VOLUME, "LAT LON", "By default, the network's middle.")]
Radius = Annotated[float | None, option(_VOLUME, "KM", "From the center to each side.")]
Depths = Annotated[
    _Pair | None, option(_VOLUME, "TOP BOTTOM", "Km below sea level; a summit is negative.")
]
Spacing = Annotated[float | None, option(_VOLUME, "KM", "Between the grid's nodes.")]

Waveforms = Annotated[
    list[str],
    Argument(metavar="WAVEFORMS", help="Files, folders or wildcards of anything ObsPy reads."),
]
Band = Annotated[_Pair, option(_DATA, "LOW HIGH", "The pass band in Hz.")]
Start = Annotated[str | None, option(_DATA, "TIME", "UTC, such as 2018-04-28T13:07:00.")]
End = Annotated[str | None, option(_DATA, "TIME", "UTC.")]
Window = Annotated[
    float | None, option(_DATA, "S", "One row for each window; without it the span is one.")
]
Step = Annotated[float | None, option(_DATA, "S", "Between windows; by default their length.")]
Channels = Annotated[
    str | None, option(_DATA, "PATTERNS", "Such as 'HHZ,EHZ'; by default the verticals.")
]
Remove = Annotated[
    Literal["sensitivity", "response"] | None,
    option(_DATA, None, "Correct for each instrument; needs StationXML."),
]

OutputFile = Annotated[
    Path | None,
    option(_OUTPUT, "FILE", ".csv, .json or .xml (QuakeML); else a table.", "--output", "-o"),
]
PlotFile = Annotated[Path | None, option(_OUTPUT, "FILE", ".png, .pdf or .svg.", "--plot")]

Threads = Annotated[int | None, Option(metavar="N", help="By default, every core.")]
Seed = Annotated[int, Option(metavar="N", help="For whatever is random.")]


def volcano(
    stations: Path,
    elevation_unit: Literal["m", "km"] | None,
    velocity: float | None,
    model: Path | None,
    gradient: bool,
    topography: Path | None,
    topography_crs: str | None,
    **volume: Any,
) -> "vs.Volcano":
    if (velocity is None) == (model is None):
        raise InputError("give either --velocity KM_S or --model FILE")
    if gradient and model is None:
        raise InputError("--gradient needs --model")
    if topography_crs and topography is None:
        raise InputError("--topography-crs needs --topography")
    return vs.Volcano(
        vs.read_stations(stations, elevation_unit=elevation_unit),
        vs.read_model(model, gradient=gradient) if model else velocity or 0.0,
        topography=vs.read_topography(topography, crs=topography_crs) if topography else None,
        **volume,
    )


def check_outputs(
    files: Sequence[tuple[Path | None, Sequence[str]]],
    figures: Sequence[Path | None],
    inputs: Iterable[Path | str | None],
) -> None:
    """Refuse, before the work and not after it, a file that cannot or must not be written."""
    from volcseis._files import FIGURE_SUFFIXES, output_format

    taken = {Path(name).resolve() for name in inputs if name}
    for path, suffixes in [*files, *((figure, FIGURE_SUFFIXES) for figure in figures)]:
        if path is not None:
            output_format(path, suffixes)
            if path.resolve() in taken:
                raise InputError(f"{path} is one of the inputs or outputs already; rename it")
            taken.add(path.resolve())
