"""The control file of hypoDD, in the layout of its version 1 or 2.

Names in capitals, such as IDAT, are those of hypoDD's manual.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from volcseis._checks import PathLike
from volcseis._errors import InputError, warn
from volcseis._files import read_text, reading
from volcseis.earth.model import VelocityModel
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.hypodd_tables import read_origins, read_station_file
from volcseis.relocate._double_difference.stages import Stage
from volcseis.results.picks import PICK, Picks

# The file begins with the names of four input files and five output files.
_FILE_NAMES = 9
# IDAT says which times to use, and IPHA which phases. In both, 3 means the two together.
_CORRELATION_ONLY, _CATALOG_ONLY = 1, 2
_P_ONLY, _S_ONLY = 1, 2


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
        if types not in (1, 2, 3) or phases not in (1, 2, 3):
            raise InputError(f"IDAT and IPHA must be 1, 2 or 3, not {types:g} and {phases:g}")
        use_correlation, use_catalog = types != _CATALOG_ONLY, types != _CORRELATION_ONLY
        n_correlation, n_catalog, *limits = self._numbers("OBSCC OBSCT")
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
        if self._model_kind == 0:
            count, ratio = self._numbers("NLAY RATIO")[:2]
            self._layers = [self._numbers(name)[: int(count)] for name in ("TOP", "VEL")]
            self._layers.append([ratio] * int(min(count, 1e4)))
        elif self._model_kind == 1:
            self._layers = [self._numbers(name) for name in ("TOP", "VEL", "RATIO")]
            self._layers = [row[:-1] if row[-1] == -9 else row for row in self._layers]
        if self._model_kind in (0, 1):
            # The first number is the cluster to relocate, and the rest are the events' ids.
            self._ids = [name for _, line in self._lines for name in line.split()][1:]

        self.correlation = file.parent / (names[0] or "dt.cc") if use_correlation else None
        self.catalog = file.parent / (names[1] or "dt.ct") if use_catalog else None
        self._events = _existing(file.parent / (names[2] or "event.dat"))
        self._stations = _existing(file.parent / (names[3] or "station.dat"))

    def read_volcano(self) -> Volcano:
        with reading(self._stations, "stations") as file:
            return Volcano(read_station_file(read_text(file)), self._model())

    def read_events(self) -> Picks:
        with reading(self._events) as file:
            events = Picks._joined([Picks(read_origins(read_text(file)), np.empty(0, PICK))])
        return events.select(self._ids) if self._ids else events

    def _numbers(self, names: str) -> list[float]:
        """The next line that is not blank, which must have a number for each of these names."""
        number, line = next((entry for entry in self._lines if entry[1]), (0, ""))
        if not number:
            raise InputError(f"it ends before {names}, so it is no hypoDD.inp")
        try:
            values = [float(cell) for cell in line.replace(",", " ").split()]
        except ValueError:
            values = []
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
        return Stage(iterations=int(row[0]), **options)  # type: ignore[arg-type]

    def _model(self) -> VelocityModel:
        if self._model_kind not in (0, 1):
            raise InputError(
                f"IMOD is {self._model_kind:g}, and only the layers of 0 and 1 are read; give the "
                "stations and a model yourself"
            )
        tops, speeds, ratios = self._layers
        if not len(tops) == len(speeds) == len(ratios) or min(ratios) <= 1:
            raise InputError("the model needs a top, a speed and a Vp/Vs over 1 for each layer")
        return VelocityModel(tops, speeds, np.divide(speeds, ratios))


def _existing(path: Path) -> Path:
    """The file, or the .dat in place of a missing .sel, which is ph2dt's selection from it."""
    whole = path.with_suffix(".dat")
    if path.suffix == ".sel" and not path.exists() and whole.exists():
        warn(f"there is no {path.name}, so {whole.name} is read")
        return whole
    return path
