"""The control file of hypoDD, in the layout of its version 1 or 2.

Names in capitals, such as IDAT, are those of hypoDD's manual.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from volcseis._checks import PathLike
from volcseis._errors import InputError, listing, warn
from volcseis._files import read_text, reading
from volcseis.earth.model import VelocityModel
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.hypodd_tables import read_origins, read_station_file
from volcseis.relocate._double_difference.stages import Stage
from volcseis.results.picks import Picks

# The file begins with the names of four input files and five output files.
_FILE_NAMES = 9
# IDAT says which times to use, and IPHA which phases. In both, 3 means the two together.
_CORRELATION_ONLY, _CATALOG_ONLY = 1, 2
_P_ONLY, _S_ONLY = 1, 2
# IMOD: layers with one Vp/Vs, layers with their own, and one speed.
_ONE_RATIO, _LAYERS, _UNIFORM = 0, 1, 5
_NO_LIMIT_KM = 50_000.0
# A number as Fortran reads it, which may follow a count of repeats.
_NUMBER = re.compile(r"(?:(\d{1,3})\*)?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[de][-+]?\d+)?)", re.ASCII)


def read_control(path: PathLike) -> "ControlFile":
    with reading(path) as file:
        return ControlFile(file)


class ControlFile:
    """What a hypoDD.inp says. Its public attributes are arguments of `double_difference`."""

    def __init__(self, file: Path) -> None:
        lines = [
            (number, line.strip())
            for number, line in enumerate(read_text(file).splitlines(), 1)
            if not line.lstrip().startswith("*")
        ]
        is_version_2 = bool(lines) and lines[0][1].startswith("hypoDD_2")
        self._lines: Iterator[tuple[int, str]] = iter(lines[is_version_2:])
        names = [next(self._lines, (0, ""))[1] for _ in range(_FILE_NAMES)]
        types, phases, self.max_distance = self._numbers("IDAT IPHA DIST")[:3]
        if self.max_distance < 0:
            self.max_distance = _NO_LIMIT_KM
        if types not in (1, 2, 3) or phases not in (1, 2, 3):
            raise InputError(f"IDAT and IPHA must be 1, 2 or 3, not {types:g} and {phases:g}")
        use_correlation, use_catalog = types != _CATALOG_ONLY, types != _CORRELATION_ONLY
        n_correlation, n_catalog, *limits = self._numbers("OBSCC OBSCT")[: 5 if is_version_2 else 2]
        self.min_links = max(1, int(n_correlation * use_correlation + n_catalog * use_catalog))
        heading = "ISTART ISOLV IAQ NSET" if is_version_2 else "ISTART ISOLV NSET"
        start, *_, sets = self._numbers(heading)[: len(heading.split())]
        self.stages = [self._stage(phases) for _ in range(int(sets))]
        if start == 1:
            warn("ISTART = 1 is not followed: the events start from their own hypocentres")
        if any(limit > 0 for limit in limits):
            warn("the limits on a pair's distance to stations, and on its gap, are not applied")

        self._model_kind = self._numbers("IMOD")[0] if is_version_2 else 0
        self._ids: list[str] = []
        if self._model_kind == _ONE_RATIO:
            count, ratio = self._numbers("NLAY RATIO")[:2]
            self._layers = [self._numbers(name)[: int(count)] for name in ("TOP", "VEL")]
            self._layers.append([ratio] * int(min(count, 1e4)))
        elif self._model_kind in (_LAYERS, _UNIFORM):
            rows = [self._numbers(name) for name in ("TOP", "VEL", "RATIO")]
            count = 1 if self._model_kind == _UNIFORM else len(rows[0]) - (rows[0][-1] == -9)
            self._layers = [row[:count] for row in rows]
        else:
            # Any other model takes three lines too, and its first is the name of a file.
            for _ in range(3):
                next(self._lines, None)
        # The first line has the cluster to relocate, and the others the events' ids.
        cluster, *others = [_leading(line) for _, line in self._lines if line] or [[]]
        self._ids = [f"{name:.0f}" for row in (cluster[1:], *others) for name in row]

        self.correlation = file.parent / (names[0] or "dt.cc") if use_correlation else None
        self.catalog = file.parent / (names[1] or "dt.ct") if use_catalog else None
        # hypoDD does without a kind of times whose file is not named.
        if self.correlation and self.catalog:
            if not (names[0] or self.correlation.exists()):
                self.correlation = None
            elif not (names[1] or self.catalog.exists()):
                self.catalog = None
        self._events = _existing(file.parent / (names[2] or "event.dat"))
        self._stations = _existing(file.parent / (names[3] or "station.dat"))

    def read_volcano(self) -> Volcano:
        with reading(self._stations, "stations") as file:
            return Volcano(read_station_file(read_text(file)), self._model())

    def read_events(self) -> Picks:
        with reading(self._events) as file:
            events = Picks._joined([read_origins(read_text(file))])
        if not self._ids:
            return events
        # hypoDD's ids are numbers, so 007 is 7.
        names = {name.lstrip("0"): name for name in events.events}
        found = [names[name.lstrip("0")] for name in self._ids if name.lstrip("0") in names]
        if missing := [name for name in self._ids if name.lstrip("0") not in names]:
            message = f"{self._events.name} lacks the events {listing(missing)} of the control file"
            if not found:
                raise InputError(message)
            warn(message)
        return events.select(found)

    def _numbers(self, names: str) -> list[float]:
        """The numbers that the next line with any text starts with: at least one for each name."""
        number, line = next((entry for entry in self._lines if entry[1]), (0, ""))
        if not number:
            raise InputError(f"it ends before {names}, so it is no hypoDD.inp")
        values = _leading(line)
        if len(values) < len(names.split()) or not np.isfinite(values).all():
            raise InputError(f"line {number} is {line!r}, and not {names}")
        return values

    def _stage(self, phases: float) -> Stage:
        """The next line of weights, in which -9 turns a weight or a cut off."""
        row = self._numbers("NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP")
        options = {"damping": row[9] if row[9] > 0 else None}
        for name, (p, s, cut, separation) in (("correlation", row[1:5]), ("catalog", row[5:9])):
            options[f"{name}_p"] = max(p, 0) * (phases != _S_ONLY)
            options[f"{name}_s"] = max(s, 0) * (phases != _P_ONLY)
            options[f"{name}_cut"] = cut if cut > 0 else None
            options[f"{name}_separation"] = separation if separation > 0 else None
        return Stage(iterations=abs(int(row[0])), **options)  # type: ignore[arg-type]

    def _model(self) -> VelocityModel:
        if self._model_kind not in (_ONE_RATIO, _LAYERS, _UNIFORM):
            raise InputError(
                f"IMOD is {self._model_kind:g}, and only the models of 0, 1 and 5 are read; "
                "give the stations and a model yourself"
            )
        tops, speeds, ratios = self._layers
        if not len(tops) == len(speeds) == len(ratios) or min(ratios, default=0) <= 1:
            raise InputError("the model needs a top, a speed and a Vp/Vs over 1 for each layer")
        return VelocityModel(tops, speeds, np.divide(speeds, ratios))


def _leading(line: str) -> list[float]:
    """The numbers at the start of a line. Fortran ignores the rest, so people put notes there."""
    values: list[float] = []
    for word in re.split("[/!]", line.lower())[0].replace(",", " ").split():
        if not (parts := _NUMBER.fullmatch(word)):
            break
        values += [float(parts[2].replace("d", "e"))] * int(parts[1] or 1)
    return values


def _existing(path: Path) -> Path:
    """The file, or the .dat in place of a missing .sel, which is ph2dt's selection from it."""
    whole = path.with_suffix(".dat")
    if path.suffix == ".sel" and not path.exists() and whole.exists():
        warn(f"there is no {path.name}, so {whole.name} is read")
        return whole
    return path
