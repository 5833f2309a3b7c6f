"""The one loop over windows: from waveforms, through a locator, to rows with a status."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, Protocol

import numpy as np
from obspy import UTCDateTime

from volcseis._ahead import in_order, shared_out
from volcseis._channels import ChannelId
from volcseis._checks import Mask
from volcseis._errors import listing, warn
from volcseis._inference.estimates import Estimates, assess
from volcseis._progress import counting
from volcseis._times import SECOND, labels
from volcseis._windows.allowance import ModelError
from volcseis._windows.fits import Allowance, Fits, joined
from volcseis._windows.locator import Locator, Outcome, Setup
from volcseis._windows.recording import Recording, Tabulated
from volcseis._windows.request import Request, Windowing
from volcseis._windows.schedule import check_lengths
from volcseis.earth.space import Space, least_stations
from volcseis.earth.stations import Station
from volcseis.results.locations import Locations, precision_columns
from volcseis.results.scene import FieldViews, Measured, Scene

__all__ = ["Driver", "Request", "Task", "Windowing"]

# A job without a window length has its options checked for one of this length.
_USUAL_WINDOW_S = 120.0
# A table's row is far smaller than a window of waveforms, so more of them go together.
_TABLE_BATCHES = 8


class Task(Protocol):
    """A call of a tremor locator, with its options checked and no data read yet."""

    def locate(self) -> Locations:
        """Read the data, and locate every window."""

    def margin_s(self, stations: Sequence[Station]) -> float:
        """Seconds of data that `locate` would read before and after its windows, at the most.

        It needs no waveforms, and raises any error that the options would cause at these stations.
        """


@dataclass(frozen=True, eq=False)
class _Work:
    """The windows of a run, and a step that measures and fits each batch of them."""

    ids: Sequence[str]
    starts: Sequence[int]
    ends: Sequence[int]
    steps: Iterable[Callable[[], tuple[int, Fits, Allowance]]]
    settings: dict[str, Any]
    at_once: int = 1


@dataclass(frozen=True, eq=False)
class Driver:
    """Runs a locator on the data of a request. It is the `Task` of every single method."""

    locator: Locator[Any]
    request: Request

    def locate(self) -> Locations:
        return self.locator.finish(*self.run())

    def run(self) -> tuple[Locations, Outcome]:
        """A row for each fit, and what those were made from."""
        locator = self.locator
        data = locator.open(self.request, self._least)
        space = self._space(data.stations)
        work = (
            self._windows(data, space) if isinstance(data, Recording) else self._rows(data, space)
        )
        parts = []
        with counting(self.request.progress, locator.name.capitalize(), len(work.ids)) as advance:
            for count, *part in in_order(work.steps, work.at_once):
                parts.append(part)
                advance(count)
        return self._result(data, work, *map(joined, zip(*parts, strict=True)))

    def margin_s(self, stations: Sequence[Station]) -> float:
        space, asked = self._space(stations), self.request.windowing
        cut, length_s = self.locator.cut(space), asked.window or _USUAL_WINDOW_S
        check_lengths(asked, self.locator.rate)
        cut.batch_size(round(length_s * SECOND), len(stations))
        self._prepare(stations, space, [], length_s, space.threads)
        return cut.margin_s

    @property
    def _least(self) -> int:
        return least_stations(self.request.volcano, self.locator.surface)

    def _space(self, stations: Sequence[Station]) -> Space:
        locator, request = self.locator, self.request
        return Space(
            request.volcano,
            stations,
            locator.phase,
            locator.resolution_s,
            request.core_threads,
            surface=locator.surface,
        )

    def _prepare(
        self,
        stations: Sequence[Station],
        space: Space,
        starts: Sequence[int],
        length_s: float,
        threads: int,
    ) -> None:
        volcano, stated = self.request.volcano, self.request.model_error
        size = self.locator.default_model_error(volcano) if stated is None else stated
        self.locator.prepare(
            Setup(volcano, tuple(stations), space, self._least, starts, length_s, threads, size)
        )

    def _windows(self, recording: Recording, space: Space) -> _Work:
        locator = self.locator
        cut = locator.cut(space)
        windows = recording.schedule(locator.rate, cut.moveout_s)
        size = cut.batch_size(windows.length, len(recording.sensors))
        at_once, threads = 1, space.threads
        # A window that fills a batch by itself is large, and only the main thread hears Ctrl-C.
        if locator.is_concurrent and size > 1:
            at_once, threads = shared_out(threads, windows.count / size)
        starts = windows.starts
        self._prepare(recording.stations, space, starts, windows.length / SECOND, threads)
        steps = (
            partial(self._step, batch.indices, partial(locator.measure, batch))
            for batch in recording.batches(windows, cut)
        )
        settings = recording.settings(windows)
        return _Work(labels(starts), starts, windows.ends, steps, settings, at_once)

    def _rows(self, data: Tabulated, space: Space) -> _Work:
        table, size = data.table, _TABLE_BATCHES * self.locator.cut(space).most_windows
        self._prepare(data.stations, space, table.starts, 0, space.threads)
        every = range(len(table.ids))
        steps = (
            partial(self._step, rows, partial(self.locator.tabulated, data, rows))
            for rows in (every[first : first + size] for first in every[::size])
        )
        return _Work(table.ids, table.starts, table.ends, steps, {})

    def _step(self, windows: range, measure: Callable[[], Any]) -> tuple[int, Fits, Allowance]:
        locator, measured = self.locator, measure()
        fits = locator.fit(measured)
        allowance = ModelError(locator, self.request.model_error is not None).allowance(fits)
        if (rows := allowance.moved).any():
            points = np.where(rows[:, None], allowance.refit.points, fits.points)
            fits = locator.moved(replace(fits, points=points), measured, allowance.refit, rows)
        return len(windows), fits, allowance

    def _result(
        self, data: Recording | Tabulated, work: _Work, fits: Fits, allowance: Allowance
    ) -> tuple[Locations, Outcome]:
        locator, space = self.locator, self.locator.setup.space
        sites = [ChannelId.parse(name).site for name in data.names]
        significant = fits.p_values <= locator.level
        placed = significant & ~allowance.skipped
        errors = allowance.covariances, fits.covariances
        covariances, flags = assess(space, fits.points, errors, placed, fits.poor)
        precisions = np.where(significant[:, None, None], fits.covariances, covariances)
        windows = range(len(work.ids)) if fits.windows is None else fits.windows.tolist()
        estimates = Estimates(
            ids=_numbered([work.ids[index] for index in windows]),
            starts=[work.starts[index] for index in windows],
            ends=[work.ends[index] for index in windows],
            stations=fits.used.sum(axis=1).tolist(),
            left_out=_left_out(sites, fits.used),
            points=fits.points,
            covariances=covariances,
            fits=fits.fit,
            p_values=fits.p_values,
            flags=flags,
        )
        columns: dict[str, Any] = dict(fits.columns)
        if fits.inconsistent is not None:
            columns["inconsistent_stations"] = _named(sites, fits.inconsistent)
            _warn_of_inconsistent(sites, fits.inconsistent[significant], locator.advice)
        columns |= precision_columns(precisions, allowance.sizes)
        if len(windows) and np.isnan(fits.points).all():
            warn(f"no window has data from {self._least} stations for at least half of its length")

        settings = {
            "method": locator.name,
            **work.settings,
            **space.settings(),
            **locator.settings(),
            "model_error": locator.setup.model_error,
        }
        result = Locations(estimates.rows(locator.name, space, **columns), settings=settings)
        result._scene = Scene(space.volume, data.stations, self._field(fits, estimates))
        if fits.measured:
            distances = np.linalg.norm(fits.points[:, None] - space.stations, axis=-1)
            measured = {**fits.measured, "distance_km": distances}
            result._measured = Measured(estimates.ids, estimates.starts, data.names, measured)
        return result, Outcome(fits, allowance, estimates, precisions)

    def _field(self, fits: Fits, estimates: Estimates) -> FieldViews | None:
        row = estimates.best_row()
        if row is None or (field := self.locator.field(fits, row)) is None:
            return None
        time = UTCDateTime(ns=estimates.starts[field.row])
        return FieldViews(field.name, time, field.along, field.is_misfit, estimates.ids[field.row])


def _numbered(ids: list[str]) -> list[str]:
    """The second row of a window is ``id~2``."""
    if len(set(ids)) == len(ids):
        return ids
    seen: Counter[str] = Counter()
    names = []
    for name in ids:
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return names


def _named(sites: Sequence[str], marked: Mask) -> list[str]:
    """For each row, the sites that it marks."""
    texts = [""] * len(marked)
    for row in np.flatnonzero(marked.any(axis=1)).tolist():
        texts[row] = " ".join(sorted(set(compress(sites, marked[row]))))
    return texts


def _left_out(sites: Sequence[str], used: Mask) -> list[str]:
    """A station that moved has two columns, and is left out only if neither was used."""
    if len(set(sites)) == len(sites):
        return _named(sites, ~used)
    same_site = np.array(sites)[:, None] == np.array(sites)
    return _named(sites, ~(used @ same_site))


def _warn_of_inconsistent(sites: Sequence[str], inconsistent: Mask, advice: str) -> None:
    """`inconsistent` has a row for each window in which there is a source."""
    if often := list(compress(sites, 2 * inconsistent.sum(axis=0) > len(inconsistent))):
        warn(
            f"left out {listing(often)} in most windows, as the other stations contradict it; "
            f"{advice}"
        )
