"""A tremor locator, set up once for a job and then run on any span."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from obspy import UTCDateTime

from volcseis._channels import ChannelId
from volcseis._checks import positive
from volcseis._errors import InputError, ScarceDataError, counted, keeping_warnings, listing, warn
from volcseis._spans import FAR, Span
from volcseis._times import DAY, SECOND
from volcseis.earth.space import least_stations
from volcseis.earth.stations import Station, Stations
from volcseis.earth.volcano import Volcano
from volcseis.io.results.site_factors import read_site_factors
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext
from volcseis.pipeline.jobs.needs import Channels
from volcseis.pipeline.jobs.settings import method_options
from volcseis.pipeline.schema import FUNCTIONS
from volcseis.results.locations import Location
from volcseis.signal.gridding import Piece

_WIDEST_DEFAULT_KM = 100


class Locator:
    """The search volume is fixed by the stations that are asked for, whichever of them have data.

    Otherwise a station's outage would move the grid, and the rows would depend on the chunks.

    Attributes:
        channels: Those that it reads.
        window: Seconds, if the job gives one.
        step: The same, from one window to the next.
        margin: Nanoseconds that it reads on either side of a window.
        least_stations: How many it needs for a location.
    """

    def __init__(self, keys: JobKeys, volcano: Volcano, data_channels: str | None) -> None:
        self._name, self._function = keys.name, FUNCTIONS[keys.kind]
        self._options = options = method_options(keys)
        del options["on"]
        self._stations = _matching_stations(volcano.stations, data_channels, options["channels"])
        self._volcano = volcano._with_volume(self._stations)
        size = self._volcano._volume(self._stations).size[:2].max() / 2
        if volcano.radius is None and size > _WIDEST_DEFAULT_KM:
            raise InputError(
                f"the stations span {size:,.0f} km; name the volcano's under [data] channels, or "
                "give a center and a radius"
            )
        if options.get("site_factors"):
            options["site_factors"] = read_site_factors(options["site_factors"])
        self.channels = Channels.matching(options["channels"], self._stations)
        self.window, self.step = options["window"], options["step"]
        self.least_stations = least_stations(volcano, options.get("surface", False))
        self.margin = self._rehearsed()

    def _rehearsed(self) -> int:
        """Run on no data, to check every option. Returns how far it reads beyond a window."""
        start = max((one.start.ns for one in self._stations if one.start), default=10**18)
        start = (start // DAY + 2) * DAY
        span = start, start + round(positive("window", self.window or 120) * SECOND)
        names = sorted({station.name for station in self._stations})
        data = _UnbrokenChannels(None, [Extent(name, -FAR, FAR, 1e4) for name in names])
        timeless = [replace(one, start=None, end=None) for one in self._stations]
        volcano = self._volcano._with_stations({one.name: one for one in timeless}.values())
        options = self._options | {"channels": None}
        if options.get("site_factors"):
            options["site_factors"] = None  # they may be for channels, and these are stations
        with keeping_warnings():
            self._call(data, volcano, span, options)
        beyond = [max(span[0] - low, high - span[1]) for low, high in data.asked if low > -FAR // 2]
        # A slow channel is read from further off.
        return round(1.25 * max(beyond, default=0)) + 10 * SECOND

    def check_channels(self, channels: set[str], readable: set[str]) -> None:
        """Refuse an archive in which too few of the channels that the job reads have a station."""
        find = self._volcano.stations.find
        count = len({ChannelId.parse(name).site for name in readable if find(name)})
        if count < self.least_stations:
            raise InputError(
                f"at least {self.least_stations} stations are needed, and there are data and "
                f"coordinates for {counted(count, 'station')}: the data has "
                f"{listing(sorted(channels))}, and the list of stations has "
                f"{listing(one.name for one in self._stations)}"
            )

    def widened(self, span: Span) -> Span:
        """What it reads to locate the windows of a span."""
        return span[0] - self.margin, span[1] + self.margin

    def locate(
        self, context: ChunkContext, extents: Sequence[Extent], span: Span, **windows: float | None
    ) -> Sequence[Location]:
        """Locate a span's windows with the extents' channels. `windows` overrides the job's."""
        channels = [
            Extent(name, *self.widened(span), min(extent.rate for extent in own))
            for name, own in sorted(by_channel(extents).items())
        ]
        if not channels:
            return ()
        data = _UnbrokenChannels(context.source.waveforms(extents), channels)
        options = self._options | windows | {"threads": context.threads or None}
        options["progress"] = lambda done, total: context.check_stop()
        try:
            return self._call(data, self._volcano, span, options)
        except ScarceDataError as error:
            warn(f"[{self._name}] some data is not located: {error}")
            return ()

    def _call(
        self, data: Waveforms, volcano: Volcano, span: Span, options: Mapping[str, Any]
    ) -> Sequence[Location]:
        start, end = (UTCDateTime(ns=time) for time in span)
        found: Sequence[Location] = self._function(data, volcano, start=start, end=end, **options)
        return found


class _UnbrokenChannels(Waveforms):
    """Waveforms that report each channel as lasting throughout.

    A locator starts its windows where its data starts. With this it starts them where the job says,
    and a gap is found only when the samples are read.
    """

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


def _matching_stations(stations: Stations, *patterns: str | None) -> list[Station]:
    """The stations that fit each list of channel patterns. A bare channel code fits them all."""
    found = list(stations)
    for text in filter(None, patterns):
        parts = [part.strip().upper().split(".") for part in text.split(",")]
        if all(len(part) > 1 for part in parts):
            found = [one for one in found if any(_fits(one, *part[:2]) for part in parts)]
        if not found:
            known = listing(one.name for one in stations)
            raise InputError(f"no station fits the channels {text}; the list has {known}")
    return found


def _fits(station: Station, network: str, code: str) -> bool:
    is_in_network = not station.network or fnmatchcase(station.network.upper(), network)
    return is_in_network and fnmatchcase(station.code.upper(), code)
