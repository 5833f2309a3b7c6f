"""Velocity models that vary with depth alone, as tables."""

import re
from operator import methodcaller

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import InputError, listing, warn
from volcseis.earth.frame import DEEPEST_KM
from volcseis.earth.model import VelocityModel
from volcseis.io.earth.grids import contradicts
from volcseis.io.results.rows import VERSION_COLUMN
from volcseis.io.tables.columns import KILOMETRES, Column
from volcseis.io.tables.header import NoHeaderError
from volcseis.io.tables.reader import OWN_VERSION, read_table
from volcseis.io.tables.values import TextTable

_SPEED = {
    length + time: scale
    for length, scale in (("km", 1.0), ("m", 1e-3))
    for time in ("s", "s1", "sec", "pers")
}
_MANTLE_KM, _SLOWEST_MANTLE = 50, 5.0
_OTHER = re.compile(
    "rho|dens|layer|name|comment|note|format_v|[xy]\\b|[xy]_|lat|lon", re.IGNORECASE
)
DEPTH = Column("depth", ("top", "layertop", "topdepth", "z"), KILOMETRES)
VALUES = (
    Column("vp", ("pvelocity", "pwavevelocity", "velocity"), _SPEED),
    Column("vs", ("svelocity", "swavevelocity"), _SPEED, required=False),
    Column("vp/vs", ("vpvsratio",), required=False),
    Column("qp", required=False),
    Column("qs", required=False, hint="^q(factor)?$|^quality"),
)
# A table that volcseis writes says what its rows are, so that it needs no options to be read.
_MEANINGS = {"top": (False, False), "node": (True, False), "node_extrapolated": (True, True)}
_COLUMNS = (DEPTH, *VALUES, Column("depth_is", required=False))
# The smallest grid has four nodes at each depth, and an interface has two.
_NODES_AT_A_DEPTH = 4


def read_layers(text: str, names: str | None, gradient: bool, extrapolate: bool) -> VelocityModel:
    try:
        table = read_table(text, _COLUMNS, names)
    except NoHeaderError as error:
        raise InputError(
            f"{error}; if there is none, name the columns with columns= or --model-columns, "
            "such as depth_km,vp,vs"
        ) from None
    if meanings := table.cells.get("depth_is"):
        wrong = [one != meanings[0] or one not in _MEANINGS for one in meanings]
        table.refuse(wrong, "depth_is", f"; all rows must have one of {listing(_MEANINGS)}")
        are_nodes, is_continued = _MEANINGS[meanings[0]]
        table.refuse([gradient and not are_nodes], "depth_is", ", so leave out the gradient option")
        gradient, extrapolate = are_nodes, extrapolate or is_continued
    return _model(table, gradient, extrapolate)


def read_tvel(text: str, extrapolate: bool) -> VelocityModel:
    """Read TauP's format, which has two lines of titles and may repeat a row."""
    lines = ["", "", *text.splitlines()[2:]]
    table = read_table("\n".join(lines), _COLUMNS, "depth_km,vp,vs,density")
    rows = np.column_stack([table.numbers(name) for name in ("depth", "vp", "vs")])
    is_new = np.diff(rows, axis=0, prepend=np.nan).any(axis=1)
    return _model(table.where((is_new & (rows[:, 0] <= DEEPEST_KM)).tolist()), True, extrapolate)


def layers_text(model: VelocityModel) -> str:
    """The model as CSV, which `read_layers` gives back exactly."""
    settings = model._settings()
    if settings.get("one_speed"):
        if model.vs[0] == model.vp[0] / np.sqrt(3):
            del settings["vs"]
        else:
            warn("the table gives vs, so amplitudes will be modelled as S in it, and not as P")
    names = [name for name in ("depth_km", "vp", "vs", "qp", "qs") if name in settings]
    meaning = next(k for k, v in _MEANINGS.items() if v == (model.gradient, model.extrapolate))
    lines = [",".join([*names, "depth_is", VERSION_COLUMN])]
    for row in zip(*(settings[name] for name in names), strict=True):
        # The reader would take a Q of 1.234 beside one of 100 for thousands, but not 1.2340.
        cells = [re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)) for value in row]
        lines.append(",".join([*cells, meaning, str(OWN_VERSION)]))
    return "\n".join(lines) + "\n"


def refuse_metres(table: TextTable, depths: Floats, vp: Floats) -> None:
    if not table.units["depth"]:
        table.refuse(
            (depths >= _MANTLE_KM) & (vp < _SLOWEST_MANTLE),
            "depth",
            ", which at that speed looks like metres; name the column depth_m or depth_km",
        )


def warn_of_unread(table: TextTable) -> None:
    """Warn of a column that may have been meant as the S speed."""
    has_vs = any(any(table.cells.get(name, ())) for name in ("vs", "vp/vs"))
    if not has_vs and (unread := [name for name in table.others if not _OTHER.match(name)]):
        warn(f"the model has no column vs, so Vp/Vs is 1.73; not read: {listing(unread)}")


def _model(table: TextTable, gradient: bool, extrapolate: bool) -> VelocityModel:
    values: dict[str, Floats] = {}
    for name in (column.name for column in (DEPTH, *VALUES) if column.name in table.cells):
        if name in ("depth", "vp") or any(table.cells[name]):
            values[name] = np.array(table.map_rows(methodcaller("number", name)))
    repeats = np.unique(values["depth"], return_counts=True)[1]
    if len(repeats) > 1 and repeats.min() >= _NODES_AT_A_DEPTH:
        raise InputError(
            f"each depth has {repeats.min():,} rows or more; if the model is three-dimensional, "
            "name its coordinates latitude and longitude, or easting and northing"
        )
    refuse_metres(table, values["depth"], values["vp"])
    if "vs" in values and "vp/vs" in values:
        wrong = contradicts(values["vp"], values["vs"], values["vp/vs"])
        table.refuse(wrong, "vs", ", which the column vp/vs contradicts; keep one of the two")
    if "vs" not in values and "vp/vs" in values:
        if (values["vp/vs"] < 1).any():
            raise InputError("vp/vs must be at least 1 in every row")
        values["vs"] = values["vp"] / values["vp/vs"]
    if slopes := [name for name in table.others if "grad" in name.lower()]:
        warn(f"the column {slopes[0]} is not read; for gradients, give nodes and set gradient")
    warn_of_unread(table)
    return VelocityModel(
        values["depth"],
        values["vp"],
        values.get("vs"),
        qp=values.get("qp"),
        qs=values.get("qs"),
        gradient=gradient,
        extrapolate=extrapolate,
    )
