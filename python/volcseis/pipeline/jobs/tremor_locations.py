"""The jobs that locate tremor: in every window, or in each episode that another job finds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, groupby

import numpy as np

from volcseis._errors import InputError
from volcseis._options.volcano import VolcanoFiles
from volcseis._spans import Span, merged
from volcseis._times import SECOND
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.source import Extent, by_channel
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobInputs, JobOutput, StoredRow
from volcseis.pipeline.jobs.locator import ConfiguredLocator
from volcseis.pipeline.jobs.needs import Cadence, Gives, Needs
from volcseis.pipeline.jobs.settings import volcano_settings
from volcseis.results.locations import Location
from volcseis.signal.instruments import may_replace

# Without a window, an episode is cut into equal parts that are no longer than this.
_LONGEST_WINDOW_S = 1800


def tremor_location_job(keys: JobKeys, inputs: JobInputs) -> Job:
    """By default it locates episodes if some job gives them, and otherwise every window."""
    volcano = VolcanoFiles.among(keys.options).read(as_flags=False)
    detector = next((job for job in inputs.jobs if job.gives.table == "episodes"), None)
    if detector and keys.options["on"] != "all":
        return EpisodeLocationJob(keys, inputs, volcano, detector)
    if keys.options["on"] == "episodes":
        raise InputError("there are no episodes to locate; add [detect.tremor]")
    if keys.options["window"] is None:
        raise InputError("give a window; or add [detect.tremor], and its episodes are located")
    if keys.options.get("episode"):
        raise InputError("episode needs the episodes of [detect.tremor]")
    return WindowLocationJob(keys, inputs, volcano)


class _LocationJob(Job):
    def __init__(self, keys: JobKeys, inputs: JobInputs, volcano: Volcano) -> None:
        super().__init__(keys, inputs.channels)
        self.settings |= volcano_settings(volcano, keys.options)
        self._locator = ConfiguredLocator(keys, volcano, inputs.channels)

    def check_channels(self, channels: set[str]) -> None:
        super().check_channels(channels)
        self._locator.check_channels(channels, set(filter(self.needs.reads, channels)))


class WindowLocationJob(_LocationJob):
    """Windows start at the multiples of the step since 1970, wherever a chunk starts."""

    gives = Gives("locations")

    def __init__(self, keys: JobKeys, inputs: JobInputs, volcano: Volcano) -> None:
        super().__init__(keys, inputs, volcano)
        self.settings["on"] = "all"
        locator = self._locator
        self._length: int = round(locator.window * SECOND)
        self._step: int = round((locator.step or locator.window) * SECOND)
        after = self._length + locator.margin
        self.needs = Needs(
            locator.channels,
            before=locator.history,
            after=after,
            wait=after,
            keep=locator.history,
            cadence=Cadence(self._step, [after + 1]),
        )

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        extents = context.extents(self, (span[0] - self.needs.before, span[1] + self.needs.after))
        rows = []
        for names, first, last in self._runs_of_windows(extents, span):
            # A channel's former name comes too, so that a change between two windows is seen.
            begin = first - self._locator.history
            recent = {one.id for one in extents if one.end > begin and one.start < first} - names
            names |= {one for one in recent if any(may_replace(one, name) for name in names)}
            own = [extent for extent in extents if extent.id in names]
            for row in self._locator.locate(context, own, (first, last + self._length)):
                # A window that fails for lack of stations is an outage, and gets no row.
                if row.n_stations >= self._locator.least_stations or row.flags != {"failed"}:
                    start = first + round((row.time.ns - first) / self._step) * self._step
                    rows.append(StoredRow.of(start, start + self._length, row))
        return JobOutput(rows, context.horizon - self.needs.after)

    def _runs_of_windows(
        self, extents: Sequence[Extent], span: Span
    ) -> Iterator[tuple[set[str], int, int]]:
        """Group windows by the channels that have data: yields those, a first start and a last."""
        if not extents:
            return
        starts = np.arange(-(-span[0] // self._step), -(-span[1] // self._step)) * self._step
        channels = by_channel(extents)
        has_data = np.zeros((len(starts), len(channels)), bool)
        for column, own in enumerate(channels.values()):
            for begin, end in merged((extent.start, extent.end) for extent in own):
                first, stop = np.searchsorted(starts, [begin - self._length + 1, end])
                has_data[first:stop, column] = True
        windows = zip(has_data.tolist(), starts.tolist(), strict=True)
        for present, run in groupby(windows, lambda window: window[0]):
            times = [start for _, start in run]
            yield set(compress(channels, present)), times[0], times[-1]


class EpisodeLocationJob(_LocationJob):
    """Windows start with their episode. A live run locates an episode once it has ended."""

    gives = Gives("locations", provisional=True)

    def __init__(self, keys: JobKeys, inputs: JobInputs, volcano: Volcano, detector: Job) -> None:
        super().__init__(keys, inputs, volcano)
        self.settings["on"] = "episodes"
        self.settings |= {f"episodes.{name}": value for name, value in detector.settings.items()}
        self.defaults |= {f"episodes.{name}": value for name, value in detector.defaults.items()}
        self.span = max(self.span[0], detector.span[0]), min(self.span[1], detector.span[1])
        self.needs = replace(
            detector.needs,
            channels=self._locator.channels,
            wait=detector.needs.wait + self._locator.margin,
            rows_of=detector,
        )
        # A live run meets a provisional episode at every call, and need locate it only once.
        self._located: LruCache[Sequence[Location]] = LruCache(64)

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        assert self.needs.rows_of is not None
        episodes, settled = context.output_of(self.needs.rows_of, span)
        rows = []
        for start, end, episode in episodes:
            if context.more_coming and end > context.horizon - self.needs.wait:
                continue
            extents = context.extents(self, self._locator.widened((start, end)))
            present = {one.id for one in extents if one.end > start and one.start < end}
            own = [one for one in extents if one.id in present and one.id in self._locator.channels]
            locate = partial(self._locate, context, own, (start, end))
            for row in self._located.get((start, end, *own), locate):
                details = {**row.details, "episode": episode["id"]}
                rows.append(StoredRow.of(start, end, replace(row, details=details)))
        return JobOutput(rows, settled)

    def _locate(
        self, context: ChunkContext, extents: Sequence[Extent], episode: Span
    ) -> Sequence[Location]:
        window, step = self._locator.window, self._locator.step
        duration = (episode[1] - episode[0]) / SECOND
        if window is None or window > duration:
            window, step = duration // math.ceil(duration / _LONGEST_WINDOW_S), None
        return self._locator.locate(context, extents, episode, window=window, step=step)
