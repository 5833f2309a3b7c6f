"""Velocity models from a table."""

import re
from operator import methodcaller

import numpy as np
import pandas as pd

from volcseis._checks import Floats, PathLike
from volcseis._errors import InputError, listing, warn
from volcseis.earth.frame import DEEPEST_KM
from volcseis.earth.model import VelocityModel
from volcseis.io.tables.columns import KILOMETRES, Column
from volcseis.io.tables.header import NoHeaderError
from volcseis.io.tables.reader import read_table, table_text
from volcseis.io.tables.values import TextTable

_SPEED = {
    length + time: scale
    for length, scale in (("km", 1.0), ("m", 1e-3))
    for time in ("s", "s1", "sec", "pers")
}
_MANTLE_KM, _SLOWEST_MANTLE = 50, 5.0
_OTHER = re.compile("rho|dens|layer|name|comment|note", re.IGNORECASE)
_COLUMNS = (
    Column("depth", ("top", "layertop", "topdepth", "z"), KILOMETRES),
    Column("vp", ("pvelocity", "pwavevelocity", "velocity"), _SPEED),
    Column("vs", ("svelocity", "swavevelocity"), _SPEED, required=False),
    Column("vp/vs", ("vpvsratio",), required=False),
    Column("qp", required=False),
    Column("qs", required=False, hint="^q(factor)?$|^quality"),
)


def read_model(
    source: PathLike | pd.DataFrame,
    *,
    gradient: bool = False,
    extrapolate: bool = False,
    columns: str | None = None,
    crs: str | int | None = None,
) -> VelocityModel:
    """Read a velocity model that varies with depth alone.

    Args:
        source: A table or data frame with ``depth_km,vp`` and any of ``vs``, ``vp/vs``, ``qp`` and
            ``qs``. Depths are km below sea level and speeds km/s, unless a heading gives another
            unit. TauP's ``.tvel`` is read as nodes, down to 800 km.
        gradient: Take the rows as nodes with linear gradients between them, and not as the tops of
            uniform layers.
        extrapolate: With `gradient`, continue the last gradient below the last node.
        columns: The names of the columns, such as ``"depth_km,vp,vp/vs"``, for a file that has no
            header.
        crs: For a projected 3-D model that names no projection: an EPSG code.

    Returns:
        The model. Without ``vs`` or ``vp/vs``, its Vp/Vs is 1.73.

    Raises:
        InputError: If a column is missing, a value cannot be read, or the depths or speeds are
            impossible or seem to be in another unit.

    Example:
        >>> import volcseis as vs
        >>> import pandas as pd
        >>> layers = pd.DataFrame({"depth_m": [-3000, 1500], "vp": [3.6, 5.4], "vp/vs": 1.8})
        >>> model = vs.read_model(layers)
        >>> model.depth_km.tolist(), model.vs.round(1).tolist()
        ([-3.0, 1.5], [2.0, 3.0])
    """
    if crs is not None:
        raise InputError("crs is for a 3-D model, and this one varies with depth alone")
    with table_text(source, "a velocity model") as text:
        if columns is None and str(source).lower().endswith(".tvel"):
            return _model(_tvel(text), True, extrapolate)
        try:
            return _model(read_table(text, _COLUMNS, columns), gradient, extrapolate)
        except NoHeaderError as error:
            raise InputError(
                f"{error}; if there is none, name the columns with columns= or --model-columns, "
                "such as depth_km,vp,vs"
            ) from None


def _tvel(text: str) -> TextTable:
    """Read TauP's format, which has two lines of titles and may repeat a row."""
    lines = ["", "", *text.splitlines()[2:]]
    table = read_table("\n".join(lines), _COLUMNS, "depth_km,vp,vs,density")
    rows = np.column_stack([table.numbers(name) for name in ("depth", "vp", "vs")])
    is_new = np.diff(rows, axis=0, prepend=np.nan).any(axis=1)
    return table.where((is_new & (rows[:, 0] <= DEEPEST_KM)).tolist())


def _model(table: TextTable, gradient: bool, extrapolate: bool) -> VelocityModel:
    values: dict[str, Floats] = {}
    for name in table.units:
        if name in ("depth", "vp") or any(table.cells[name]):
            values[name] = np.array(table.map_rows(methodcaller("number", name)))
    if not table.units["depth"]:
        table.refuse(
            (values["depth"] >= _MANTLE_KM) & (values["vp"] < _SLOWEST_MANTLE),
            "depth",
            ", which at that speed looks like metres; name the column depth_m or depth_km",
        )
    if "vs" in values and "vp/vs" in values:
        wrong = np.abs(values["vs"] * values["vp/vs"] - values["vp"]) > 0.1 + 0.03 * values["vp"]
        table.refuse(wrong, "vs", ", which the column vp/vs contradicts; keep one of the two")
    if "vs" not in values and "vp/vs" in values:
        if (values["vp/vs"] < 1).any():
            raise InputError("vp/vs must be at least 1 in every row")
        values["vs"] = values["vp"] / values["vp/vs"]
    if slopes := [name for name in table.others if "grad" in name.lower()]:
        warn(f"the column {slopes[0]} is not read; for gradients, give nodes and set gradient")
    if "vs" not in values and (unread := [name for name in table.others if not _OTHER.match(name)]):
        warn(f"the model has no column vs, so Vp/Vs is 1.73; not read: {listing(unread)}")
    return VelocityModel(
        values["depth"],
        values["vp"],
        values.get("vs"),
        qp=values.get("qp"),
        qs=values.get("qs"),
        gradient=gradient,
        extrapolate=extrapolate,
    )
