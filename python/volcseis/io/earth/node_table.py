"""Three-dimensional models from a table that has a row for each node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from volcseis._checks import Floats, Ints
from volcseis._errors import InputError, counted, warn
from volcseis.earth.frame import LocalFrame, coordinates
from volcseis.earth.grid import VelocityGrid
from volcseis.io.earth import grids, layers
from volcseis.io.earth.rows_of_nodes import on_levels, on_rows, on_turned_rows
from volcseis.io.earth.stations import refuse_x_north
from volcseis.io.tables.columns import ELEVATION, LATITUDE, LONGITUDE, PROJECTED, Column
from volcseis.io.tables.header import header
from volcseis.io.tables.reader import read_table
from volcseis.io.tables.values import TextTable

_GEOGRAPHIC = (LONGITUDE, LATITUDE)
_LEAST_RELIEF_M = 100
_KM_PER_DEGREE = 111.2


def read_nodes(text: str, names: str | None, crs: Any) -> VelocityGrid | None:
    """The grid; or None if the table has no coordinates, or all of its rows are at one place."""
    headings = _headings(text, names)
    pairs = [pair for pair in (_GEOGRAPHIC, PROJECTED) if all(_has(headings, c) for c in pair)]
    if not pairs:
        return None
    pair = pairs[0] if crs is None else pairs[-1]
    is_height = _has(headings, ELEVATION) and not _has(headings, replace(layers.DEPTH, synonyms=()))
    table = read_table(
        text, (*pair, ELEVATION if is_height else layers.DEPTH, *layers.VALUES), names
    )
    east, north = (table.numbers(column.name) for column in pair)
    if not any(len(np.unique(part[~np.isnan(part)])) > 1 for part in (east, north)):
        return None
    for column, part in zip(pair, (east, north), strict=True):
        table.refuse(np.isnan(part), column.name, "")
    grids.check_size(len(east))
    if pair is _GEOGRAPHIC:
        grid = _in_degrees(table, east, north, crs)
    else:
        grid = _projected(table, east, north, crs)
    if table.headings.get("depth", "").lower().startswith("z") and grids.slows_with_depth(grid):
        raise InputError("the model is fastest where z is least; name z as depth or as elevation")
    layers.warn_of_unread(table)
    return grid


def _headings(text: str, names: str | None) -> Sequence[str]:
    """The table's headings, or none if they are at fault: the reader of layers then says how."""
    try:
        lines = [names] if isinstance(names, str) else text[:100_000].splitlines()
        return header(lines, layers.VALUES[:1]).headings
    except InputError:
        return ()


def _has(headings: Sequence[str], column: Column) -> bool:
    # A unit in brackets is left for the table's reader to judge.
    return any(column.unit_of(one.split("(")[0].split("[")[0]) is not None for one in headings)


def _in_degrees(table: TextTable, east: Floats, north: Floats, crs: Any) -> VelocityGrid:
    system = grids.in_degrees(crs)
    for index in (np.abs(north).argmax(), np.abs(east).argmax()):
        with table.row(int(index)).naming_line():
            coordinates("the node", north[index], east[index])
    east = east - 360 * np.round((east - east[0]) / 360)
    km = _KM_PER_DEGREE * np.array([np.cos(np.radians(north.mean())), 1])
    if rows := on_rows(east, north, km):
        return _columns(table, *rows.indices).on_axes(*rows.axes, system)
    indices, latitude, longitude = on_turned_rows(north, east)
    return _columns(table, *indices).at_places(latitude, longitude)


def _projected(table: TextTable, east: Floats, north: Floats, crs: Any) -> VelocityGrid:
    if crs is None:
        raise InputError(
            "the model's coordinates are projected; give their EPSG code with crs= or --model-crs"
        )
    system = grids.projection(crs)
    metres = grids.metres_per_unit(system)
    if not isinstance(system, LocalFrame):
        refuse_x_north(system, table)
    east, north = (
        part / metres if table.units[column.name] else part
        for column, part in zip(PROJECTED, (east, north), strict=True)
    )
    if not (rows := on_rows(east, north, np.full(2, metres / 1000))):
        raise InputError("the model's nodes are not on rows along its easting and northing")
    return _columns(table, *rows.indices).on_axes(*rows.axes, system)


def _depths(table: TextTable) -> Floats:
    name = "depth" if "depth" in table.cells else "elevation"
    values = table.numbers(name)
    table.refuse(np.isnan(values), name, "")
    if name == "depth":
        layers.refuse_metres(table, values, table.numbers("vp"))
        return values
    if not table.units[name] and np.ptp(values) < _LEAST_RELIEF_M:
        raise InputError(
            f"the elevations span only {np.ptp(values):g}, which looks like km; name the column "
            "elevation_km or elevation_m"
        )
    return 0.0 - values / 1000


def _columns(table: TextTable, i: Ints, j: Ints) -> grids.Columns:
    """The values of each node, given the two horizontal indices of each row."""
    k, depths = on_levels(_depths(table))
    shape = (int(i.max()) + 1, int(j.max()) + 1, len(depths))
    if np.prod(shape, dtype=float) > 10 * len(k):
        raise InputError(
            f"the nodes lie at {len(depths):,} depths, which their columns do not share; a model "
            "needs level depths below sea level"
        )
    flat = np.ravel_multi_index((i, j, k), shape)
    order = np.argsort(flat, kind="stable")
    if len(twice := np.flatnonzero(np.diff(flat[order]) == 0)):
        first, second = (table.lines[row] for row in order[twice[0] : twice[0] + 2])
        raise InputError(f"line {second} repeats the node of line {first}")

    def on_nodes(column: Floats) -> Floats:
        nodes = np.full(shape, np.nan)
        nodes.flat[flat] = column
        return nodes

    _check_absent(table, on_nodes(np.arange(len(flat), dtype=np.float64)), depths)
    names = [column.name for column in layers.VALUES if any(table.cells.get(column.name, ()))]
    return grids.Columns(depths, {name: on_nodes(table.numbers(name)) for name in {"vp", *names}})


def _check_absent(table: TextTable, rows: Floats, depths: Floats) -> None:
    """Refuse a node that has no row, unless it can be air. `rows` has each node's, or NaN."""
    absent = np.isnan(rows)
    air = np.logical_and.accumulate(absent, axis=2) & ~absent.all(axis=2, keepdims=True)
    if (holes := absent & ~air).any():
        node = np.argwhere(holes)[0]
        known = np.argwhere(~absent[..., node[2]])
        i, j = known[np.abs(known - node[:2]).sum(axis=1).argmin()]
        raise InputError(
            f"the table lacks {counted(int(holes.sum()), 'node')} of its "
            f"{' x '.join(map(str, rows.shape))}; one is at depth {depths[node[2]]:g} km, beside "
            f"that of line {table.lines[int(rows[i, j, node[2]])]}"
        )
    if air.any():
        warn(f"the table lacks {counted(int(air.sum()), 'node')} at its top, taken to be air")
