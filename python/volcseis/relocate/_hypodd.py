"""A run that a hypoDD.inp describes, in the layout of version 1 or 2."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from volcseis._checks import PathLike, instance
from volcseis._errors import InputError, warn
from volcseis._files import read_text, reading
from volcseis.earth.model import VelocityModel
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.hypodd_tables import read_origins, read_station_file
from volcseis.relocate._double_difference import double_difference
from volcseis.relocate._stages import Stage
from volcseis.results.locations import Locations
from volcseis.results.picks import PICK, Picks

_OUTPUTS = 5


def hypodd(
    path: PathLike,
    volcano: Volcano | None = None,
    *,
    bootstrap: int = 100,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Run `double_difference` with the files, weights and model of a hypoDD.inp.

    Every cluster is relocated, and the output files that it names are not written.

    Args:
        path: The control file. The names in it count from its folder.
        volcano: In place of its stations and model, as for topography or gradients. The other
            arguments are those of `double_difference`.
    """
    with reading(path) as file:
        control = _Control(file)
    if volcano is None:
        with reading(control.stations, "stations") as file:
            volcano = Volcano(read_station_file(read_text(file)), control.model())
    with reading(control.events) as file:
        events = Picks._joined([Picks(read_origins(read_text(file)), np.empty(0, PICK))])
    return double_difference(
        events.select(control.ids) if control.ids else events,
        instance("the second argument", volcano, Volcano),
        catalog=control.catalog,
        correlation=control.correlation,
        stages=control.stages,
        min_links=control.min_links,
        max_distance=control.max_distance,
        bootstrap=bootstrap,
        threads=threads,
        seed=seed,
        progress=progress,
    )


class _Control:
    def __init__(self, file: Path) -> None:
        lines = [
            (number, line.strip())
            for number, line in enumerate(read_text(file).splitlines(), 1)
            if not line.lstrip().startswith("*")
        ]
        is_second = bool(lines) and lines[0][1].startswith("hypoDD_2")
        self._lines: Iterator[tuple[int, str]] = iter(lines[is_second:])
        names = [next(self._lines, (0, ""))[1] for _ in range(4 + _OUTPUTS)]
        types, phases, self.max_distance = self._numbers("IDAT IPHA DIST")[:3]
        if types not in (1, 2, 3) or phases not in (1, 2, 3):
            raise InputError(f"IDAT and IPHA must be 1, 2 or 3, not {types:g} and {phases:g}")
        correlation, catalog, *limits = self._numbers("OBSCC OBSCT")
        self.min_links = max(1, int(correlation * (types != 2) + catalog * (types != 1)))
        start, *_, sets = self._numbers(
            "ISTART ISOLV IAQ NSET" if is_second else "ISTART ISOLV NSET"
        )[: 3 + is_second]
        self.stages = [self._stage(phases) for _ in range(int(sets))]
        if start == 1:
            warn("ISTART = 1 is not followed: the events start from their own hypocentres")
        if any(limit > 0 for limit in limits):
            warn("the limits on a pair's distance to stations, and on its gap, are not applied")

        self._layout = self._numbers("IMOD")[0] if is_second else 0
        self.ids: list[str] = []
        if self._layout == 0:
            count, ratio = self._numbers("NLAY RATIO")[:2]
            self._layers = [self._numbers(name)[: int(count)] for name in ("TOP", "VEL")]
            self._layers.append([ratio] * int(min(count, 1e4)))
        elif self._layout == 1:
            self._layers = [self._numbers(name) for name in ("TOP", "VEL", "RATIO")]
            self._layers = [row[:-1] if row[-1] == -9 else row for row in self._layers]
        if self._layout in (0, 1):
            self.ids = [name for _, line in self._lines for name in line.split()][1:]

        self.correlation = file.parent / (names[0] or "dt.cc") if types != 2 else None
        self.catalog = file.parent / (names[1] or "dt.ct") if types != 1 else None
        self.events = _present(file.parent / (names[2] or "event.dat"))
        self.stations = _present(file.parent / (names[3] or "station.dat"))

    def _numbers(self, names: str) -> list[float]:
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
        """-9 turns a weight or a cut off."""
        row = self._numbers("NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP")
        options = {"damping": row[9] if row[9] > 0 else None}
        for name, (p, s, cut, apart) in (("correlation", row[1:5]), ("catalog", row[5:9])):
            options[f"{name}_p"] = max(p, 0) * (phases != 2)
            options[f"{name}_s"] = max(s, 0) * (phases != 1)
            options[f"{name}_cut"] = cut if cut > 0 else None
            options[f"{name}_separation"] = apart if apart > 0 else None
        return Stage(iterations=int(row[0]), **options)  # type: ignore[arg-type]

    def model(self) -> VelocityModel:
        if self._layout not in (0, 1):
            raise InputError(
                f"IMOD is {self._layout:g}, and only the layers of 0 and 1 are read; give the "
                "stations and a model yourself"
            )
        tops, speeds, ratios = self._layers
        if not len(tops) == len(speeds) == len(ratios) or min(ratios) <= 1:
            raise InputError("the model needs a top, a speed and a Vp/Vs over 1 for each layer")
        return VelocityModel(tops, speeds, np.divide(speeds, ratios))


def _present(path: Path) -> Path:
    """A .sel is ph2dt's selection from the .dat, which serves as well."""
    whole = path.with_suffix(".dat")
    if path.suffix == ".sel" and not path.exists() and whole.exists():
        warn(f"there is no {path.name}, so {whole.name} is read")
        return whole
    return path
