"""The stations and the layers in NonLinLoc's control file, or in a part of one."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from volcseis._checks import Floats, number
from volcseis._errors import InputError, listing, warn
from volcseis._files import read_text, reading
from volcseis.earth.model import VelocityModel
from volcseis.earth.stations import Station, Stations
from volcseis.io.earth.nonlinloc_maps import geographic_of
from volcseis.io.earth.station_lists import Listed, gathered, is_delay
from volcseis.io.known_formats import NONLINLOC_CONTROL

# The words that follow each type of coordinates. The last two are always a depth and an elevation.
_COORDINATES = {"XYZ": 4, "LATLON": 4, "LATLONDM": 8, "LATLONDS": 10}
_BODIES = ("2DTO3DTRANS", "DISK", "POLYGON2", "POLYGON3", "ROUGH", "SOLID", "SPHERE", "SURFACE")
_HIGHEST_GROUND_KM = -9.0
# A gradient is continued until it has taken away this share of a speed.
_MOST_LOSS = 0.9


class _Statement(NamedTuple):
    place: str
    """Its line, for a message."""
    keyword: str
    words: list[str]

    def numbers(self, words: list[str]) -> list[float]:
        return [number(f"each value on {self.place}", word) for word in words]


class Control:
    """The statements of a file, with those of the files that it includes."""

    def __init__(self, text: str, file: Path) -> None:
        self._statements: list[_Statement] = []
        self._absent: list[str] = []
        for one in _statements(text, ""):
            if one.keyword != "INCLUDE" or not one.words:
                self._statements.append(one)
            elif (included := _included(one.words[0], file)) is None:
                self._absent.append(one.words[0])
            else:
                with reading(included) as other:
                    self._statements += _statements(read_text(other), f" of {other.name}")

    def _all(self, *keywords: str) -> list[_Statement]:
        return [one for one in self._statements if one.keyword in keywords]

    def _required(self, *keywords: str) -> list[_Statement]:
        absent = f"{listing(self._absent)}, which it includes, cannot be found"
        if not (found := self._all(*keywords)):
            cause = f"it has NonLinLoc's statements, but no {' or '.join(keywords)} line"
            raise InputError(f"{cause}; {absent}" if self._absent else cause)
        if self._absent:
            warn(f"NonLinLoc's control file may lack some {keywords[0]} lines: {absent}")
        return found

    def stations(self, crs: Any) -> Stations:
        corrected = {
            one.words[0]
            for one in self._all("LOCDELAY")
            if len(one.words) > 3 and is_delay(one.words[3])
        }
        stations = (self._station(one, crs) for one in self._required("GTSRCE", "LOCSRCE"))
        return gathered(Listed(one, one.name in corrected) for one in stations)

    def _station(self, line: _Statement, crs: Any) -> Station:
        label, kind = [*line.words, "", ""][:2]
        count = _COORDINATES.get(kind.upper(), 0)
        if not count or len(words := line.words[2 : 2 + count]) < count:
            raise InputError(
                f"{line.place} must give a label, one of {listing(_COORDINATES)}, the "
                "coordinates, a depth and an elevation"
            )
        depth, elevation = line.numbers(words[-2:])
        if abs(depth - elevation) > 11:
            raise InputError(f"the depth and the elevation on {line.place} must be in km")
        if count > 4:
            half = count // 2 - 1
            place = _angle(line, words[:half], "NS"), _angle(line, words[half:-2], "EW")
        else:
            first, second = line.numbers(words[:2])
            maps = [one.words for one in self._all("TRANS")]
            is_local = kind.upper() == "XYZ"
            place = geographic_of(first, second, maps, crs) if is_local else (first, second)
        # Only their difference counts, and many files give a height as a negative depth.
        buried = depth if depth > 0 and elevation else 0.0
        ground = round(1000 * (elevation - depth + buried), 6)
        return Station(label, *place, ground, sensor_depth_m=1000 * buried)

    def model(self) -> VelocityModel:
        rows = []
        for line in self._required("LAYER"):
            if len(line.words) < 5:
                raise InputError(
                    f"{line.place} must give a depth, Vp, its gradient, Vs and its gradient"
                )
            rows.append(line.numbers(line.words[:5]))
        if others := [one.keyword for one in self._all(*_BODIES, "VGINP")]:
            warn(
                f"only the LAYER lines are read, and not {listing(others)}; for the whole model, "
                "give the .hdr that Vel2Grid writes"
            )
        table = np.array(rows)
        if (np.diff(table[:, 0]) < 0).any():
            raise InputError("the depths of the LAYER lines must rise; is there a second model?")
        table = table[np.append(np.diff(table[:, 0]) > 0, True)]
        speeds, slopes = table[:, [1, 3]], table[:, [2, 4]]
        ratio = self._vp_vs()
        vp, vs = speeds.T
        if ratio and vs.any() and not np.allclose(vp, ratio * vs, rtol=0.02):
            warn(f"Vp/Vs is {ratio:g}, as LOCMETH says, so the LAYER lines' Vs is not used")
        if ratio or not vs.any():
            shares = np.array([1, 1 / (ratio or np.sqrt(3))])
            speeds, slopes = speeds[:, :1] * shares, slopes[:, :1] * shares
        if not slopes.any():
            return VelocityModel(table[:, 0], speeds[:, 0], speeds[:, 1])
        return _with_gradients(table[:, 0], speeds, slopes)

    def _vp_vs(self) -> float:
        """The ratio by which NLLoc makes S times from P times; 0 if it uses the S speeds."""
        for line in self._all("LOCMETH"):
            if len(line.words) > 5:
                return max(0.0, *line.numbers(line.words[5:6]))
        return 0.0


def is_control(text: str) -> bool:
    return bool(re.search(NONLINLOC_CONTROL, text.replace("\r", "\n"), re.MULTILINE))


def _statements(text: str, source: str) -> Iterator[_Statement]:
    for index, line in enumerate(text.splitlines(), 1):
        if words := line.split():
            yield _Statement(f"line {index}{source}", words[0], words[1:])


def _included(name: str, file: Path) -> Path | None:
    """NonLinLoc counts from where it is run, which is usually this folder or the one above."""
    folder = file.absolute().parent
    for path in (folder / name, folder.parent / name, Path(name)):
        try:
            if path.is_file():
                return path
        except OSError:
            continue
    return None


def _angle(line: _Statement, words: list[str], letters: str) -> float:
    if words[-1].upper() not in tuple(letters):
        raise InputError(f"{line.place} has {words[-1]!r} where {' or '.join(letters)} belongs")
    size = sum(value / 60**power for power, value in enumerate(line.numbers(words[:-1])))
    return size if words[-1].upper() == letters[0] else -size


def _with_gradients(tops: Floats, speeds: Floats, slopes: Floats) -> VelocityModel:
    """Nodes at each layer's top and bottom. The outer layers' gradients go on, as in Vel2Grid."""
    is_rising = bool((slopes[-1] >= 0).all())
    up = min(_reach(speeds[0], -slopes[0]), max(0.0, tops[0] - _HIGHEST_GROUND_KM))
    down = min(_reach(speeds[-1], slopes[-1]), 1.0 if is_rising else 100.0)
    spans = np.column_stack([tops, np.append(tops[1:], tops[-1] + down)])
    spans[0, 0] -= up if slopes[0].any() else 0
    values = speeds[:, None] + slopes[:, None] * (spans - tops[:, None])[..., None]
    depths, (vp, vs) = spans.ravel(), values.reshape(-1, 2).T
    return VelocityModel(depths, vp, vs, gradient=True, extrapolate=is_rising and down > 0)


def _reach(speeds: Floats, slopes: Floats) -> float:
    """How many km the slopes can go on, before Vs nears 0 or Vp, or Vp is doubled."""
    room = np.array([speeds[1], speeds[0] - speeds[1], speeds[0]]).clip(0)
    loss = np.array([-slopes[1], slopes[1] - slopes[0], slopes[0]])
    return float(np.min(_MOST_LOSS * room[loss > 1e-9] / loss[loss > 1e-9], initial=np.inf))
