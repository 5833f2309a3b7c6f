"""Reading elevation grids, in whichever format a file has."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from volcseis._checks import PathLike, number
from volcseis._errors import WARNINGS_LOCK, InputError, listing
from volcseis._files import as_path, expanded, read_text, reading
from volcseis.earth.frame import checked_crs
from volcseis.earth.topography import Topography
from volcseis.io.earth import srtm, surfer
from volcseis.io.earth.grids import metres_per_unit
from volcseis.io.earth.heights import Heights, check_size
from volcseis.io.earth.netcdf import attribute, grid_mapping, is_netcdf, opened
from volcseis.io.earth.voids import without_voids
from volcseis.io.earth.xyz import read_xyz
from volcseis.io.known_formats import naming

_X_NAMES = ("lon", "longitude", "x", "easting")
_Y_NAMES = ("lat", "latitude", "y", "northing")
_HEIGHT_NAMES = ("elevation", "z", "band1", "height", "topo", "dem")
_UNKNOWN = "it is not an elevation grid in ESRI ASCII, NetCDF, GeoTIFF, .hgt, Surfer or XYZ"


def read_topography(path: PathLike, *, crs: str | int | None = None) -> Topography:
    r"""Read an elevation grid.

    Args:
        path: An ESRI ASCII, NetCDF, Surfer or XYZ file; an SRTM ``.hgt`` tile, which may be zipped,
            or a folder or wildcard of them; or with the ``dem`` extra a GeoTIFF. Elevations are in
            metres, unless the file or its coordinate system gives another unit.
        crs: The grid's coordinate system, such as an EPSG code. By default it is the file's own
            (failing that, the one in a ``.prj`` file beside it), or else longitude and latitude.

    Returns:
        The topography.

    Raises:
        InputError: If the file is not such a grid, its unit is unknown, or its coordinates do not
            fit the system.
        LimitError: If the grid would not fit in memory.

    Example:
        >>> import volcseis as vs
        >>> from pathlib import Path
        >>> header = "ncols 2\nnrows 2\nxllcenter 167\nyllcenter -77.6\ncellsize 0.2\n"
        >>> _ = Path("dem.asc").write_text(header + "1000 2000\n1000 2000\n")
        >>> round(float(vs.read_topography("dem.asc").elevation(-77.5, 167.1)))
        1500
    """
    if len(files := _files(path)) > 1:
        tiles: srtm.Tiles = {}
        for name in files:
            with reading(name, "topography") as file:
                tiles |= srtm.read_tiles(file)
        return _placed(srtm.joined(tiles), crs)
    with reading(files[0], "topography") as file, naming(file, "topography"):
        return _placed(_heights(file), crs)


def _files(path: PathLike) -> Sequence[PathLike]:
    """The file, or the tiles in a folder or among a wildcard's matches."""
    given = as_path(path)
    if given.is_file() or (given.is_dir() and not any(map(srtm.is_tile, given.iterdir()))):
        return [path]
    files = expanded(given)
    if not (tiles := list(filter(srtm.is_tile, files))) and len(files) > 1:
        raise InputError(f"{path}: of several files, only .hgt tiles are joined; give one grid")
    return tiles or files


def _placed(grid: Heights, crs: str | int | None) -> Topography:
    system = checked_crs(crs or grid.crs or "EPSG:4326")
    # A system that the user gives for the map says nothing against the file's vertical unit.
    vertical = system
    if crs and grid.crs and len(system.axis_info) < 3:
        with suppress(InputError):
            vertical = checked_crs(grid.crs)
    x, y, grid = grid.x, grid.y, grid._replace(values=without_voids(grid.values))
    if grid.axis_unit and system.is_projected:
        x, y = (axis * (grid.axis_unit / metres_per_unit(system)) for axis in (x, y))
    return Topography(x, y, grid.in_metres(vertical), crs=crs or grid.crs or "EPSG:4326")


def _heights(file: Path) -> Heights:
    with file.open("rb") as handle:
        magic = handle.read(4)
    if is_netcdf(file):
        return _netcdf(file)
    if magic in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return _geotiff(file)
    if srtm.is_tile(file):
        return srtm.joined(srtm.read_tiles(file))
    grid = surfer.read_binary(file) if magic in surfer.BINARY_TAGS else _from_text(file)
    projection = file.with_suffix(".prj")
    return grid._replace(crs=read_text(projection) if projection.is_file() else None)


