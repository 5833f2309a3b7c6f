"""A volcano from the options that name its files, on a command line or in a configuration."""

from collections.abc import Callable, Mapping
from typing import Any

from volcseis._errors import InputError
from volcseis.earth.model import VelocityModel
from volcseis.earth.stations import Stations
from volcseis.earth.topography import Cone, Topography
from volcseis.earth.volcano import Volcano
from volcseis.io.earth.model import read_model
from volcseis.io.earth.stations import read_stations
from volcseis.io.earth.topography import read_topography

_NEEDS = {
    "gradient": "model",
    "extrapolate": "gradient",
    "model_columns": "model",
    "topography_crs": "topography",
}


def stations_of(options: Mapping[str, Any]) -> Stations:
    return read_stations(
        options["stations"],
        elevation_unit=options["elevation_unit"],
        columns=options["station_columns"],
        crs=options["station_crs"],
    )


def model_of(options: Mapping[str, Any], file: Any) -> VelocityModel:
    return read_model(
        file,
        gradient=options["gradient"],
        extrapolate=options["extrapolate"],
        columns=options["model_columns"],
    )


def volcano_of(
    options: Mapping[str, Any], spelt: Callable[[str], str], model: VelocityModel | None = None
) -> Volcano:
    """`spelt` gives an option's name as the user writes it. `model` stands in for the options'."""
    given = {name for name, value in options.items() if value is not None and value is not False}
    given |= {"model"} if model else set()
    if "stations" not in given:
        raise InputError(f"give {spelt('stations')}")
    if ("velocity" in given) == ("model" in given):
        raise InputError(f"give either {spelt('velocity')} or {spelt('model')}")
    if {"topography", "cone"} <= given:
        raise InputError(f"give either {spelt('topography')} or {spelt('cone')}")
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise InputError(f"{spelt(name)} needs {spelt(needed)}")
    ground: Topography | Cone | None = None
    if "topography" in given:
        ground = read_topography(options["topography"], crs=options["topography_crs"])
    elif "cone" in given:
        latitude, longitude, summit, base, radius = options["cone"]
        ground = Cone(
            latitude,
            longitude,
            summit_elevation_m=summit,
            base_elevation_m=base,
            base_radius_km=radius,
        )
    return Volcano(
        stations_of(options),
        model or (model_of(options, options["model"]) if options["model"] else options["velocity"]),
        topography=ground,
        **{name: options[name] for name in ("center", "radius", "depths", "spacing")},
    )
