"""A tremor locator, set up once for a job and then run on any span."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

from obspy import UTCDateTime

from volcseis._channels import ChannelId
from volcseis._errors import InputError, ScarceDataError, counted, keeping_warnings, listing, warn
from volcseis._methods import method_of
from volcseis._spans import Span
from volcseis._times import SECOND
from volcseis.earth.space import least_stations
from volcseis.earth.stations import Station, Stations
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.choice import are_leftovers
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext
from volcseis.pipeline.jobs.needs import Channels
from volcseis.pipeline.jobs.settings import method_options
from volcseis.pipeline.schema import FUNCTIONS
from volcseis.results.locations import Location
from volcseis.signal import health
from volcseis.signal.gridding import Piece
from volcseis.signal.response import inventory_of

_WIDEST_DEFAULT_KM = 100


class ConfiguredLocator:
    """The search volume is fixed by the stations that are asked for, whichever of them have data.

    Otherwise a station's outage would move the grid, and the rows would depend on the chunks.

    Attributes:
        channels: Those that it reads.
        window: Seconds, if the job gives one.
        step: The same, from one window to the next.
        margin: Nanoseconds that it reads after a window.
        history: The same before it, which is more, since the health check looks back.
        least_stations: How many it needs for a location.
    """

    def __init__(self, keys: JobKeys, volcano: Volcano, data_channels: str | None) -> None:
        self._name, self._function = keys.name, FUNCTIONS[keys.kind]
        method, written = method_of(self._function), method_options(keys)
        del written["on"]
        patterns = written.get("channels")
        matching = _matching_stations(volcano.stations, data_channels, patterns)
        self._stations = [matching[index] for index in volcano._inside(matching)] or matching
        self._volcano = volcano._with_volume(self._stations)
        size = self._volcano._volume(self._stations).size[:2].max() / 2
        if volcano.radius is None and size > _WIDEST_DEFAULT_KM:
            raise InputError(
                f"the stations span {size:,.0f} km; name the volcano's under [data] channels, or "
                "give a center and a radius"
            )
        options = {name: method.parameters[name].parsed(value) for name, value in written.items()}
        # This checks the options, and reads any files that they name, once for all chunks.
        checked = method.arguments(None, self._volcano, **options)
        self._options = options = {
            n: checked[n] for n in checked if method.parameters[n].is_keyword
        }
        if options.get("remove") in ("sensitivity", "response"):
            inventory_of(volcano.stations)
        self.channels = Channels.matching(patterns, self._stations, volcano.stations)
        self.window, self.step = options["window"], options.get("step")
        self.least_stations = least_stations(volcano, options.get("surface", False))
        # Its warnings come again with the data, and are stored then.
        with keeping_warnings():
            margin_s = method.task(None, self._volcano, **options).margin_s(self._stations)
        # Resampling a channel and finding its gaps need some more data, and most if it is slow.
        self.margin = round((1.25 * margin_s + 10) * SECOND)
        self.history = self.margin + health.HISTORY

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
        return span[0] - self.history, span[1] + self.margin

    def locate(
        self, context: ChunkContext, extents: Sequence[Extent], span: Span, **windows: Any
    ) -> Sequence[Location]:
        """Locate a span's windows with the extents' channels. `windows` overrides the job's."""
        channels = [
            Extent(name, *self.widened(span), min(extent.rate for extent in own))
            for name, own in sorted(by_channel(extents).items())
        ]
        if not channels or (
            not self.channels.patterns
            and are_leftovers(extents, context.channels(), self._volcano.stations, verticals=True)
        ):
            return ()
        data = _UnbrokenChannels(context.source.waveforms(extents), channels)
        start, end = (UTCDateTime(ns=time) for time in span)
        own = windows | {"start": start, "end": end, "threads": context.threads or None}
        own["progress"] = lambda done, total: context.check_stop()
        options = {name: own.get(name, value) for name, value in self._options.items()}
        try:
            found: Sequence[Location] = self._function(data, self._volcano, **options)
        except ScarceDataError as error:
            warn(f"[{self._name}] some data is not located: {error}")
            return ()
        return found


class _UnbrokenChannels(Waveforms):
    """Waveforms that report each channel as lasting throughout.

    A locator starts its windows where its data starts. With this it starts them where the job says,
    and a gap is found only when the samples are read.
    """

    def __init__(self, data: Waveforms, channels: Sequence[Extent]) -> None:
        super().__init__(channels)
        self._data, self._channels = data, list(channels)
        self.extents = data.extents

    def select(self, channels: str | None, start: Any, end: Any) -> Any:
        return Waveforms(self._channels).select(channels, start, end)

    def fetch(self, ids: Sequence[str], rate: float, start: int, end: int) -> list[Piece]:
        return self._data.fetch(ids, rate, start, end)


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
