"""The station terms and the uncertainty of a learned model, as a group in its NetCDF file."""

from typing import Any

import numpy as np

from volcseis._errors import InputError
from volcseis.earth.learned import Learned
from volcseis.earth.splines import Splines

_GROUP = "learned"
_VERSION = 1
# NetCDF has no half precision, so the members are stored as the bits of those numbers.
_HALF = "<u2"
# Each variable's dimensions, unit and meaning.
_VARIABLES = {
    "box": (("corner", "axis"), "km", "east, north and depth of the splines' box"),
    "cells": (("axis",), "1", "cells of the splines along each axis"),
    "ground": (("east", "north"), "km", "depth of the ground over the box"),
    "fields": (
        ("phase", "spline", "member"),
        "1",
        "bits of float16: posterior errors of ln P slowness and of ln Vp/Vs",
    ),
    "stations": (("station", "axis"), "km", "east, north and depth of each station"),
    "terms": (("phase", "station"), "s", "P and S delays, which are added to the times"),
    "term_errors": (("phase", "station", "member"), "s", "posterior errors of the delays"),
    "term_sizes": (("phase",), "s", "standard deviation of a new station's delays"),
}


def write_learned(dataset: Any, learned: Learned) -> None:
    """Add the group to an open ``netCDF4.Dataset``."""
    splines = learned.splines
    own = {
        "box": np.array([splines.low, splines.high]),
        "cells": np.array(splines.cells, np.int32),
        "ground": splines.ground,
        "fields": learned.fields.astype("<f2").view(_HALF),
    }
    group = dataset.createGroup(_GROUP)
    group.setncatts({"format_version": _VERSION, "model_error": learned.model_error})
    for name, (dimensions, unit, meaning) in _VARIABLES.items():
        values = own[name] if name in own else getattr(learned, name)
        for dimension, length in zip(dimensions, values.shape, strict=True):
            if dimension not in group.dimensions:
                group.createDimension(dimension, length)
        variable = group.createVariable(name, values.dtype, dimensions, zlib=True, fill_value=False)
        variable.setncatts({"units": unit, "long_name": meaning})
        variable[...] = values
    group.createVariable("names", str, ("station",))[:] = np.array(learned.names, object)


def read_learned(dataset: Any) -> Learned | None:
    """What `write_learned` stored, or None for a model that was not learned."""
    if _GROUP not in dataset.groups:
        return None
    group = dataset.groups[_GROUP]
    version = getattr(group, "format_version", None)
    if version != _VERSION:
        raise InputError(
            f"the learned model has format {version}, and this volcseis reads format {_VERSION}; "
            "upgrade volcseis"
        )
    if missing := {*_VARIABLES, "names"} - set(group.variables):
        raise InputError(f"the learned model is incomplete: it has no {min(missing)}")
    group.set_auto_maskandscale(False)
    parts = {name: np.asarray(group[name][...]) for name in _VARIABLES}
    box, cells = parts.pop("box"), tuple(parts.pop("cells").tolist())
    splines = Splines(box[0], box[1], cells, parts.pop("ground"))
    parts["fields"] = parts["fields"].astype(_HALF).view("<f2")
    if parts["fields"].shape[1] != splines.size or not all(
        np.isfinite(part).all() for part in (box, splines.ground, *parts.values())
    ):
        raise InputError("the learned model's station terms or uncertainty are damaged")
    names = tuple(group["names"][:])
    return Learned(splines, names=names, model_error=float(group.model_error), **parts)
