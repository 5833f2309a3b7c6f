"""An elevation grid as a list of its nodes: x, y and the height on each line."""

import re
from dataclasses import replace

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import InputError, listing
from volcseis.io.earth.heights import Heights, check_size
from volcseis.io.tables import cells
from volcseis.io.tables.columns import ELEVATION, LATITUDE, LONGITUDE, PROJECTED, Column
from volcseis.io.tables.header import MissingColumnError
from volcseis.io.tables.reader import read_table

_HEIGHT = replace(ELEVATION, fallbacks=("z", "topo", "dem", "value", "band1", "gridcode"))
_MISSING = (-9999, -32767, -32768, -99999)
_FEWEST_NODES = 4
# A grid may lack the nodes of the sea. Scattered points fill far less of their rows and columns.
_LEAST_FILLED = 0.2
_SAME_PLACE = 1e-6


def read_xyz(text: str) -> Heights | None:
    """The grid, from nodes in any order; None if the text is no such list."""
    if (nodes := _under_a_header(text)) is None and (nodes := _bare(text)) is None:
        return None
    if not (np.abs(nodes[:, :2]) < 1e9).all():
        raise InputError("a node has no coordinates")
    (x, column), (y, row) = _axis(nodes[:, 0]), _axis(nodes[:, 1])
    is_scattered = len(nodes) < _LEAST_FILLED * len(x) * len(y) or len(nodes) < len(x) + len(y)
    if is_scattered:
        raise InputError(
            "its points are not on rows and columns; grid them first, as with gmt surface or "
            "gdal_grid"
        )
    check_size(len(y), len(x))
    values, heights = np.full((len(y), len(x)), np.nan), nodes[:, 2]
    values[row, column] = heights
    if (twice := (values[row, column] != heights) & ~np.isnan(heights)).any():
        east, north = nodes[twice.argmax(), :2]
        raise InputError(f"the node at {east:.10g}, {north:.10g} has two elevations")
    values[np.isin(values, _MISSING) | (np.abs(values) > 1e30)] = np.nan
    return Heights(x, y, values)


def _under_a_header(text: str) -> Floats | None:
    axes: tuple[Column, Column]
    for axes in ((LONGITUDE, LATITUDE), PROJECTED):
        try:
            table = read_table(text, (*axes, _HEIGHT))
        except MissingColumnError:
            continue
        return np.column_stack([table.numbers(one.name) for one in (*axes, _HEIGHT)])
    return None


def _bare(text: str) -> Floats | None:
    """Three numbers a line, in the order of GMT and GDAL."""
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if len(lines) < _FEWEST_NODES:
        return None
    has_decimal_comma = bool(re.search(r"\d[;\s]+[-\d]", lines[-1]))
    signs = str.maketrans(",;|", ".  " if has_decimal_comma else "   ")
    first, last = (lines[index].translate(signs).split() for index in (0, -1))
    if len(last) != 3 or not all(map(cells.NUMBER.fullmatch, last[:2])):
        return None
    if not cells.NUMBER.fullmatch([*first, ""][0]):
        raise InputError(
            f"its header names {listing(first)}; name the columns longitude, latitude and "
            "elevation, or x, y and z"
        )
    try:
        return np.loadtxt("\n".join(lines).translate(signs).splitlines(), ndmin=2, comments=None)
    except ValueError as error:
        cause = str(error).partition(";")[0]
        raise InputError(f"each line must have x, y and the elevation: {cause}") from None


def _axis(values: Floats) -> tuple[Floats, np.ndarray]:
    """The distinct coordinates, and each value's index among them."""
    distinct, index = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME_PLACE * np.ptp(distinct)
    return distinct[is_new], (np.cumsum(is_new) - 1)[index]
