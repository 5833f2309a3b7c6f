"""The jobs that locate tremor, in every window or in each episode."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import ChannelId
from volcseis._checks import positive
from volcseis._errors import InputError, ScarceDataError, keeping_warnings, listing, warn
from volcseis._spans import FAR, Span, merged
from volcseis._times import DAY, SECOND
from volcseis.earth.space import least_stations
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.io.results.site_factors import read_site_factors
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.episodes import Episodic
from volcseis.pipeline.jobs.job import (
    Entry,
    Found,
    Job,
    Reading,
    digest,
    station_settings,
    verticals,
)
from volcseis.pipeline.memo import Memo
from volcseis.pipeline.schema import FUNCTIONS, VolcanoKeys
from volcseis.results.episodes import Episode
from volcseis.results.locations import Location
from volcseis.signal.gridding import Piece

# Without a window, an episode is cut into equal parts of up to this.
_LONGEST_WINDOW_S = 1800
_WIDEST_DEFAULT_KM = 100
_FAST_HZ = 1e4


class _Presumed(Waveforms):
    """Data whose channels are taken to last throughout, so that no gap moves a window."""

    def __init__(self, data: Waveforms | None, channels: Sequence[Extent]) -> None:
        super().__init__(channels)
        self._data, self._channels = data, list(channels)
        self.extents = data.extents if data else self.extents
        self.asked: list[Span] = []

    def select(self, channels: str | None, start: Any, end: Any) -> Any:
        return Waveforms(self._channels).select(channels, start, end)

    def fetch(self, ids: Sequence[str], rate: float, start: int, end: int) -> list[Piece]:
        self.asked.append((start, end))
        return self._data.fetch(ids, rate, start, end) if self._data else []


class Locator(Job):
    table = "locations"

    def __init__(self, keys: JobKeys, channels: str | None, volcano: Volcano) -> None:
        super().__init__(keys, channels)
        self._volcano = volcano
        self._options = {
            name: value
            for name, value in keys.options.items()
            if name not in (*VolcanoKeys.model_fields, "on")
        }
        ground = keys.options["topography"]
        self.settings |= {
            **station_settings(volcano.stations, bool(keys.options.get("remove"))),
            "model": volcano.model._settings(),
            "topography": ground and [digest([ground]), keys.options["topography_crs"]],
            "cone": _listed(keys.options["cone"]),
            **{n: _listed(getattr(volcano, n)) for n in ("center", "radius", "depths", "spacing")},
        }


def _listed(values: Sequence[float] | None) -> list[float] | None:
    return None if values is None else list(values)


class TremorLocator(Locator):
    """The volume is fixed by the stations that are asked for, whichever of them have data."""

    def __init__(
        self, keys: JobKeys, channels: str | None, volcano: Volcano, network: Sequence[Station]
    ) -> None:
        super().__init__(keys, channels, volcano)
        self._network = network
        self._volcano = volcano._with_volume(network)
        size = self._volcano._volume(network).size[:2].max() / 2
        if volcano.radius is None and size > _WIDEST_DEFAULT_KM:
            raise InputError(
                f"the stations span {size:,.0f} km; name the volcano's under [data] channels, or "
                "give a center and a radius"
            )
        if self._options.get("site_factors"):
            self._options["site_factors"] = read_site_factors(self._options["site_factors"])
        self._window, self._step = self._options.pop("window"), self._options.pop("step")
        self._least = least_stations(volcano, self._options.get("surface", False))
        self._margin = self._rehearsed()

    def subscriptions(self) -> list[ChannelId]:
        return verticals(self._network, self._channels)

    def require(self, channels: set[str]) -> None:
        super().require(channels)
        placed = {
            ChannelId.parse(name).site
            for name in channels
            if self.wants(name) and self._volcano.stations.find(name)
        }
        if len(placed) < (least := self._least):
            raise InputError(
                f"at least {least} stations are needed, and {len(placed)} have data and "
                "coordinates: "
                f"the data has {listing(sorted(channels))}, and the stations are "
                f"{listing(one.name for one in self._network)}"
            )

    def _rehearsed(self) -> int:
        """Run on no data, to check every option. Returns how far it reads beyond a window."""
        start = max((one.start.ns for one in self._network if one.start), default=10**18)
        start = (start // DAY + 2) * DAY
        span = start, start + round(positive("window", self._window or 120) * SECOND)
        names = sorted({station.name for station in self._network})
        data = _Presumed(None, [Extent(name, -FAR, FAR, _FAST_HZ) for name in names])
        timeless = [replace(one, start=None, end=None) for one in self._network]
        volcano = self._volcano._with_stations({one.name: one for one in timeless}.values())
        options = self._options | {"channels": None, "window": self._window, "step": self._step}
        if options.get("site_factors"):
            options["site_factors"] = None  # they may be for channels, and these are stations
        with keeping_warnings():
            self._call(data, volcano, span, options, 0)
        beyond = [max(span[0] - low, high - span[1]) for low, high in data.asked if low > -FAR // 2]
        # A slow channel is read from further off.
        return round(1.25 * max(beyond, default=0)) + 10 * SECOND

    def _call(
        self,
        data: Waveforms,
        volcano: Volcano,
        span: Span,
        options: Mapping[str, Any],
        threads: int,
    ) -> Sequence[Location]:
        start, end = (UTCDateTime(ns=time) for time in span)
        found: Sequence[Location] = FUNCTIONS[self.kind](
            data, volcano, start=start, end=end, threads=threads or None, **options
        )
        return found

    def _locate(
        self, reading: Reading, extents: Sequence[Extent], span: Span, **windows: float | None
    ) -> Sequence[Location]:
        """With the channels of these extents, which have data in the span."""
        low, high = span[0] - self._margin, span[1] + self._margin
        channels = [
            Extent(name, low, high, min(extent.rate for extent in own))
            for name, own in sorted(by_channel(extents).items())
        ]
        if not channels:
            return ()
        data = _Presumed(reading.source.waveforms(extents), channels)
        options = self._options | windows | {"progress": lambda done, total: reading.check()}
        try:
            return self._call(data, self._volcano, span, options, reading.threads)
        except ScarceDataError as error:
            warn(f"[{self.name}] some data is not located: {error}")
            return ()

    def _around(self, reading: Reading, span: Span) -> list[Extent]:
        return reading.extents(self, (span[0] - self._margin, span[1] + self._margin))


class EveryWindow(TremorLocator):
    """Windows start at the multiples of the step since 1970."""

    def __init__(
        self, keys: JobKeys, channels: str | None, volcano: Volcano, network: Sequence[Station]
    ) -> None:
        if keys.options["window"] is None:
            raise InputError("give a window; or add [detect.tremor], and its episodes are located")
        if keys.options.get("episode"):
            raise InputError("episode needs the episodes of [detect.tremor]")
        super().__init__(keys, channels, volcano, network)
        self.settings["on"] = "all"
        self._length: int = round(self._window * SECOND)
        self._stride: int = round((self._step or self._window) * SECOND)
        self.before = self.memory = self._margin
        self.after = self.wait = self._length + self._margin

    def is_due(self, since: int, horizon: int) -> bool:
        return (horizon - self.after - 1) // self._stride > (since - self.after - 1) // self._stride

    def run(self, reading: Reading, span: Span) -> Found:
        extents = self._around(reading, (span[0], span[1] + self._length))
        entries = []
        for names, first, last in self._groups(extents, span):
            own = [extent for extent in extents if extent.id in names]
            rows = self._locate(
                reading, own, (first, last + self._length), window=self._window, step=self._step
            )
            for row in (
                row for row in rows if row.n_stations >= self._least or row.flags != {"failed"}
            ):
                time = first + round((row.time.ns - first) / self._stride) * self._stride
                entries.append(Entry.of(time, time + self._length, row))
        return Found(entries, reading.horizon - self.after)

    def _groups(self, extents: Sequence[Extent], span: Span) -> Iterator[tuple[set[str], int, int]]:
        """Each run of windows that have data from the same channels: its first start and last."""
        if not extents:
            return
        starts = np.arange(-(-span[0] // self._stride), -(-span[1] // self._stride)) * self._stride
        groups = by_channel(extents)
        present = np.zeros((len(starts), len(groups)), bool)
        for column, own in enumerate(groups.values()):
            for begin, end in merged((extent.start, extent.end) for extent in own):
                first, stop = np.searchsorted(starts, [begin - self._length + 1, end])
                present[first:stop, column] = True
        pairs = zip(present.tolist(), starts.tolist(), strict=True)
        for marks, run in groupby(pairs, lambda pair: pair[0]):
            times = [time for _, time in run]
            yield (
                {name for name, has in zip(groups, marks, strict=True) if has},
                times[0],
                times[-1],
            )


class EachEpisode(TremorLocator):
    """Windows start with the episode. One that goes on in a live run is located when it ends."""

    is_hasty = True

    def __init__(
        self,
        keys: JobKeys,
        channels: str | None,
        volcano: Volcano,
        network: Sequence[Station],
        finder: Episodic,
    ) -> None:
        super().__init__(keys, channels, volcano, network)
        self._finder = finder
        self.settings["on"] = "episodes"
        self.settings |= {f"episodes.{name}": value for name, value in finder.settings.items()}
        self.defaults |= {f"episodes.{name}": value for name, value in finder.defaults.items()}
        self.span = max(self.span[0], finder.span[0]), min(self.span[1], finder.span[1])
        self.before, self.after = finder.before, finder.after
        self.memory, self.step = finder.memory, finder.step
        self._located: Memo[Sequence[Location]] = Memo(64)

    def wants(self, channel: str) -> bool:
        return super().wants(channel) or self._finder.wants(channel)

    def run(self, reading: Reading, span: Span) -> Found:
        episodes, settled = self._finder.episodes(reading, span)
        entries = []
        for episode in episodes:
            start, end = episode.start.ns, episode.end.ns
            if reading.is_early and end > reading.horizon - self._finder.pause - self._margin:
                continue
            extents = self._around(reading, (start, end))
            there = {one.id for one in extents if one.end > start and one.start < end}
            own = [
                extent for extent in extents if extent.id in there and Job.wants(self, extent.id)
            ]
            rows = self._located.get(
                (start, end, *own), partial(self._episode, reading, own, episode)
            )
            entries += [
                Entry.of(start, end, replace(row, details={**row.details, "episode": episode.id}))
                for row in rows
            ]
        return Found(entries, settled)

    def _episode(
        self, reading: Reading, extents: Sequence[Extent], episode: Episode
    ) -> Sequence[Location]:
        window, step, duration = self._window, self._step, episode.duration_s
        if window is None or window > duration:
            window, step = duration // math.ceil(duration / _LONGEST_WINDOW_S), None
        span = episode.start.ns, episode.end.ns
        return self._locate(reading, extents, span, window=window, step=step)
