"""Velocity models that vary with depth alone, as tables."""

import re
from dataclasses import replace
from operator import methodcaller

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import InputError, listing, warn
from volcseis.earth.model import VelocityModel
from volcseis.io.earth.grids import contradicts
from volcseis.io.results.rows import VERSION_COLUMN
from volcseis.io.tables.columns import KILOMETRES, Column, normalised
from volcseis.io.tables.header import NoHeaderError
from volcseis.io.tables.reader import OWN_VERSION, read_table
from volcseis.io.tables.values import TextTable

_SPEED = {
    length + time: scale
    for length, scale in (("km", 1.0), ("m", 1e-3))
    for time in ("s", "s1", "sec", "pers")
}
_MANTLE_KM, _SLOWEST_MANTLE = 50, 5.0
_FASTEST_AIR = 0.5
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
COLUMNS = (DEPTH, *VALUES, Column("depth_is", required=False))
# The smallest grid has four nodes at each depth, and an interface has two.
_NODES_AT_A_DEPTH = 4
_GROWCLUST = (
    "as depth_km,vp,unused with the gradient option if it is GrowClust's model without S speeds"
)


def read_layers(text: str, names: str | None, gradient: bool, extrapolate: bool) -> VelocityModel:
    try:
        table = read_table(text, COLUMNS, names)
    except NoHeaderError as error:
        rows = [line.split() for line in text.splitlines() if line.strip()]
        has_no_vs = all(len(row) == 3 and not row[2].strip("0.") for row in rows)
        raise NoHeaderError(
            f"{error}; if there is none, name the columns with columns= or --model-columns, "
            + (_GROWCLUST if has_no_vs else "such as depth_km,vp,vs")
        ) from None
    if meanings := table.cells.get("depth_is"):
        wrong = [one != meanings[0] or one not in _MEANINGS for one in meanings]
        table.refuse(wrong, "depth_is", f"; all rows must have one of {listing(_MEANINGS)}")
        are_nodes, is_continued = _MEANINGS[meanings[0]]
        table.refuse([gradient and not are_nodes], "depth_is", ", so leave out the gradient option")
        gradient, extrapolate = are_nodes, extrapolate or is_continued
    return model_of(table, gradient, extrapolate)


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


def warn_if_upside_down(model: VelocityModel) -> None:
    if _falls(model.vp):
        warn(
            f"the P speed falls with depth, from {model.vp[0]:g} to {model.vp[-1]:g} km/s, so the "
            "model may be upside down; depth is positive downwards from sea level"
        )


def _falls(vp: Floats) -> bool:
    """Whether the speeds fall in every step, or in most of them and by much."""
    steps = np.sign(np.diff(vp))
    if vp[0] < _FASTEST_AIR or vp[-1] >= 0.99 * vp[0]:
        return False
    return bool(steps.max() <= 0 or (steps.sum() < 0 and vp[-1] < 0.8 * vp[0]))


def _counts_upwards(values: dict[str, Floats]) -> bool:
    """Whether three speeds or more leave no doubt of it. Two could be a lid on slower rock."""
    depth, vp = values["depth"], values["vp"]
    return len(np.unique(vp)) > 2 and _falls(vp if depth[0] < depth[-1] else vp[::-1])


def model_of(table: TextTable, gradient: bool, extrapolate: bool) -> VelocityModel:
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
    if normalised(table.headings["depth"]).startswith("z") and _counts_upwards(values):
        warn("the speeds fall as z rises, so z is taken as elevation; if it is depth, name it so")
        order = slice(None, None, -1 if values["depth"][0] < values["depth"][-1] else 1)
        values = {name: part[order] for name, part in values.items()}
        values["depth"] = 0 - values["depth"]
        table = replace(
            table, lines=table.lines[order], cells={k: v[order] for k, v in table.cells.items()}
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
