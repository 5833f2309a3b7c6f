"""What every job is: a function of the data around a span, whatever the span."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from volcseis._channels import ChannelId
from volcseis._errors import InputError, listing
from volcseis._files import expanded, reading
from volcseis._spans import Span
from volcseis._times import SECOND
from volcseis.earth.stations import Stations
from volcseis.io.results.rows import json_value
from volcseis.io.waveforms.source import Extent, matches
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.schema import VolcanoKeys, job_keys
from volcseis.pipeline.sources.source import Source
from volcseis.results.table import ResultRow


class Entry(NamedTuple):
    """A result. It belongs to the chunk in which its `time` falls."""

    time: int
    until: int
    """The end of the event that it is about."""
    document: dict[str, Any]

    @classmethod
    def of(cls, time: int, until: int, row: ResultRow) -> "Entry":
        return cls(
            time, until, {name: json_value(value) for name, value in row._document().items()}
        )


class Found(NamedTuple):
    entries: list[Entry]
    settled: int
    """From here on, data after the horizon may change them."""


@dataclass(eq=False)
class Reading:
    """One task's view of the data.

    Attributes:
        horizon: The time from which more data may yet come.
        check: Raises an error if the run is to stop.
        is_early: Whether more data is about to come, so that what goes on need not be looked at.
        spans: What the job at work has asked for.
        shared: What one job of the task leaves for the next.
    """

    source: Source
    horizon: int
    threads: int
    check: Callable[[], None] = lambda: None
    is_early: bool = False
    spans: list[Span] = field(default_factory=list)
    shared: dict[Any, Any] = field(default_factory=dict)

    def extents(self, job: "Job", span: Span) -> list[Extent]:
        self.check()
        self.spans.append(span)
        return job.among(self.source.extents(span))


class Job:
    """One table of a configuration.

    Attributes:
        settings: All that its results depend on, as JSON holds it.
        defaults: What a setting stands for where an earlier release did not store it.
        before: Nanoseconds of data that it reads before a span, unless an event there needs more.
        after: The same after it.
        wait: The least that must follow a result before it is settled.
        memory: How long a live run keeps data for it, before what is settled.
        step: The new data for which a live run calls it.
    """

    table: ClassVar[str]
    is_hasty = False
    """Whether a live run gives its results before they are settled."""
    before = after = wait = memory = 0
    step = 5 * SECOND

    def __init__(self, keys: JobKeys, channels: str | None) -> None:
        self.name, self.kind, self.span = keys.name, keys.kind, keys.span
        self._channels = keys.options.get("channels")
        fields = job_keys(keys.kind).model_fields
        own = [name for name in keys.options if name not in VolcanoKeys.model_fields]
        self.settings = as_json({name: keys.options[name] for name in own})
        self.settings |= {"job": keys.kind, "data.channels": channels}
        self.defaults = as_json({n: fields[n].default for n in own if not fields[n].is_required()})

    def wants(self, channel: str) -> bool:
        return matches(channel, self._channels)

    def among(self, extents: Sequence[Extent]) -> list[Extent]:
        wanted = set(filter(self.wants, {extent.id for extent in extents}))
        return [extent for extent in extents if extent.id in wanted]

    def subscriptions(self) -> list[ChannelId]:
        """What to ask a server for, if the configuration names no channels."""
        raise NotImplementedError

    def require(self, channels: set[str]) -> None:
        """Refuse an archive whose channels are of no use."""
        if not any(map(self.wants, channels)):
            found = listing(sorted(channels))
            raise InputError(f"no channel matches {self._channels!r}; the data has {found}")

    def is_due(self, since: int, horizon: int) -> bool:
        return horizon - since >= self.step

    def run(self, reading: Reading, span: Span) -> Found:
        raise NotImplementedError


def as_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With each file as a digest of its contents, so that moving it changes nothing."""
    return dict(json.loads(json.dumps(settings, default=lambda path: digest([path]))))


def digest(paths: Iterable[Path]) -> str:
    summed = hashlib.sha256()
    for path in (file for pattern in paths for file in expanded(pattern)):
        with reading(path) as file, file.open("rb") as handle:
            summed.update(hashlib.file_digest(handle, "sha256").digest())
    return f"sha256:{summed.hexdigest()[:16]}"


def station_settings(stations: Stations | None, responses: bool) -> dict[str, Any]:
    """What a file of stations says, and not how: downloading it again changes nothing."""
    if stations is None:
        return {}
    rows = json.loads(stations.to_dataframe().to_json(orient="records"))
    settings: dict[str, Any] = {"stations": rows}
    if responses and stations.inventory:
        summed = hashlib.sha256()
        for channel in (one for net in stations.inventory for site in net for one in site):
            if response := channel.response:
                parts = [response.instrument_sensitivity, *response.response_stages]
                numbers = [[getattr(part, name, None) for name in _RESPONSE] for part in parts]
                summed.update(json.dumps([channel.dip, numbers], default=_pair).encode())
        settings["responses"] = f"sha256:{summed.hexdigest()[:16]}"
    return settings


_RESPONSE = ("value", "input_units", "stage_gain", "poles", "zeros", "numerator", "coefficients")


def _pair(number: complex) -> list[float]:
    return [float(number.real), float(number.imag)]


def verticals(stations: Iterable[Any], channels: str | None) -> list[ChannelId]:
    codes = [part.strip() for part in (channels or "??Z").split(",")]
    return [
        ChannelId.parse(code)
        if "." in code
        else ChannelId(station.network, station.code, None, code)
        for station in stations
        for code in codes
    ]
