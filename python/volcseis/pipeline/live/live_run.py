"""A live run: it buffers the data that comes, and calls each job when there is enough."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing

from volcseis._channels import ChannelId
from volcseis._errors import InputError
from volcseis._spans import FAR
from volcseis._times import HOUR, SECOND, text_of
from volcseis.io.waveforms.source import matches
from volcseis.pipeline.jobs.job import ChunkContext, SharedOutputs
from volcseis.pipeline.live.horizon import LONGEST_WAIT, Lagging, StreamProgress, fits
from volcseis.pipeline.live.live_job import LiveJob, Message
from volcseis.pipeline.preparation import PreparedRun
from volcseis.pipeline.sources.buffer import Buffer, BufferSource
from volcseis.signal.gridding import Piece

# Old data is removed from the buffer in steps of at least this.
_DROP_STEP = HOUR // 6


class LiveRun:
    """The state behind `Watcher` and `watch`. It holds its files open until it is closed.

    Attributes:
        store: The results file.
        progress: What has come of each channel.
    """

    def __init__(
        self, run: PreparedRun, expected: Sequence[ChannelId], threads: int, replace: bool
    ) -> None:
        """`expected` are the channels that should come, as far as they are known."""
        if not run.waveform_jobs:
            raise InputError("there is no job that reads waveforms")
        self._patterns, self._expected, self._threads = run.data["channels"], expected, threads
        with ExitStack() as stack:
            path = run.output.with_name(f"{run.output.name}.live")
            self._buffer = stack.enter_context(closing(Buffer(path)))
            self.store = stack.enter_context(closing(run.open_store("watch", replace)))
            self._jobs = [LiveJob(job, self.store) for job in run.waveform_jobs]
            max_lag = round(run.data["max_lag"] * SECOND)
            self.progress = StreamProgress(max_lag, self._buffer.extents())
            self._files = stack.pop_all()
        self._readers: dict[str, list[LiveJob]] = {}
        self._dropped, self._began_empty = -FAR, not self.progress.coverage

    def close(self) -> None:
        self._files.close()

    def readers(self, channel: str) -> list[LiveJob]:
        """The jobs that read a channel."""
        if channel not in self._readers:
            jobs = self._jobs if matches(channel, self._patterns) else []
            self._readers[channel] = [job for job in jobs if job.needs.reads(channel)]
            # Once useful data has come, another channel is no sign of a wrong configuration.
            if not self._readers[channel] and not self.progress.coverage:
                self.store.warn([f"no job uses {channel}"])
        return self._readers[channel]

    def add(self, pieces: Iterable[Piece]) -> set[str]:
        """Buffer what the jobs need of some pieces. Returns the channels that had anything new."""
        wanted = [one for one in pieces if self.readers(one.id) and one.end > self._dropped]
        new = self._buffer.add(wanted)
        self.progress.add(wanted)
        late = {
            piece.id: piece.start
            for piece in reversed(new)
            if any(job.is_too_late(piece.start) for job in self.readers(piece.id))
        }
        for name, start in late.items():
            hour = text_of(start // HOUR * HOUR)
            advice = "raise max_lag, or scan the archive for what was missed"
            self.store.warn([f"{name} came late in the hour from {hour}; {advice}"])
        return {piece.id for piece in new}

    def advance(self, lagging: Lagging) -> list[Message]:
        """Run the jobs that are due, and drop the data that none of them needs any more."""
        outputs: SharedOutputs = {}
        messages = []
        for job in self._jobs:
            self._move_horizon(job, lagging)
            if job.is_due():
                source = BufferSource(self._buffer, job.horizon)
                context = ChunkContext(
                    source, job.horizon, self._threads, more_coming=True, outputs=outputs
                )
                messages += job.run(context, job.horizon)
        needed = min(job.settled - job.needs.keep for job in self._jobs)
        if needed > self._dropped + _DROP_STEP:
            self._dropped = needed
            self._buffer.drop_before(needed)
            self.progress.forget(needed)
        return messages

    def finish(self) -> list[Message]:
        """Run every job on all the data that has come, without waiting for any more."""
        messages = []
        for job in self._jobs:
            if not (channels := self._channels(job)):
                continue
            if job.settled == -FAR:
                self._move_horizon(job, Lagging())
            spans = [span for name in channels for span in self.progress.coverage[name].spans]
            # Data that lies days ahead of the rest comes from a wrong clock.
            plausible = max(job.horizon, self.progress.passed) + LONGEST_WAIT
            end = max((b for a, b in spans if a < plausible), default=job.horizon)
            context = ChunkContext(BufferSource(self._buffer, end), job.horizon, self._threads)
            messages += job.run(context, end)
        return messages

    def needs_from(self) -> int | None:
        """The time from which a server should send; None for whatever comes next."""
        return min(
            (self._needs_from(job) for job in self._jobs if job.settled > -FAR), default=None
        )

    def needs_until(self) -> int | None:
        """The time at which a server may stop; None to go on for ever."""
        end = max(one.job.span[1] + one.needs.after for one in self._jobs)
        return None if end >= FAR else end

    def is_finished(self) -> bool:
        """Whether every job's rows are final up to its configured end."""
        return all(one.settled >= one.job.span[1] for one in self._jobs)

    def _needs_from(self, job: LiveJob) -> int:
        if job.has_run:
            return job.horizon
        start = job.settled - job.needs.before
        if self._lacks_channels(job):
            return start
        held = (self.progress.coverage[name].unbroken_from(start) for name in self._channels(job))
        return min(held, default=start)

    def _channels(self, job: LiveJob) -> list[str]:
        """The channels that have come for a job."""
        return [name for name in self.progress.coverage if job in self.readers(name)]

    def _move_horizon(self, job: LiveJob, lagging: Lagging) -> None:
        channels = self._channels(job)
        if job.is_new and not job.has_run:
            if not channels:
                return
            first = min(self.progress.coverage[name].spans[0][0] for name in channels)
            job.settled = job.horizon = max(first, self.progress.passed - LONGEST_WAIT)
        any_absent = self._lacks_channels(job)
        job.horizon = self.progress.complete_until(job.horizon, channels, lagging, any_absent)

    def _lacks_channels(self, job: LiveJob) -> bool:
        """Whether some channel of a job has yet to come, or may have yet to come."""
        own = job.needs.channels
        expected = own.subscriptions if own and own.ids else self._expected
        channels = self._channels(job)
        if not all(any(fits(one, name) for name in channels) for one in expected):
            return True
        # If the stations are not all named, more may turn up at the start of the first run.
        has_wildcards = any(set("*?") & set(one.network + one.station) for one in expected)
        return (has_wildcards or not expected) and self._began_empty and not job.has_run