def _from_text(file: Path) -> Heights:
    try:
        text = read_text(file)
    except InputError:
        raise InputError(f"{_UNKNOWN}; convert it with gdal_translate -of AAIGrid") from None
    if text.lstrip().startswith("DSAA"):
        return surfer.read_ascii(text)
    if re.match(r"\s*(n(cols|rows)|[xy]llc[a-z]+|cellsize|nodata_value)\s", text, re.IGNORECASE):
        return _esri_ascii(text)
    if (grid := read_xyz(text)) is None:
        raise InputError(_UNKNOWN)
    return grid


def _esri_ascii(text: str) -> Heights:
    header: dict[str, float] = {}
    end = 0
    entry = re.compile(r"\s*((?!nan\b)[a-z_]+)[ \t]+(\S+)", re.IGNORECASE)
    while match := entry.match(text, end):
        key, end = match[1].lower(), match.end()
        if key != "nodata_value" or match[2].lower() != "nan":
            header[key] = number(key, match[2])

    def value(*keys: str) -> float:
        for key in keys:
            if key in header:
                return header[key]
        raise InputError(f"the ESRI ASCII header has no {keys[0]}")

    rows, columns = int(value("nrows")), int(value("ncols"))
    check_size(rows, columns)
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

    return Heights(centres("x", columns), centres("y", rows)[::-1], heights.reshape(rows, columns))


def _netcdf(file: Path) -> Heights:
    with opened(file) as dataset:
        variables = {name.lower(): item for name, item in dataset.variables.items()}
        if {"x_range", "y_range", "dimension", "z"} <= variables.keys():
            return _old_gmt(variables)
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
        check_size(y.size, x.size)
        grid = variables[grids[0]]
        values, way = grid[:].astype(np.float64), attribute(grid, "positive").lower()
        names = f"{grids[0]} {attribute(grid, 'standard_name')}"
        # Many a grid of "depth" is negative under the sea, and so is one of elevations.
        is_depth = not way and "depth" in names and (values > 0).sum() > (values < 0).sum()
        in_km = re.match("km|kilomet", attribute(x, "units").lower())
        return Heights(
            x[:],
            y[:],
            values if grid.dimensions == axes else values.T,
            grid_mapping(dataset, grid),
            attribute(grid, "units"),
            is_downward=way == "down" or bool(is_depth),
            axis_unit=1000.0 if in_km else None,
        )


def _old_gmt(variables: dict[str, Any]) -> Heights:
    """GMT 3 kept the nodes in one row, from the north-west, and only the ends of each axis."""
    grid, sizes = (
        variables["z"],
        [variables[name].size for name in ("dimension", "x_range", "y_range")],
    )
    columns, rows = map(int, variables["dimension"][:]) if sizes == [2, 2, 2] else (0, 0)
    if min(rows, columns) < 1 or grid.size != rows * columns:
        raise InputError(
            f"the header promises {rows} x {columns} values, and the file has {grid.size}"
        )
    check_size(rows, columns)
    has_cells = attribute(grid, "node_offset") == "1"

    def nodes(name: str, count: int) -> Any:
        first, last = map(float, variables[name][:])
        half = (last - first) / count / 2 if has_cells else 0
        return np.linspace(first + half, last - half, count)

    values = grid[:].astype(np.float64).reshape(rows, columns)
    unit = attribute(variables.get("z_range", grid), "units")
    return Heights(nodes("x_range", columns), nodes("y_range", rows)[::-1], values, unit=unit)


def _geotiff(file: Path) -> Heights:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            "reading GeoTIFF needs rasterio: install the extra, volcseis[dem]"
        ) from None

    # Without this setting GDAL may leave out the vertical part of the coordinate system.
    with WARNINGS_LOCK, warnings.catch_warnings(), rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(file.resolve()) as raster:
            to_map = raster.transform
            if to_map.is_identity or to_map.b or to_map.d:
                raise InputError("the GeoTIFF must be georeferenced, with north up")
            check_size(raster.height, raster.width)
            heights = raster.read(1, masked=True).astype(np.float64)
            return Heights(
                to_map.c + to_map.a * (np.arange(raster.width) + 0.5),
                to_map.f + to_map.e * (np.arange(raster.height) + 0.5),
                heights * raster.scales[0] + raster.offsets[0],
                raster.crs.to_wkt() if raster.crs else None,
                raster.units[0] or "",
            )
