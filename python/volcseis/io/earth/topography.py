"""Elevation grids from ESRI ASCII, NetCDF and GeoTIFF."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from volcseis._checks import PathLike, number, require_memory
from volcseis._errors import WARNINGS_LOCK, InputError, listing
from volcseis._files import read_text, reading
from volcseis.earth.topography import Topography
from volcseis.io.earth.netcdf import grid_mapping, is_netcdf, opened

_X_NAMES = ("lon", "longitude", "x", "easting")
_Y_NAMES = ("lat", "latitude", "y", "northing")
_HEIGHT_NAMES = ("elevation", "z", "band1", "height", "topo", "dem")
_METRES = {"km": 1000.0, "kilometers": 1000.0, "kilometres": 1000.0, "ft": 0.3048, "feet": 0.3048}


class _Grid(NamedTuple):
    x: Any
    y: Any
    elevation_m: Any
    crs: str | None


def read_topography(path: PathLike, *, crs: str | int | None = None) -> Topography:
    r"""Read an elevation grid.

    Args:
        path: An ESRI ASCII or NetCDF file, or with the ``dem`` extra a GeoTIFF. Elevations are in
            metres, unless a NetCDF file gives another unit.
        crs: The grid's coordinate system, such as an EPSG code. By default it is the file's own
            (for ESRI ASCII, that of a ``.prj`` file beside it), or else longitude and latitude.

    Returns:
        The topography.

    Raises:
        InputError: If the file is not such a grid, or its coordinates do not fit the system.
        LimitError: If the grid would not fit in memory.

    Example:
        >>> import volcseis as vs
        >>> from pathlib import Path
        >>> header = "ncols 2\nnrows 2\nxllcenter 167\nyllcenter -77.6\ncellsize 0.2\n"
        >>> _ = Path("dem.asc").write_text(header + "1000 2000\n1000 2000\n")
        >>> round(float(vs.read_topography("dem.asc").elevation(-77.5, 167.1)))
        1500
    """
    with reading(path, "topography") as file:
        with file.open("rb") as handle:
            magic = handle.read(4)
        if is_netcdf(file):
            grid = _netcdf(file)
        elif magic in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            grid = _geotiff(file)
        else:
            grid = _esri_ascii(file)
        return Topography(grid.x, grid.y, grid.elevation_m, crs=crs or grid.crs or "EPSG:4326")


def _check_size(rows: int, columns: int) -> None:
    what = f"an elevation grid of {rows:,} x {columns:,} cells"
    require_memory(32.0 * rows * columns, what, "crop it to the volcano")


def _esri_ascii(file: Path) -> _Grid:
    text = read_text(file)
    header: dict[str, float] = {}
    end = 0
    entry = re.compile(r"\s*((?!nan\b)[a-z_]+)[ \t]+(\S+)", re.IGNORECASE)
    while match := entry.match(text, end):
        key, end = match[1].lower(), match.end()
        if key != "nodata_value" or match[2].lower() != "nan":
            header[key] = number(key, match[2])
    if not header:
        raise InputError("it is not an elevation grid in ESRI ASCII, NetCDF or GeoTIFF")

    def value(*keys: str) -> float:
        for key in keys:
            if key in header:
                return header[key]
        raise InputError(f"the ESRI ASCII header has no {keys[0]}")

    rows, columns = int(value("nrows")), int(value("ncols"))
    _check_size(rows, columns)
    try:
        heights = np.array(text[end:].split(), np.float64)
    except ValueError as error:
        raise InputError(f"the grid holds something that is not a number: {error}") from None
    if min(rows, columns) < 1 or heights.size != rows * columns:
        raise InputError(
            f"the header promises {rows} x {columns} values, and the file has {heights.size}"
        )
    heights[heights == header.get("nodata_value", -9999)] = np.nan

    def centres(axis: str, count: int) -> Any:
        first = value(f"{axis}llcorner", f"{axis}llcenter")
        offset = 0.5 if f"{axis}llcorner" in header else 0.0
        return first + (np.arange(count) + offset) * value("cellsize", f"d{axis}")

    projection = file.with_suffix(".prj")
    return _Grid(
        centres("x", columns),
        centres("y", rows)[::-1],
        heights.reshape(rows, columns),
        read_text(projection) if projection.is_file() else None,
    )


def _netcdf(file: Path) -> _Grid:
    with opened(file) as dataset:
        variables = {name.lower(): item for name, item in dataset.variables.items()}
        x = next((variables[name] for name in _X_NAMES if name in variables), None)
        y = next((variables[name] for name in _Y_NAMES if name in variables), None)
        if x is None or y is None or x.ndim != 1 or y.ndim != 1:
            raise InputError(
                f"it needs one-dimensional lon and lat, or x and y, and has {listing(variables)}"
            )
        axes = (*y.dimensions, *x.dimensions)
        grids = [name for name, item in variables.items() if set(item.dimensions) == set(axes)]
        grids = [name for name in grids if name in _HEIGHT_NAMES] or grids
        if len(grids) != 1:
            raise InputError(
                f"it needs one variable of elevations, or one named elevation or z, and has "
                f"{listing(grids)}"
            )
        _check_size(y.size, x.size)
        grid = variables[grids[0]]
        scale = _METRES.get(str(getattr(grid, "units", "")).lower(), 1.0)
        heights, crs = grid[:].astype(np.float64) * scale, grid_mapping(dataset, grid)
        return _Grid(x[:], y[:], heights if grid.dimensions == axes else heights.T, crs)


def _geotiff(file: Path) -> _Grid:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            "reading GeoTIFF needs rasterio: install the extra, volcseis[dem]"
        ) from None

    with WARNINGS_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(file.resolve()) as raster:
            to_map = raster.transform
            if to_map.is_identity or to_map.b or to_map.d:
                raise InputError("the GeoTIFF must be georeferenced, with north up")
            _check_size(raster.height, raster.width)
            heights = raster.read(1, masked=True).astype(np.float64)
            return _Grid(
                to_map.c + to_map.a * (np.arange(raster.width) + 0.5),
                to_map.f + to_map.e * (np.arange(raster.height) + 0.5),
                heights * raster.scales[0] + raster.offsets[0],
                raster.crs.to_wkt() if raster.crs else None,
            )
