"""The job that finds tremor episodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from volcseis._channels import ChannelId
from volcseis._checks import Floats
from volcseis._errors import warn
from volcseis._spans import Span, clipped, merged
from volcseis._times import DAY, HOUR, SECOND
from volcseis.detect._tremor.activity import octaves
from volcseis.detect._tremor.episodes import HOP
from volcseis.detect._tremor.sizes import SAMPLES_PER_PERIOD
from volcseis.detect._tremor.survey import USUAL_BAND, Levels, Survey, TremorRule
from volcseis.earth.stations import Stations
from volcseis.io.waveforms.source import Extent, span_of
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import Entry, Found, Job, Reading, station_settings, verticals
from volcseis.pipeline.memo import Memo
from volcseis.pipeline.schema import StationKeys
from volcseis.results.episodes import Episode

# Looked at beyond a span for a pause. An episode that outlasts the last of these is cut.
_OVERLAPS = (HOUR // 2, 3 * HOUR, DAY, 4 * DAY)
_BLOCK_FRAMES = 3 * HOUR // HOP
# A frame's samples, and the gaps that can touch them, lie within this of its middle.
_EDGE = 60 * SECOND


class Episodic(Job):
    table = "episodes"
    is_hasty = True

    def __init__(self, keys: JobKeys, channels: str | None, stations: Stations | None) -> None:
        super().__init__(keys, channels)
        options = {
            n: value for n, value in keys.options.items() if n not in StationKeys.model_fields
        }
        self._rule = rule = TremorRule(stations=stations, **options)
        self._stations = stations
        if stations and (stations.inventory or rule.sizing.place is not None):
            self.settings |= station_settings(stations, True)
        self._reach = rule.reach * HOP + _EDGE
        self.pause = (rule.pause + 2) * HOP
        self.before = self.after = self._reach + self.pause + _OVERLAPS[0]
        self.memory = self._reach + self.pause + _OVERLAPS[2]
        self.step = round(rule.min_duration * SECOND)
        self._levels: Memo[Floats] = Memo(0)

    def subscriptions(self) -> list[ChannelId]:
        return verticals(self._stations or (), self._channels)

    def run(self, reading: Reading, span: Span) -> Found:
        rows, settled = self.episodes(reading, span)
        return Found([Entry.of(row.start.ns, row.end.ns, row) for row in rows], settled)

    def episodes(self, reading: Reading, span: Span) -> tuple[list[Episode], int]:
        """Those that start in the span. The jobs that locate them share the work."""
        key = self.name, span, reading.horizon
        if key not in reading.shared:
            reading.shared[key] = self._search(reading, span), list(reading.spans)
        found, spans = reading.shared[key]
        reading.spans += spans
        return found  # type: ignore[no-any-return]

    def _search(self, reading: Reading, span: Span) -> tuple[list[Episode], int]:
        (start, end), known = span, reading.horizon - self._reach
        if not reading.extents(self, (start - _EDGE, end + _EDGE)):
            return [], known
        for overlap in _OVERLAPS:
            low, high = start - self.pause - overlap, end + self.pause + overlap
            extents = reading.extents(self, (low - self._reach, high + self._reach))
            survey = Survey(self._rule, reading.source.waveforms(extents), extents)
            used = [extent for extent in extents if extent.id in survey.names]
            # Room for this task's blocks, and for as many of the task beside it.
            blocks = (high - low + 2 * self._reach) // (_BLOCK_FRAMES * HOP) + 3
            self._levels.size = 2 * blocks * len(survey.names)
            search = survey.search(span_of(used), reading.threads, partial(self._measure, reading))
            first, last = search.certain((low, min(high, known)))
            is_waiting = known < high
            if (first <= start or known <= start) and (last >= end or is_waiting):
                break
        self._warn_of_band(survey)
        # A live run gives up on the end of an episode as a scan does.
        settled = max(last, known - _OVERLAPS[-1]) if is_waiting else known
        return search.episodes(span), settled

    def _measure(self, reading: Reading, levels: Levels) -> Floats:
        """A block of frames at a time, which is kept for the next chunk's background."""
        own = [extent for extent in levels.data.extents if extent.id == levels.name]
        held = merged((extent.start, extent.end) for extent in own)
        frames, parts = levels.frames, []
        for number in range(frames.start // _BLOCK_FRAMES, (frames.stop - 1) // _BLOCK_FRAMES + 1):
            block = range(number * _BLOCK_FRAMES, (number + 1) * _BLOCK_FRAMES)
            near = block.start * HOP - _EDGE, block.stop * HOP + _EDGE
            wanted = slice(max(0, frames.start - block.start), frames.stop - block.start)
            if not clipped(held, near):
                parts.append(np.full((len(block), len(octaves(levels.band))), np.nan)[wanted])
                continue
            # The whole block is read, so that it serves any chunk.
            whole = [one for one in reading.source.extents(near) if one.id == levels.name]
            key = levels.name, levels.rate, levels.band, number, _outline(whole)
            request = replace(levels, data=reading.source.waveforms(whole), frames=block)
            parts.append(self._levels.get(key, request.measure)[wanted])
            reading.check()
        return np.vstack(parts)

    def _warn_of_band(self, survey: Survey) -> None:
        fast = USUAL_BAND[1] * SAMPLES_PER_PERIOD
        if self._rule.band is None and len({min(rate, fast) for rate in survey.rates.values()}) > 1:
            warn(
                f"[{self.name}] the channels' rates differ, so the default band changes when a "
                "slow "
                "one is out; give a band"
            )


def _outline(extents: Sequence[Extent]) -> tuple[Span, ...]:
    return tuple(merged((extent.start, extent.end) for extent in extents))
