"""Three-dimensional models from anyone's NetCDF, by the conventions of CF and EarthScope's EMC."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats, real_array
from volcseis._errors import WARNINGS_LOCK, InputError, listing, warn
from volcseis.earth.frame import LocalFrame
from volcseis.earth.grid import VelocityGrid
from volcseis.io.earth import grids
from volcseis.io.earth.netcdf import attribute, grid_mapping
from volcseis.io.tables.columns import normalised

if TYPE_CHECKING:
    from netCDF4 import Dataset

_KM = r"(km|kilomet(?:er|re)s?)|(?:m|met(?:er|re)s?)"
_LENGTH = re.compile(rf"(?:{_KM})(?:[ab]m?sl|(?:above|below)(?:mean)?sealevel)?")
_SPEED = re.compile(rf"(?:{_KM})(?:per)?(?:s|sec|second)1?")
_NOT_VS = re.compile("vp[vh]|q.*|rho|dens.*|eta|l(at|on).*")
_NAMES = {
    "vp": ("vp", "pvelocity", "pwavevelocity"),
    "vs": ("vs", "svelocity", "swavevelocity"),
    "vp/vs": ("vpvs", "vpvsratio"),
    "qp": ("qp",),
    "qs": ("qs",),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
}
# The shares of the vertical and the horizontal speed's square in Voigt's isotropic average.
_VOIGT = {"vp": (1 / 5, 4 / 5), "vs": (2 / 3, 1 / 3)}


class ModelFile:
    """An open file's variables, found by name in any case, and read along (x, y, depth)."""

    def __init__(self, dataset: "Dataset") -> None:
        self._dataset = dataset
        self._variables = {normalised(name): one for name, one in dataset.variables.items()}
        self._vp = self._first("vp", *_NAMES["vp"], "vpv", "vph")
        if self._vp is None:
            raise InputError(self._why_no_vp())
        spanned = [name for name in self._vp.dimensions if len(dataset.dimensions[name]) > 1]
        if len(spanned) != 3:
            raise InputError(
                f"{self._vp.name} must vary with depth and two more axes, and varies with "
                f"{listing(spanned)}"
            )
        grids.check_size(self._vp.size)
        self.is_geographic, across = self._horizontal(spanned)
        self._x, self._y = across
        flat = [one.dimensions[0] for one in across] if self._x.ndim == 1 else self._x.dimensions
        self._axes = (*flat, next(name for name in spanned if name not in flat))

    def grid(self, crs: Any) -> VelocityGrid:
        """The model. A `crs` that is given takes the place of the file's own."""
        columns, stated = self.columns(), crs or grid_mapping(self._dataset, self._vp)
        if self._x.ndim == 1 and self.is_geographic:
            return columns.on_axes(*self.axes(), grids.in_degrees(stated))
        places = [self.named(name) for name in ("latitude", "longitude")]
        has_places = all(v is not None and {*v.dimensions} == {*self._axes[:2]} for v in places)
        if self._x.ndim == 1 and stated:
            system = grids.projection(stated)
            is_degrees = not isinstance(system, LocalFrame) and system.is_geographic
            if not (is_degrees and has_places):
                return columns.on_axes(*self.axes(None if is_degrees else system), system)
        if not has_places:
            raise InputError(
                f"{self._x.name} and {self._y.name} have no projection; give it with crs= or "
                "--model-crs, such as EPSG:32605"
            )
        return columns.at_places(*(self.read(one).astype(np.float64) for one in places))

    def named(self, name: str) -> Any:
        return self._first(*_NAMES.get(name, (normalised(name),)))

    def axes(self, crs: grids.Projection | None = None) -> tuple[Floats, Floats]:
        """x and y: in the unit of a `crs`, or else as they are stored."""

        def axis(variable: Any) -> Floats:
            values = _exact(self.read(variable))
            if crs is None or attribute(variable, "units") in ("", grids.unit_name(crs)):
                return values
            return values * (1000 * _scale(variable, _LENGTH) / grids.metres_per_unit(crs))

        return axis(self._x), axis(self._y)

    def columns(self) -> grids.Columns:
        values = {name: speeds for name in _VOIGT if (speeds := self._speeds(name)) is not None}
        for name in ("vp/vs", "qp", "qs"):
            if (variable := self.named(name)) is not None:
                values[name] = self._field(variable)
        unread = [
            one.name
            for name, one in self._variables.items()
            if one.ndim > 2 and one is not self._vp and not _NOT_VS.fullmatch(name)
        ]
        if unread and not values.keys() & {"vs", "vp/vs"}:
            warn(f"the model has no variable vs, so Vp/Vs is 1.73; not read: {listing(unread)}")
        return grids.Columns(self._depths(), values)

    def read(self, variable: Any) -> NDArray[Any]:
        """Values with NaN for those that are missing, and with their axes in the model's order."""
        with WARNINGS_LOCK, warnings.catch_warnings():
            # netCDF4 warns of a missing_value of another type than the data, and ignores it.
            warnings.simplefilter("ignore")
            values = real_array(variable.name, variable[:])
        for name in ("missing_value", "fillvalue"):
            with suppress(ValueError):
                missing = np.isclose(values, float(attribute(variable, name)), rtol=1e-6, atol=0)
                values = np.where(missing, np.nan, values) if missing.any() else values
        own = [variable.dimensions.index(d) for d in self._axes if d in variable.dimensions]
        moved = np.moveaxis(values, own, range(len(own)))
        return moved.reshape(moved.shape[: len(own)])

    def _first(self, *names: str) -> Any:
        return next((self._variables[name] for name in names if name in self._variables), None)

    def _horizontal(self, spanned: list[str]) -> tuple[bool, list[Any]]:
        """Whether the horizontal coordinates are in degrees, and their two variables."""
        degrees, lengths = ("longitude", "latitude"), ("x", "y")
        for names, rank in ((degrees, 1), (lengths, 1), (degrees, 2)):
            pair = [self.named(name) for name in names]
            if all(one is not None and one.ndim == rank for one in pair):
                used = {*pair[0].dimensions, *pair[1].dimensions}
                if len(used) == 2 and used <= {*spanned}:
                    in_degrees = attribute(pair[0], "units").lower().startswith("degree")
                    return names == degrees or in_degrees, pair
        present = listing(self._dataset.variables)
        raise InputError(f"it needs longitude and latitude, or x and y, and has {present}")

    def _field(self, variable: Any) -> NDArray[Any]:
        if {*variable.dimensions} != {*self._vp.dimensions}:
            raise InputError(f"{variable.name} must have the same axes as {self._vp.name}")
        return self.read(variable)

    def _speeds(self, name: str) -> NDArray[Any] | None:
        def in_km_s(variable: Any) -> NDArray[Any]:
            if re.search("%|percent", attribute(variable, "units").lower()):
                raise InputError(_PERTURBATIONS.format(variable.name))
            return np.asarray(self._field(variable) * _scale(variable, _SPEED))

        if (variable := self.named(name)) is not None:
            return in_km_s(variable)
        parts = [one for way in "vh" if (one := self._first(name + way)) is not None]
        if not parts:
            return None
        warn(f"the model has no {name}, which is taken from {listing(one.name for one in parts)}")
        vertical, horizontal = _VOIGT[name]
        square = vertical * in_km_s(parts[0]) ** 2 + horizontal * in_km_s(parts[-1]) ** 2
        return np.asarray(np.sqrt(square))

    def _depths(self) -> Floats:
        along = [v for v in self._variables.values() if v.dimensions == self._axes[2:]]
        named = [v for v in along if re.match("z$|dep|elev|height|alt", v.name.lower())]
        if not (axis := next(iter(named or [v for v in along if v.name == self._axes[2]]), None)):
            raise InputError(f"no variable gives the depths along {self._axes[2]}")
        words = " ".join(attribute(axis, name) for name in ("long_name", "standard_name", "units"))
        words = f"{axis.name} {words}".lower()
        way = attribute(axis, "positive").lower() or _direction(axis.name) or _direction(words)
        if way not in ("up", "down"):
            raise InputError(
                f"{axis.name} could be depth or elevation; set its attribute positive to down or up"
            )
        if way == "up" and not attribute(axis, "units"):
            raise InputError(f"{axis.name} has no units; set that attribute to m or km")
        depths = _exact(self.read(axis)) * _scale(axis, _LENGTH) * (1 if way == "down" else -1)
        # A depth below the ground cannot be negative, whatever its description says.
        if depths.min() >= 0 and not re.search("sea.?(level|surface)", words):
            described = f"{axis.name} is described as {attribute(axis, 'long_name') or words!r}"
            remedy = "if it is below the ground, shift each column by the ground's height"
            if re.search("ground|topograph|sea.?floor", words):
                raise InputError(f"{described}, and must be below sea level; {remedy}")
            if "surface" in words:  # EMC's template says this of every model
                warn(f"{described}, and is taken as below sea level; {remedy}")
        return depths + 0.0

    def _why_no_vp(self) -> str:
        solid: Mapping[str, Any] = {n: v for n, v in self._variables.items() if v.ndim > 2}
        if relative := [v.name for n, v in solid.items() if re.match("d(ln)?vp|vp.*(per|ano)", n)]:
            return _PERTURBATIONS.format(relative[0])
        names = listing(one.name for one in solid.values())
        if any(name.startswith("vs") for name in solid):
            return f"it has no P speeds, only {names}; add a variable vp"
        return f"it has no variable vp; those with three axes are {names}"


_PERTURBATIONS = "{} holds perturbations, and not speeds; add them to their reference model"


def _direction(words: str) -> str:
    is_down, is_up = (re.search(one, words.lower()) for one in ("dep", "elev|height|altitude"))
    return "" if bool(is_down) == bool(is_up) else "down" if is_down else "up"


def _scale(variable: Any, pattern: re.Pattern[str]) -> float:
    """The factor from a variable's unit to km, or km/s. One that names no unit is in those."""
    if not (unit := attribute(variable, "units")):
        return 1.0
    if not (parts := pattern.fullmatch(normalised(unit))):
        expected = "km or m" if pattern is _LENGTH else "km/s or m/s"
        raise InputError(f"{variable.name} is in {unit!r}, and must be in {expected}")
    return 1.0 if parts[1] else 1e-3


def _exact(axis: NDArray[Any]) -> Floats:
    """An axis in float64. One stored as float32 keeps the decimals that its author typed."""
    return np.asarray(axis.astype(str) if axis.dtype == np.float32 else axis, np.float64)
