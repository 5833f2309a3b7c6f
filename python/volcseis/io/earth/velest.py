"""VELEST's station and model files."""

import re
from collections.abc import Iterator

import numpy as np

from volcseis._errors import InputError, counted
from volcseis.earth.model import VelocityModel
from volcseis.earth.stations import Station, Stations
from volcseis.io.earth.station_lists import Listed, elevation_in, gathered, is_delay
from volcseis.io.known_formats import VELEST_FORMAT, VELEST_STATION
from volcseis.io.tables.fortran import field, on_line

_USUAL_FORMAT = "(a4,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)"
_DESCRIPTOR = re.compile(r"(\d{0,2})(?:x|([afi])(\d{1,2})(?:\.(\d))?)")
_COUNT = re.compile(r"\s*(\d{1,4})(?:\s*$|\s+[^-+.\d\s])")
_LAYER = re.compile(r"\s*(\d*\.\d+|\d+\.?)\s+([-+]?(?:\d*\.\d+|\d+\.?))(?:\s|$)")
_IN_COLUMNS = re.compile(r"[ \d]\d\.\d\d {5}[ \d]{4}\.\d\d  [ \d]{3}\.\d\d")


def is_stations(text: str) -> bool:
    return bool(re.match(f"{VELEST_FORMAT}|{VELEST_STATION}", text.lstrip("\r\n")))


def read_stations(text: str) -> Stations:
    """Read the list by the Fortran format on its first line."""
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    has_format = re.match(VELEST_FORMAT, lines[0][1])
    fields, skipped = _columns(lines.pop(0)[1] if has_format else _USUAL_FORMAT)

    def listed() -> Iterator[Listed]:
        for number, line in lines:
            with on_line(number):
                yield _station(line, fields, skipped)

    return gathered(listed())


def _columns(text: str) -> tuple[list[tuple[int, int, int]], list[int]]:
    """Each field's start, stop and decimals, and the columns between those of the position."""
    fields: list[tuple[int, int, int]] = []
    skipped: list[int] = []
    kinds, at = "", 0
    for word in re.sub(r"\s", "", text.lower()).lstrip("(").partition(")")[0].split(",")[:40]:
        if not (parts := _DESCRIPTOR.fullmatch(word)):
            raise InputError(f"the format on its first line has {word!r}, which is not understood")
        for _ in range(int(parts[1] or 1)):
            if parts[2]:
                decimals = int(parts[4] or 0) if parts[2] == "f" else 0
                fields.append((at, at + int(parts[3]), decimals))
                kinds += parts[2]
            elif len(fields) <= 6:
                skipped.append(at)
            at += int(parts[3] or 1)
    if not re.match("afafa[if]", kinds):
        raise InputError(
            "the format on its first line must give a name, a latitude, N or S, a longitude, E or "
            "W, and an elevation"
        )
    return fields, skipped


def _station(line: str, fields: list[tuple[int, int, int]], skipped: list[int]) -> Listed:
    name, _, north, _, east, height = (line[start:stop].strip() for start, stop, _ in fields[:6])
    is_in_place = north.upper() in "NS" and east.upper() in "EW"
    elevation, more = elevation_in(line, *fields[5]) if is_in_place else (0, 0)
    line = line[: fields[5][1]] + line[fields[5][1] + more :]
    if not is_in_place or any(line[at : at + 1].strip() for at in skipped):
        raise InputError(f"{line.strip()!r} is not in the columns of the format on the first line")
    if not line[fields[1][0] : fields[3][1]].strip():
        raise InputError(f"{line.strip()!r} has no coordinates")
    latitude, longitude = (field(line, *fields[index]) for index in (1, 3))
    # VELEST counts longitude westwards.
    station = Station(
        name,
        -latitude if north.upper() == "S" else latitude,
        longitude if east.upper() == "E" else -longitude,
        elevation,
    )
    has_delay = any(is_delay(line[start:stop]) for start, stop, _ in fields[8:10])
    return Listed(station, has_delay, has_elevation=bool(height))


def _model_lines(text: str) -> list[tuple[int, str]]:
    """The lines from the first count of layers on, or none if the text is no such model."""
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    for index, (_, line) in enumerate(lines[:-1][:3]):
        if _COUNT.match(line) and (layer := _LAYER.match(lines[index + 1][1])):
            # Other programs' models have a count too, and start with a thickness or a depth.
            # Hypoinverse's title may be a number, and its layers have no damping.
            is_titled = index > 0 or len(lines[index + 1][1].split()) > 2
            is_velest = is_titled and float(layer[2]) <= 0 < float(layer[1])
            is_marked = "vel,depth" in line.lower() or _IN_COLUMNS.match(lines[index + 1][1])
            return lines[index:] if is_velest or is_marked else []
    return []


def is_model(text: str) -> bool:
    return bool(_model_lines(text[:2000]))


def read_model(text: str) -> VelocityModel:
    """Read the block of P layers, and that of S layers, whose tops may be others."""
    blocks: list[tuple[int, int, list[tuple[float, float]]]] = []
    for number, line in _model_lines(text):
        if layer := _LAYER.match(line):
            blocks[-1][2].append((float(layer[2]), float(layer[1])))
        elif count := _COUNT.match(line):
            blocks.append((number, int(count[1]), []))
        elif len(blocks[-1][2]) < blocks[-1][1] or line.lstrip()[0] in ".0123456789":
            raise InputError(f"line {number} is {line.strip()!r}, and not a speed and a depth")
    for number, promised, layers in blocks:
        if promised != len(layers):
            raise InputError(
                f"line {number} promises {counted(promised, 'layer')}, and {len(layers)} follow"
            )
        if (np.diff([top for top, _ in layers]) < 0).any():
            raise InputError(f"the depths of the layers after line {number} must rise")
    waves = [np.array(layers).T for _, _, layers in blocks if layers]
    if len(waves) > 2:
        raise InputError(f"it has {len(waves)} blocks of layers; keep one for P and one for S")
    tops = np.unique(np.concatenate([depths for depths, _ in waves]))
    speeds = [own[(np.searchsorted(depths, tops, "right") - 1).clip(0)] for depths, own in waves]
    return VelocityModel(tops, speeds[0], speeds[1] if len(speeds) > 1 else None)
