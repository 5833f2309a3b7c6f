"""The job that matches templates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from obspy import UTCDateTime

from volcseis._channels import ChannelId, same_channel
from volcseis._errors import InputError, listing
from volcseis._options.volcano import VolcanoFiles
from volcseis._spans import Span, merged
from volcseis._times import HOUR, SECOND
from volcseis.detect._templates.cutting import cut_templates
from volcseis.detect._templates.matcher import Matcher
from volcseis.detect._templates.rule import Rule
from volcseis.earth.stations import Stations
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.waveforms.source import Extent, matches
from volcseis.io.waveforms.templates import read_templates
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobInputs, JobOutput, StoredRow
from volcseis.pipeline.jobs.needs import Cadence, Channels, Gives, Needs
from volcseis.pipeline.jobs.settings import station_settings
from volcseis.pipeline.sources.source import Archive
from volcseis.results.templates import Template, Templates
from volcseis.signal.gridding import reading_margin

# How far to scan beyond a span, in separations. Whether a peak is kept depends on its neighbours,
# and theirs on the next, so each of these is tried in turn until the span's peaks are all decided.
_OVERLAPS = (2, 8, 32, 128)


class TemplateJob(Job):
    """Gives the detections that `detect.templates` would find in the whole record."""

    gives = Gives("detections")

    def __init__(self, keys: JobKeys, inputs: JobInputs) -> None:
        stations = VolcanoFiles.among(keys.options).read_stations()
        super().__init__(keys, inputs.channels)
        rule = Rule(*(keys.options[field.name] for field in fields(Rule)))
        library = _library(keys.options, stations, inputs.archive)
        self._matcher = matcher = Matcher(library, rule, stations, 1)
        ids = sorted({name for template in library for name in template.ids})
        self.settings["templates"] = {template.name: list(template.ids) for template in library}
        self.settings["data.channels"] = [name for name in ids if _may_match(name, inputs.channels)]
        if not self.settings["data.channels"]:
            raise InputError(
                f"the channels {inputs.channels} leave out those of the templates, {listing(ids)}"
            )
        if any(template.remove for template in library):
            self.settings |= station_settings(stations, with_responses=True)

        margin = max(round(SECOND * reading_margin(one.rate, one.rate)) for one in matcher.scans)
        self._lookback = 2 * margin + max(scan.lookback for scan in matcher.scans)
        self._lookahead = wait = 2 * margin + max(scan.lookahead for scan in matcher.scans)
        self._uses_mad, cadence, separation = bool(rule.mad), Cadence(), matcher.separation
        if self._uses_mad:
            # The MAD is taken over whole hours, so detections settle only shortly after each hour.
            self._lookback += HOUR
            self._lookahead += 2 * HOUR
            cadence = Cadence(HOUR, [wait + count * separation for count in range(4)])
        self.needs = Needs(
            Channels.exactly(ids),
            before=self._lookback + _OVERLAPS[0] * separation,
            after=self._lookahead + _OVERLAPS[0] * separation,
            wait=wait,
            keep=self._lookback + _OVERLAPS[-1] * separation,
            cadence=cadence,
        )

    def check_channels(self, channels: set[str]) -> None:
        for template in self._matcher.templates:
            if not any(same_channel(name, channels) for name in template.ids):
                raise InputError(
                    f"template {template.name} shares no channel with the data: it has "
                    f"{listing(template.ids, 6)}, and the data has {listing(sorted(channels), 6)}"
                )

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        (start, end), matcher = span, self._matcher
        for count in _OVERLAPS:
            low, high = start - count * matcher.separation, end + count * matcher.separation
            extents = context.extents(self, (low - self._lookback, high + self._lookahead))
            known = context.horizon - self.needs.wait
            if self._uses_mad:
                known = _last_whole_hour(known, extents)
            if not extents:
                return JobOutput([], known)
            data = context.source.waveforms(extents)
            peaks = matcher.excerpt(data, (low, high), known, context.threads, context.check_stop)
            earlier = [time for time in peaks.need_earlier if start <= time < end]
            later = [time for time in peaks.need_later if start <= time < end]
            if not earlier and (not later or known <= high):
                break
        rows = [StoredRow.of(at, at + 1, row) for at, row in peaks.found if start <= at < end]
        # A peak's time can be a sample before its window's, so the last second is not settled.
        return JobOutput(rows, min([known - SECOND, *(later if known <= high else ())]))


def _last_whole_hour(known: int, extents: Sequence[Extent]) -> int:
    """The end of the last hour whose MAD is known. After an outage, that takes an hour of data."""
    whole = known // HOUR * HOUR
    spans = merged(((extent.start, extent.end) for extent in extents), HOUR)
    has_just_resumed = any(known - HOUR < begin < whole for begin, _ in spans)
    return whole - HOUR if has_just_resumed else whole


def _may_match(name: str, patterns: str | None) -> bool:
    """An id without a network or a channel code cannot be ruled out until the data is seen."""
    parts = ChannelId.parse(name)
    return matches(name, patterns) or not (parts.network and parts.channel)


def _library(
    options: Mapping[str, Any], stations: Stations | None, archive: Callable[[], Archive]
) -> Templates:
    """The templates of the job's files, and those that it cuts from the archive."""
    files, times, picks, length = (options[n] for n in ("template", "time", "picks", "length"))
    if not (files or times or picks):
        raise InputError("give template, or time or picks with length")
    if bool(times or picks) != (length is not None):
        raise InputError("length goes with time or picks, and they need it")
    processing = {name: options[name] for name in ("band", "rate", "remove", "motion", "channels")}
    library: list[Template] = []
    if files:
        library += read_templates(files, stations=stations, **processing)
    if length is not None:
        cut = partial(cut_templates, length=length, lead=options["lead"], stations=stations)
        given = read_picks(picks) if picks else None
        starts = [*(times or ()), *(given._picks["time"].tolist() if given else ())]
        reach = round((length + abs(options["lead"])) * SECOND) + HOUR
        with archive().for_task() as source:
            near = merged((time - reach, time + reach) for time in starts)
            if not (extents := [one for span in near for one in source.extents(span)]):
                raise InputError("the archive has no data where the templates are to be cut")
            moments = [UTCDateTime(ns=time) for time in times] if times else None
            library += cut(source.waveforms(extents), times=moments, picks=given, **processing)
    return Templates(library)
