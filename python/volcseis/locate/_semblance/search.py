"""From prepared windows to estimates: scan the grid, climb its best peaks, judge the highest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from obspy import UTCDateTime
from scipy.signal.windows import tukey

from volcseis._checks import Floats, Mask, require_memory
from volcseis._inference import covariance as _uncertainty
from volcseis._inference.estimates import Estimate
from volcseis._inference.significance import LEVEL, delay_sizes
from volcseis._windows.schedule import Batch, Schedule, taking_part
from volcseis.earth.space import Space
from volcseis.kernels._runtime import core
from volcseis.kernels._semblance import make_scanner, scan_bytes
from volcseis.locate._semblance.alignment import Alignment
from volcseis.results.scene import FieldViews
from volcseis.signal import filters

# The highest node need not be on the highest peak, whose top may fall between nodes.
CANDIDATES = 32
_BATCH_SAMPLES = 2**22
_BYTES_PER_SAMPLE = 120
_MOST_OUT_OF_STEP = 0.25


@dataclass(frozen=True)
class Stacking:
    rate: float
    band: filters.Band
    normalize: str
    least: int
    speed_error: float


def node_delays(space: Space, rate: float) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The nodes' delays after their first arrival, and each station's most for any source."""
    stations = len(space.stations)
    require_memory(
        scan_bytes(space.nodes, stations, 0, 0) + 64 * space.nodes,
        f"{space.description} with {stations} stations",
        "widen the spacing or shrink the search volume",
    )
    delays = space.times.moveouts(space.points, rate, space.threads)
    on_nodes = delays.max(axis=0).astype(np.int64)
    between_nodes = on_nodes + 2 * np.linalg.norm(space.spacing) / space.slowest * rate
    # No wave reaches a station later than it would by way of the station that it reached first.
    by_way_of_others = space.arrivals(space.stations)[0].max(axis=0) * rate
    reach = np.ceil(np.minimum(between_nodes, by_way_of_others)).astype(np.int64)
    return delays, np.maximum(reach, on_nodes)


