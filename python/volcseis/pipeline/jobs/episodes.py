"""The job that finds tremor episodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import warn
from volcseis._ledger import Account, recorded, replay
from volcseis._options.volcano import VolcanoFiles
from volcseis._spans import Span, clipped, merged
from volcseis._times import DAY, HOUR
from volcseis.detect._tremor.chunks import EpisodeFinder, PowerRequest
from volcseis.io.waveforms.choice import are_leftovers
from volcseis.io.waveforms.source import Extent
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobInputs, JobOutput, StoredRow
from volcseis.pipeline.jobs.needs import Cadence, Channels, Gives, Needs
from volcseis.pipeline.jobs.settings import station_settings

# How far to look beyond a span for a quiet time, which no episode crosses. Each is tried in turn,
# and an episode that outlasts the last is cut.
_OVERLAPS = (HOUR // 2, 3 * HOUR, DAY, 4 * DAY)


class EpisodeJob(Job):
    """Gives the episodes that `detect.tremor` would find in the whole record."""

    gives = Gives("episodes", provisional=True)

    def __init__(self, keys: JobKeys, inputs: JobInputs) -> None:
        stations = VolcanoFiles.among(keys.options).read_stations()
        super().__init__(keys, inputs.channels)
        self._finder = finder = EpisodeFinder(keys.options, stations)
        if finder.uses_stations:
            self.settings |= station_settings(stations, with_responses=True)
        self._stations, self._chooses = stations, not keys.options["channels"]
        margin = finder.reach + finder.pause
        self.needs = Needs(
            Channels.matching(keys.options["channels"], stations or (), stations),
            before=margin + _OVERLAPS[0],
            after=margin + _OVERLAPS[0],
            wait=finder.pause,
            keep=margin + _OVERLAPS[2],
            cadence=Cadence(finder.shortest),
        )
        self._levels: LruCache[tuple[Floats, Account]] = LruCache(0)

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        finder = self._finder
        (start, end), known = span, context.horizon - finder.reach
        near = context.extents(self, (start - finder.edge, end + finder.edge))
        if not near or (
            self._chooses
            and are_leftovers(near, context.channels(), self._stations, verticals=False)
        ):
            return JobOutput([], known)
        for overlap in _OVERLAPS:
            low, high = start - finder.pause - overlap, end + finder.pause + overlap
            extents = context.extents(self, (low - finder.reach, high + finder.reach))
            survey = finder.survey(context.source.waveforms(extents), extents, context.threads)
            # The cache must hold this chunk's blocks and those of the chunk that runs beside it.
            blocks = (high - low + 2 * finder.reach) // finder.block + 3
            self._levels.size = 2 * blocks * len(survey.names)
            search = survey.search(survey.span, partial(self._measure, context))
            first, last = search.certain((low, min(high, known)))
            is_waiting = known < high
            if (first <= start or known <= start) and (last >= end or is_waiting):
                break
        if survey.band_may_change:
            warn(
                f"[{self.name}] the channels' rates differ, so the default band changes when a "
                "slow one is out; give a band"
            )
        # A live run cuts an endless episode after the same time as a scan does.
        settled = max(last, known - _OVERLAPS[-1]) if is_waiting else known
        rows = [StoredRow.of(row.start.ns, row.end.ns, row) for row in search.episodes(span)]
        return JobOutput(rows, settled)

    def _measure(self, context: ChunkContext, levels: PowerRequest) -> Floats:
        """Measure a channel in fixed blocks, which are cached for the next chunk's background."""
        held = _spans([extent for extent in levels.data.extents if extent.id == levels.name])
        parts = []
        for block, wanted in levels.blocks():
            if not clipped(held, block.span):
                parts.append(block.without_data()[wanted])
                continue
            # The whole block is read, so that it serves any chunk.
            whole = [one for one in context.source.extents(block.span) if one.id == block.name]
            key = block.name, block.rate, block.band, block.frames, _spans(whole)
            request = replace(block, data=context.source.waveforms(whole))
            measured, account = self._levels.get(key, partial(recorded, request.measure))
            parts.append(measured[wanted])
            replay(account)
            context.check_stop()
        return np.vstack(parts)


def _spans(extents: Sequence[Extent]) -> tuple[Span, ...]:
    return tuple(merged((extent.start, extent.end) for extent in extents))
