"""What the locators of delays, amplitudes and phases share: their data, search and result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from obspy import UTCDateTime

from volcseis._checks import Floats, Mask, Records, require_memory
from volcseis._errors import listing, warn
from volcseis._inference.estimates import Estimates
from volcseis._times import SECOND, TimeLike, labels
from volcseis._windows.schedule import Batch, Schedule, batches, checked_windows, schedule
from volcseis._windows.sensors import Sensor, choose_sensors
from volcseis.earth.space import Space
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import as_waveforms
from volcseis.kernels._runtime import core
from volcseis.results.locations import FLAGS, Locations
from volcseis.results.scene import FieldViews, Measured, Scene
from volcseis.signal.filters import Band
from volcseis.signal.preprocessing import Preprocessing

_BATCH_SAMPLES = 2**20
STATION_FIT = np.dtype(
    [
        ("point", float, 3),
        ("covariance", float, (3, 3)),
        *((name, float) for name in ("ceiling", "offset", "stretch", "variance")),
    ]
)


@dataclass(frozen=True)
class Span:
    """The options that choose the data and cut it into windows."""

    window: float | None
    step: float | None
    start: TimeLike | None
    end: TimeLike | None
    channels: str | None


class Recording:
    """The channels of a run, which are read a batch of windows at a time."""

    def __init__(
        self, waveforms: Any, volcano: Volcano, span: Span, band: Band, least: int
    ) -> None:
        self._window, self._step = checked_windows(span.window, span.step)
        self.source = as_waveforms(waveforms)
        self.extents, *self._span = self.source.select(span.channels, span.start, span.end)
        self.sensors: list[Sensor] = choose_sensors(
            self.extents, volcano.stations, band, least, verticals=span.channels is None
        )
        self._volcano, self.least = volcano, least

    @property
    def stations(self) -> tuple[Station, ...]:
        return tuple(sensor.station for sensor in self.sensors)

    def schedule(self, rate: float, moveout: float = 0) -> Schedule:
        start, end = self._span
        return schedule(
            self.sensors, self.least, (start, end), self._window, self._step, moveout, rate
        )

    def batch_size(self, samples: int) -> int:
        """How many windows of this length go together."""
        return int(np.clip(_BATCH_SAMPLES // (len(self.sensors) * samples), 1, 256))

    def batches(
        self, recipe: Preprocessing, windows: Schedule, threads: int, lead: int = 0, trail: int = 0
    ) -> Iterator[Batch]:
        """Each window with `lead` samples before it and `trail` after."""
        samples = lead + round(windows.length * recipe.final_rate / SECOND) + trail
        size = len(self.sensors) * samples
        require_memory(
            120 * size * recipe.rate / recipe.final_rate,
            f"a window of {windows.length / SECOND:,.0f} s at {len(self.sensors)} stations",
            "give a shorter window",
        )
        preparer = Preparer(recipe, self._volcano.stations, threads)
        count = self.batch_size(samples)
        return batches(
            self.source, self.sensors, preparer, windows, lead=lead, samples=samples, size=count
        )

    def settings(self, windows: Schedule) -> dict[str, Any]:
        return {
            "window": windows.length / SECOND,
            "step": windows.step / SECOND,
            "channels": ",".join(dict.fromkeys(sensor.id for sensor in self.sensors)),
        }


class StationSearch:
    """The source of a delay or a log amplitude at each station."""

    def __init__(self, space: Space, forward: core.Forward, rule: core.FitRule) -> None:
        require_memory(
            space.nodes * (100 + 6 * len(space.stations)),
            f"{space.description} with {len(space.stations)} stations",
            "widen the spacing or shrink the search volume",
        )
        space.require_nodes()
        self._core = core.StationSearch(forward, space.grid, rule, space.threads)

    def locate(
        self, values: Floats, errors: Floats, threads: int
    ) -> tuple[Records, Floats, Mask, Floats]:
        """For (windows, stations): the fits, residuals, dropped stations, and errors used."""
        numbers, residuals, dropped, errors = self._core.locate(values, errors, threads)
        return numbers.view(STATION_FIT)[:, 0], residuals, dropped.astype(bool), errors

    def field(self, values: Floats, errors: Floats) -> NDArray[np.float32]:
        return self._core.field(values, errors)


def name_inconsistent(
    names: Sequence[str], marked: Mask, significant: Mask, advice: str
) -> list[str]:
    """The marked stations of each window. It warns of those in most windows that have a source."""
    if often := list(compress(names, 2 * marked[significant].sum(axis=0) > significant.sum())):
        warn(
            f"left out {listing(often)} in most windows, as the other stations contradict it; "
            f"{advice}"
        )
    return [" ".join(sorted(set(compress(names, marks)))) for marks in marked.tolist()]


def best_row(estimates: Estimates) -> int | None:
    """The row that figures show: one that is constrained, with the smallest error."""
    flags = dict(zip(FLAGS, estimates.flags.T, strict=True))
    size = np.trace(estimates.covariances, axis1=1, axis2=2)
    best = int(np.lexsort((size, flags["poor_fit"], flags["unconstrained"], flags["failed"]))[0])
    return None if flags["failed"][best] else best


def distances(space: Space, points: Floats) -> Floats:
    """(points, stations) in a straight line."""
    return np.asarray(np.linalg.norm(points[:, None] - space.stations, axis=-1))


def finish(
    estimates: Estimates,
    space: Space,
    stations: Sequence[Station],
    *,
    settings: Mapping[str, Any],
    details: Mapping[str, Any],
    names: Sequence[str],
    measured: Mapping[str, NDArray[Any]],
    field: FieldViews | None,
) -> Locations:
    if np.isnan(estimates.points).all():
        warn("no window has data from enough stations")
    rows = estimates.rows(settings["method"], space, **details)
    result = Locations(rows, settings={**settings, **space.settings()})
    result._scene = Scene(space.volume, tuple(stations), field)
    columns = {**measured, "distance_km": distances(space, estimates.points)}
    result._measured = Measured([row.id for row in rows], estimates.starts, names, columns)
    return result


def misfit_views(
    name: str, space: Space, estimates: Estimates, row: int, values: NDArray[Any]
) -> FieldViews:
    east, north, depth = (-view for view in space.views(-values))
    start = estimates.starts[row]
    label = estimates.ids[row] if estimates.ids else labels([start])[0]
    return FieldViews(name, UTCDateTime(ns=start), (east, north, depth), True, label)