class SemblanceSearch:
    """The scan of one run, set up once for all of its windows.

    Attributes:
        lead: Samples that a segment has before its window.
        samples: Samples in a segment.
        batch_size: Windows to pass to `locate` at a time.
        field: Of the best window so far.
    """

    def __init__(
        self,
        space: Space,
        names: Sequence[str],
        stacking: Stacking,
        windows: Schedule,
        delays: NDArray[np.int32],
        reach: NDArray[np.int64],
    ) -> None:
        self._space, self._names, self._stacking, self._windows = space, names, stacking, windows
        self._reach = reach
        self._window = round(windows.length * stacking.rate / 1e9)
        # Spectral normalisation needs tapered ends, which are then thrown away.
        self._guard = 0
        if stacking.normalize in ("spectral", "whiten"):
            self._guard = math.ceil(stacking.rate / filters.whitening_width(stacking.band))
        self.lead = self._guard + core.LEAD
        self.samples = self.lead + self._window + int(reach.max()) + core.TRAIL + self._guard
        size = len(names) * self.samples
        self.batch_size = int(np.clip(_BATCH_SAMPLES // size, 1, core.LANES))
        require_memory(
            _BYTES_PER_SAMPLE * float(size),
            f"a window of {windows.length / 1e9:,.0f} s at {len(names)} stations",
            "give a shorter window",
        )
        self._scanner = make_scanner(delays, self._window, space.threads)
        self._sizes: dict[bytes, Floats] = {}
        self._best = (False, -math.inf)
        self.field: FieldViews | None = None

    def locate(self, batch: Batch) -> list[Estimate]:
        segments, live = self._normalized(batch)
        space = self._space
        usable = np.flatnonzero(live.sum(axis=1) >= self._stacking.least)
        found: dict[int, Estimate] = {}
        if len(usable):
            segments = segments[usable]
            nodes = self._scanner.local_maxima(
                segments[:, :, core.LEAD :], space.grid, CANDIDATES, space.threads
            )
            summits, values, aligned = core.refine_semblance(
                segments,
                np.where(nodes[..., None] < 0, np.nan, space.points[nodes]),
                space.times,
                space.compiled,
                self._window,
                self._stacking.rate,
                self._stacking.normalize != "none",
                space.spacing.max() / 2,
                space.threads,
            )
            for lane, row in enumerate(usable.tolist()):
                index = batch.indices[row]
                found[row] = self._judge(
                    index, summits[lane], values[lane], aligned[lane], segments[lane]
                )
            self._keep_best_field(list(found.values()))
        return [
            found[row] if row in found else self._estimate(index, live[row])
            for row, index in enumerate(batch.indices)
        ]

    def _normalized(self, batch: Batch) -> tuple[NDArray[np.float32], Mask]:
        """The segments as the core takes them, and which stations take part in each."""
        position = np.arange(self.samples) - self.lead
        needed = (position >= 0) & (position < self._window + self._reach[:, None])
        counted = batch.valid & needed
        count = counted.sum(axis=-1, keepdims=True).clip(1)
        live = taking_part(counted.sum(axis=-1) / needed.sum(axis=-1), self._stacking.least)

        data = batch.data - np.sum(batch.data * counted, axis=-1, keepdims=True) / count
        data *= batch.valid & live[..., None]
        data /= np.abs(data).max(axis=(1, 2), keepdims=True).clip(1e-300)
        if self._guard:
            data = filters.equalize(
                data * tukey(self.samples, 2 * self._guard / self.samples),
                self._stacking.band,
                self._stacking.rate,
                flat=self._stacking.normalize == "whiten",
            )
            data *= batch.valid
        power = np.sum(data**2 * counted, axis=-1, keepdims=True) / count
        live &= power[..., 0] > 0
        if self._stacking.normalize == "none":
            power = power.max(axis=1, keepdims=True)
        data /= np.sqrt(np.where(power > 0, power, 1))
        data[~live] = np.nan
        kept = data[..., self._guard : self.samples - self._guard]
        return kept.clip(-1e12, 1e12).astype(np.float32), live

    def _judge(
        self,
        index: int,
        summits: Floats,
        values: Floats,
        aligned: NDArray[np.float32],
        segment: NDArray[np.float32],
    ) -> Estimate:
        space = self._space
        live = aligned[0].any(axis=1)
        if live.sum() < self._stacking.least:
            return self._estimate(index, live)
        order = np.argsort(-values, kind="stable")[: np.count_nonzero(values >= 0)]
        point, semblance = summits[order[0]], float(min(values[order[0]], 1))
        windows, slopes = aligned[:, live].astype(np.float64)
        alignment = Alignment(windows, slopes, self._stacking.rate, int(self._reach.max()))
        p_value = float(alignment.null().p_value(semblance, self._delay_sizes(live)))
        flags = space.boundary_flags(point)

        covariance, model_share = _uncertainty.anywhere(point, space.volume), 0.0
        if p_value <= LEVEL:
            times, gradients = (part[0, live] for part in space.arrivals(point))
            covariance, model_share = _uncertainty.location_covariance(
                alignment.delay_fit(),
                times,
                gradients,
                space.volume,
                peaks=summits[order],
                shortfalls=alignment.stations * (semblance - values[order]).clip(0) / 2,
                speed_error=self._stacking.speed_error,
            )
            # What reaches every station at once came by wire, not through the ground.
            at_once = self._unshifted_semblance(segment[live]) > semblance + 1e-4
            if at_once or alignment.out_of_step().mean() >= _MOST_OUT_OF_STEP:
                flags.add("poor_fit")
        if p_value > LEVEL or _uncertainty.is_unconstrained(covariance, space.volume):
            flags.add("unconstrained")
        return replace(
            self._estimate(index, live),
            point=point.copy(),
            covariance=covariance,
            model_share=model_share,
            fit=semblance,
            p_value=p_value,
            flags=frozenset(flags),
        )

    def _unshifted_semblance(self, segment: NDArray[np.float32]) -> float:
        rows = segment[:, core.LEAD : core.LEAD + self._window].astype(np.float64)
        rows -= rows.mean(axis=1, keepdims=True)
        if self._stacking.normalize != "none":
            rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
        return float(np.sum(rows.sum(axis=0) ** 2) / (len(rows) * np.sum(rows**2) + 1e-300))

    def _estimate(self, index: int, live: Mask) -> Estimate:
        start = self._windows.start(index)
        used = {name for name, is_live in zip(self._names, live, strict=True) if is_live}
        return Estimate(
            start=start,
            end=start + self._windows.length,
            stations=int(live.sum()),
            left_out=tuple(sorted(set(self._names) - used)),
        )

    def _delay_sizes(self, live: Mask) -> Floats:
        key = live.tobytes()
        if key not in self._sizes:
            self._sizes[key] = delay_sizes(self._space.lattice_times[..., live])
        return self._sizes[key]

    def _keep_best_field(self, lanes: Sequence[Estimate]) -> None:
        merits = [
            (not estimate.flags - {"edge", "surface"}, np.nan_to_num(estimate.fit, nan=-math.inf))
            for estimate in lanes
        ]
        if max(merits) > self._best:
            self._best = max(merits)
            lane = merits.index(self._best)
            views = self._space.views(self._scanner.field(lane))
            self.field = FieldViews("Semblance", UTCDateTime(ns=lanes[lane].start), views)
