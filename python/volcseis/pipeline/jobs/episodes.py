"""The job that finds tremor episodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import warn
from volcseis._options.volcano import VolcanoFiles
from volcseis._spans import Span, clipped, merged
from volcseis._times import DAY, HOUR, SECOND
from volcseis.detect._tremor.activity import octaves
from volcseis.detect._tremor.episodes import HOP
from volcseis.detect._tremor.sizes import SAMPLES_PER_PERIOD
from volcseis.detect._tremor.survey import USUAL_BAND, Levels, Survey, TremorRule
from volcseis.io.waveforms.source import Extent, span_of
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobInputs, JobOutput, StoredRow
from volcseis.pipeline.jobs.needs import Cadence, Channels, Gives, Needs
from volcseis.pipeline.jobs.settings import method_options, station_settings

# How far to look beyond a span for a quiet time, which no episode crosses. Each is tried in turn,
# and an episode that outlasts the last is cut.
_OVERLAPS = (HOUR // 2, 3 * HOUR, DAY, 4 * DAY)
_BLOCK_FRAMES = 3 * HOUR // HOP
# A frame's samples, and the gaps that can affect them, lie within this of its middle.
_FRAME_REACH = 60 * SECOND


class EpisodeJob(Job):
    """Gives the episodes that `detect.tremor` would find in the whole record."""

    gives = Gives("episodes", provisional=True)

    def __init__(self, keys: JobKeys, inputs: JobInputs) -> None:
        stations = VolcanoFiles.among(keys.options).read_stations()
        super().__init__(keys, inputs.channels)
        self._rule = rule = TremorRule(stations=stations, **method_options(keys))
        if stations and (stations.inventory or rule.sizing.place is not None):
            self.settings |= station_settings(stations, with_responses=True)
        # The background of a frame is taken from so far on either side of it.
        self._reach = rule.reach * HOP + _FRAME_REACH
        # An episode has ended only when so long a quiet time has followed it.
        self._pause = (rule.pause + 2) * HOP
        margin = self._reach + self._pause
        self.needs = Needs(
            Channels.matching(keys.options["channels"], stations or ()),
            before=margin + _OVERLAPS[0],
            after=margin + _OVERLAPS[0],
            wait=self._pause,
            keep=margin + _OVERLAPS[2],
            cadence=Cadence(round(rule.min_duration * SECOND)),
        )
        self._levels: LruCache[Floats] = LruCache(0)

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        (start, end), known = span, context.horizon - self._reach
        if not context.extents(self, (start - _FRAME_REACH, end + _FRAME_REACH)):
            return JobOutput([], known)
        for overlap in _OVERLAPS:
            low, high = start - self._pause - overlap, end + self._pause + overlap
            extents = context.extents(self, (low - self._reach, high + self._reach))
            survey = Survey(self._rule, context.source.waveforms(extents), extents)
            used = [extent for extent in extents if extent.id in survey.names]
            # The cache must hold this chunk's blocks and those of the chunk that runs beside it.
            blocks = (high - low + 2 * self._reach) // (_BLOCK_FRAMES * HOP) + 3
            self._levels.size = 2 * blocks * len(survey.names)
            search = survey.search(span_of(used), context.threads, partial(self._measure, context))
            first, last = search.certain((low, min(high, known)))
            is_waiting = known < high
            if (first <= start or known <= start) and (last >= end or is_waiting):
                break
        self._warn_of_band(survey)
        # A live run cuts an endless episode after the same time as a scan does.
        settled = max(last, known - _OVERLAPS[-1]) if is_waiting else known
        rows = [StoredRow.of(row.start.ns, row.end.ns, row) for row in search.episodes(span)]
        return JobOutput(rows, settled)

    def _measure(self, context: ChunkContext, levels: Levels) -> Floats:
        """Measure a channel in fixed blocks, which are cached for the next chunk's background."""
        held = _spans([extent for extent in levels.data.extents if extent.id == levels.name])
        frames, parts = levels.frames, []
        for number in range(frames.start // _BLOCK_FRAMES, (frames.stop - 1) // _BLOCK_FRAMES + 1):
            block = range(number * _BLOCK_FRAMES, (number + 1) * _BLOCK_FRAMES)
            near = block.start * HOP - _FRAME_REACH, block.stop * HOP + _FRAME_REACH
            wanted = slice(max(0, frames.start - block.start), frames.stop - block.start)
            if not clipped(held, near):
                parts.append(np.full((len(block), len(octaves(levels.band))), np.nan)[wanted])
                continue
            # The whole block is read, so that it serves any chunk.
            whole = [one for one in context.source.extents(near) if one.id == levels.name]
            key = levels.name, levels.rate, levels.band, number, _spans(whole)
            request = replace(levels, data=context.source.waveforms(whole), frames=block)
            parts.append(self._levels.get(key, request.measure)[wanted])
            context.check_stop()
        return np.vstack(parts)

    def _warn_of_band(self, survey: Survey) -> None:
        fast = USUAL_BAND[1] * SAMPLES_PER_PERIOD
        if self._rule.band is None and len({min(rate, fast) for rate in survey.rates.values()}) > 1:
            warn(
                f"[{self.name}] the channels' rates differ, so the default band changes when a "
                "slow one is out; give a band"
            )


def _spans(extents: Sequence[Extent]) -> tuple[Span, ...]:
    return tuple(merged((extent.start, extent.end) for extent in extents))
