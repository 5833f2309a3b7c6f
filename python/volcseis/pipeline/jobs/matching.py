"""The job that matches templates."""

from dataclasses import fields
from functools import partial
from typing import Any

from obspy import UTCDateTime

from volcseis._channels import ChannelId, same_channel
from volcseis._errors import InputError, listing
from volcseis._spans import Span, merged
from volcseis._times import HOUR, SECOND
from volcseis.detect._templates.cutting import cut_templates
from volcseis.detect._templates.matcher import Matcher
from volcseis.detect._templates.rule import Rule
from volcseis.earth.stations import Stations
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.waveforms.source import matches
from volcseis.io.waveforms.templates import read_templates
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import Entry, Found, Job, Reading, station_settings
from volcseis.results.templates import Template, Templates
from volcseis.signal.gridding import reading_margin

# Separations to scan beyond a span. More are tried while a chain of rival peaks leads out of them.
_OVERLAPS = (2, 8, 32, 128)


class Matching(Job):
    table = "detections"

    def __init__(
        self, keys: JobKeys, channels: str | None, stations: Stations | None, archive: Any
    ) -> None:
        """`archive` gives the source to cut templates from, if any are to be cut."""
        super().__init__(keys, channels)
        rule = Rule(*(keys.options[field.name] for field in fields(Rule)))
        library = _library(keys.options, stations, archive)
        self._matcher = matcher = Matcher(library, rule, stations, 1)
        self._ids = sorted({name for template in library for name in template.ids})
        self.settings["templates"] = {template.name: list(template.ids) for template in library}
        self.settings["data.channels"] = [name for name in self._ids if _may_match(name, channels)]
        if not self.settings["data.channels"]:
            raise InputError(
                f"the channels {channels} leave out those of the templates, {listing(self._ids)}"
            )
        if any(template.remove for template in library):
            self.settings |= station_settings(stations, True)

        margin = max(round(SECOND * reading_margin(one.rate, one.rate)) for one in matcher.scans)
        self._hourly = bool(rule.mad)
        self._back = 2 * margin + max(scan.lookback for scan in matcher.scans) + self._hourly * HOUR
        self._ahead = 2 * margin + max(scan.lookahead for scan in matcher.scans)
        overlap = _OVERLAPS[0] * matcher.separation
        self.before, self.after = self._back + overlap, self._forward + overlap
        self.wait = self._ahead
        self.memory = self._back + _OVERLAPS[-1] * matcher.separation

    @property
    def _forward(self) -> int:
        return self._ahead + self._hourly * 2 * HOUR

    def wants(self, channel: str) -> bool:
        return any(same_channel(name, [channel]) for name in self._ids)

    def subscriptions(self) -> list[ChannelId]:
        return [ChannelId.parse(name) for name in self._ids]

    def require(self, channels: set[str]) -> None:
        for template in self._matcher.templates:
            if not any(same_channel(name, channels) for name in template.ids):
                raise InputError(
                    f"template {template.name} shares no channel with the data: it has "
                    f"{listing(template.ids, 6)}, and the data has {listing(sorted(channels), 6)}"
                )

    def is_due(self, since: int, horizon: int) -> bool:
        # With a MAD, results settle only shortly after each hour.
        if self._hourly:
            lags = range(0, 4 * self._matcher.separation, self._matcher.separation)
            return any(
                (horizon - self.wait - lag) // HOUR > (since - self.wait - lag) // HOUR
                for lag in lags
            )
        return super().is_due(since, horizon)

    def run(self, reading: Reading, span: Span) -> Found:
        start, end = span
        for count in _OVERLAPS:
            low, high = (
                start - count * self._matcher.separation,
                end + count * self._matcher.separation,
            )
            extents = reading.extents(self, (low - self._back, high + self._forward))
            known = reading.horizon - self._ahead
            if self._hourly:
                known = self._last_whole_hour(known, extents)
            if not extents:
                return Found([], known)
            data = reading.source.waveforms(extents)
            seen = self._matcher.excerpt(data, (low, high), known, reading.threads, reading.check)
            earlier, later = (
                [time for time in times if start <= time < end]
                for times in (seen.need_earlier, seen.need_later)
            )
            if not earlier and (not later or known <= high):
                break
        entries = [Entry.of(time, time + 1, row) for time, row in seen.found if start <= time < end]
        # A peak's time is up to a sample before its window's.
        return Found(entries, min([known - SECOND, *(later if known <= high else ())]))

    @staticmethod
    def _last_whole_hour(known: int, extents: Any) -> int:
        """The end of the last hour whose MAD is known. After an outage that takes an hour."""
        whole = known // HOUR * HOUR
        spans = merged(((extent.start, extent.end) for extent in extents), HOUR)
        is_fresh = any(known - HOUR < begin < whole for begin, _ in spans)
        return whole - is_fresh * HOUR


def _may_match(name: str, patterns: str | None) -> bool:
    """A template's id may lack parts that the data's has."""
    return matches(name, patterns) or not all(ChannelId.parse(name)[::3])


def _library(options: Any, stations: Stations | None, archive: Any) -> Templates:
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
        with archive().borrowed() as source:
            near = merged((time - reach, time + reach) for time in starts)
            if not (extents := [one for span in near for one in source.extents(span)]):
                raise InputError("the archive has no data where the templates are to be cut")
            moments = [UTCDateTime(ns=time) for time in times] if times else None
            library += cut(source.waveforms(extents), times=moments, picks=given, **processing)
    return Templates(library)
