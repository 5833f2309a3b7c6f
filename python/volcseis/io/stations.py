"""Stations from StationXML, a table or JSON."""

import json
from pathlib import Path
from typing import Literal

import obspy
import pandas as pd

from volcseis._checks import PathLike, choice, numbers
from volcseis._errors import InputError, warn
from volcseis._files import output_format, read_text, reading, writing
from volcseis.earth.stations import Station, Stations
from volcseis.io import hypodd_tables
from volcseis.io.table import Column, NoHeaderError, Row, read_table

_METRES = {"m": 1.0, "masl": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0, "ft": 0.3048}
_DEGREES = {"deg": 1.0, "degrees": 1.0, "dd": 1.0}
_COLUMNS = (
    Column("station", ("sta", "stn", "code", "name", "stationcode", "stationname", "stationid")),
    Column("latitude", ("lat",), {**_DEGREES, "n": 1.0, "degn": 1.0, "s": -1.0, "degs": -1.0}),
    Column(
        "longitude",
        ("lon", "long", "lng"),
        {**_DEGREES, "e": 1.0, "dege": 1.0, "w": -1.0, "degw": -1.0},
    ),
    Column("elevation", ("elev", "altitude", "alt", "height"), _METRES),
    Column("network", ("net", "networkcode"), required=False),
    Column("location_code", ("loc",), required=False),
    Column("channel", ("cha", "chan", "channelcode"), required=False),
    Column("sensor_depth", ("localdepth",), _METRES, required=False),
    Column("start", ("starttime", "startdate"), required=False),
    Column("end", ("endtime", "enddate"), required=False),
)


def read_stations(
    source: PathLike | obspy.Inventory | pd.DataFrame,
    *,
    elevation_unit: Literal["m", "km"] | None = None,
    columns: str | None = None,
) -> Stations:
    """Read a network.

    Args:
        source: A table or data frame with ``station,latitude,longitude,elevation_m``; StationXML
            or any other inventory that ObsPy reads; an Inventory; JSON that maps each code to
            ``[latitude, longitude, elevation_m]``; or hypoDD's ``.dat`` or ``.sel``.
        elevation_unit: For a table whose header gives none. Metres are assumed, unless the
            values look like kilometres, which is an error.
        columns: For a table without a header, such as ``"station,latitude,longitude,elevation_m"``.
    """
    if elevation_unit is not None:
        choice("elevation_unit", elevation_unit, ("m", "km"))
    if isinstance(source, obspy.Inventory | Stations):
        return Stations(source)
    if isinstance(source, pd.DataFrame):
        return _from_table(source, elevation_unit, columns)
    with reading(source) as file:
        try:
            text = read_text(file)
        except InputError as error:
            return _from_obspy(file, error)
        if columns is not None:
            return _from_table(text, elevation_unit, columns)
        if file.suffix.lower() in (".dat", ".sel") and hypodd_tables.is_station_file(text):
            if elevation_unit == "km":
                return _from_table(text, elevation_unit, "station,latitude,longitude,elevation")
            return hypodd_tables.read_station_file(text)
        if text.lstrip().startswith("{"):
            return _from_json(text, elevation_unit)
        if text.lstrip().startswith("<"):
            return _from_obspy(file, None)
        if text.lstrip("# ").lower().startswith("network") and "|" in text[:20]:
            return _from_obspy(file, None)
        try:
            return _from_table(text, elevation_unit)
        except NoHeaderError as error:
            remedy = "if there is none, name the columns with columns= or --station-columns"
            return _from_obspy(file, InputError(f"{error}; {remedy}"))
        except InputError as error:
            return _from_obspy(file, error)


def write_stations(stations: Stations | obspy.Inventory, path: PathLike) -> None:
    """Write hypoDD's station file, a ``.dat`` or ``.sel``. ``AV.REF`` becomes ``AVREF``."""
    output_format(path, (".dat", ".sel"))
    with writing(path) as file:
        file.write_text(hypodd_tables.station_text(Stations(stations)), encoding="ascii")


def _from_obspy(file: Path, otherwise: InputError | None) -> Stations:
    try:
        with file.open("rb") as handle:
            inventory = obspy.read_inventory(handle)
    except Exception as error:  # ObsPy's readers raise anything, bare Exceptions included
        cause = "its format is unknown" if isinstance(error, TypeError) else str(error)
        raise otherwise or InputError(f"ObsPy cannot read it as an inventory: {cause}") from None
    return Stations(inventory)


def _from_json(text: str, unit: str | None) -> Stations:
    try:
        entries = json.loads(text)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    parts = ("latitude", "longitude", "elevation")
    rows = [
        (code, *numbers(f"station {code}", place, parts))
        for code, place in entries.items()
        if not code.startswith("_")
    ]
    return _from_table(pd.DataFrame(rows, columns=["station", *parts]), unit)


def _from_table(source: str | pd.DataFrame, unit: str | None, names: str | None = None) -> Stations:
    table = read_table(source, _COLUMNS, names)
    stated = table.units["elevation"]
    if stated and unit and _METRES[stated] != _METRES[unit]:
        raise InputError(f"the header gives elevations in {stated}, and elevation_unit is {unit}")
    scales = {name: _METRES[unit or "m"] for name, own in table.units.items() if not own}
    stations = []
    for row in table.rows:
        if row.text("station") and not (row.text("latitude") or row.text("longitude")):
            warn(f"line {row.line}: station {row.text('station')} has no coordinates; left out")
            continue
        with row.blamed():
            stations.append(_station(row, scales))
    heights = [station.elevation_m for station in stations]
    if not (stated or unit) and any(h % 1 for h in heights) and max(map(abs, heights)) < 9:
        raise InputError(
            f"the elevations reach only {max(heights):g}, which looks like km; name the column "
            "elevation_km or elevation_m, or give the elevation unit"
        )
    if depths := [name for name in table.others if name.lower().startswith("depth")]:
        warn(f"the column {depths[0]} is not read; name it sensor_depth_m if it is for boreholes")
    return Stations(stations)


def _station(row: Row, scales: dict[str, float]) -> Station:
    def metres(name: str) -> float:
        return row.number(name) * scales.get(name, 1.0)

    return Station(
        row.text("station"),
        row.number("latitude", "NS"),
        row.number("longitude", "EW"),
        metres("elevation"),
        network=row.text("network"),
        location=row.text("location_code") or None,
        channel=row.text("channel") or None,
        sensor_depth_m=metres("sensor_depth") if row.text("sensor_depth") else 0.0,
        start=row.text("start") or None,
        end=row.text("end") or None,
    )
