"""Velocity models from a table."""

import numpy as np
import pandas as pd

from volcseis._checks import Floats, PathLike
from volcseis._errors import InputError
from volcseis._files import read_text, reading
from volcseis.earth.model import VelocityModel
from volcseis.io.table import Column, Table, read_table

_SPEED = {"kms": 1.0, "kmsec": 1.0, "kmpers": 1.0, "ms": 1e-3, "msec": 1e-3, "mpers": 1e-3}
_COLUMNS = (
    Column("depth", ("top", "layertop", "topdepth", "z"), {"km": 1.0, "kmbsl": 1.0, "m": 1e-3}),
    Column("vp", ("pvelocity", "velocity"), _SPEED),
    Column("vs", ("svelocity",), _SPEED, required=False),
    Column("vp/vs", ("vpvsratio",), required=False),
    Column("qp", required=False),
    Column("qs", required=False),
)


def read_model(
    source: PathLike | pd.DataFrame, *, gradient: bool = False, extrapolate: bool = False
) -> VelocityModel:
    """Read a table or data frame with ``depth_km,vp`` and any of ``vs``, ``vp/vs``, ``qp``, ``qs``.

    The rows are layer tops, or with `gradient` nodes. `VelocityModel` explains both options.
    """
    if isinstance(source, pd.DataFrame):
        return _model(read_table(source, _COLUMNS), gradient, extrapolate)
    with reading(source) as file:
        return _model(read_table(read_text(file), _COLUMNS), gradient, extrapolate)


def _model(table: Table, gradient: bool, extrapolate: bool) -> VelocityModel:
    values: dict[str, Floats] = {}
    for name in table.units:
        if name in ("depth", "vp") or any(row.text(name) for row in table.rows):
            values[name] = np.empty(len(table.rows))
            for index, row in enumerate(table.rows):
                with row.blamed():
                    values[name][index] = row.number(name)
    if "vs" not in values and "vp/vs" in values:
        if (values["vp/vs"] < 1).any():
            raise InputError("vp/vs must be at least 1 in every row")
        values["vs"] = values["vp"] / values["vp/vs"]
    return VelocityModel(
        values["depth"],
        values["vp"],
        values.get("vs"),
        qp=values.get("qp"),
        qs=values.get("qs"),
        gradient=gradient,
        extrapolate=extrapolate,
    )
