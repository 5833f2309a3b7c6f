"""A live run: it buffers the data that comes, and calls each job when there is enough."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing

from volcseis._channels import ChannelId
from volcseis._errors import InputError
from volcseis._ledger import channel_entries
from volcseis._spans import FAR, Coverage, Span, clipped
from volcseis._times import HOUR, SECOND
from volcseis.io.waveforms.source import matches
from volcseis.pipeline.jobs.job import ChunkContext, SharedOutputs
from volcseis.pipeline.live.awaited import Awaited, name_of
from volcseis.pipeline.live.clocks import first_time
from volcseis.pipeline.live.horizon import LONGEST_WAIT, Lagging, StreamProgress, fits
from volcseis.pipeline.live.live_job import LiveJob, Message
from volcseis.pipeline.live.losses import LATE, SENT_TWICE, WRONG_CLOCK, Losses
from volcseis.pipeline.preparation import PreparedRun
from volcseis.pipeline.sources.buffer import Buffer, BufferSource
from volcseis.signal.gridding import Piece

# Old data is removed from the buffer in steps of at least this.
_DROP_STEP = HOUR // 6


class LiveRun:
    """The state behind `Watcher` and `watch`. It holds its files open until it is closed.

    Attributes:
        store: The results file.
        buffer: The samples that the jobs still need.
        progress: What has come of each channel.
        losses: What has not, on its way to the ledger.
    """

    def __init__(
        self, run: PreparedRun, expected: Sequence[ChannelId], threads: int, replace: bool
    ) -> None:
        """`expected` are the channels that should come, as far as they are known."""
        if not run.waveform_jobs:
            raise InputError("there is no job that reads waveforms")
        self._patterns, self._threads = run.data["channels"], threads
        with ExitStack() as stack:
            path = run.output.with_name(f"{run.output.name}.live")
            self.buffer = stack.enter_context(closing(Buffer(path)))
            self.store = stack.enter_context(closing(run.open_store("watch", replace)))
            self._jobs = [LiveJob(job, self.store) for job in run.waveform_jobs]
            self._max_lag = round(run.data["max_lag"] * SECOND)
            self.progress = StreamProgress(self._max_lag, self.buffer.extents())
            self._files = stack.pop_all()
        self._awaited = {job: Awaited(job.needs, expected, self._patterns) for job in self._jobs}
        self._readers: dict[str, list[LiveJob]] = {}
        self._dropped, self._began_empty = -FAR, not self.progress.coverage
        self.losses, self._opened = Losses(self.store.enter), time.time_ns()
        self._has_had_data, self._are_named = False, bool(run.named_channels())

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
        wanted, long_ago = [], self._keeps_from() - LONGEST_WAIT
        for piece in (one for one in pieces if self.readers(one.id)):
            if piece.end > max(self._dropped, long_ago):
                wanted.append(piece)
                self._has_had_data = True
            # Until the stream has reached the results, old data is only sent or pushed again.
            elif piece.end <= long_ago and self._has_had_data:
                self.losses.add(channel_entries(WRONG_CLOCK, piece.id, [(piece.start, piece.end)]))
        new = self.buffer.add(wanted)
        self.progress.add(wanted)
        for piece in new:
            for job in self.readers(piece.id):
                if late := job.too_late(piece.start, piece.end):
                    spans = self._awaited[job].needed(piece.id, late, self.progress.coverage)
                    self.losses.add(channel_entries(LATE, piece.id, spans))
        self._enter_conflicts(wanted, new)
        self._enter_strays()
        return {piece.id for piece in new}

    def advance(self, lagging: Lagging) -> list[Message]:
        """Run the jobs that are due, and drop the data that none of them needs any more."""
        outputs: SharedOutputs = {}
        messages = []
        for job in self._jobs:
            self._move_horizon(job, lagging)
            if job.is_due():
                source = BufferSource(self.buffer, job.horizon)
                context = ChunkContext(
                    source, job.horizon, self._threads, more_coming=True, outputs=outputs
                )
                messages += self._run(job, context, job.horizon)
        if (needed := self._keeps_from()) > self._dropped + _DROP_STEP:
            self._dropped = needed
            self.buffer.drop_before(needed)
            self.progress.forget(needed)
            self.losses.forget(needed)
        self.losses.flush()
        return messages

    def finish(self, *, is_all: bool = False) -> list[Message]:
        """Run every job on the data that has come, which `is_all` if the source has no more."""
        messages, limit = [], -FAR
        for job in self._jobs:
            channels, end = self._held(job), time.time_ns()
            if channels:
                if job.settled == -FAR or job.is_unplaced:
                    self._move_horizon(job, Lagging(channels, absent=True))
                spans = [span for own in channels.values() for span in own.spans]
                # Data that lies days ahead of the rest comes from a wrong clock.
                plausible = max(job.horizon, self.progress.passed) + LONGEST_WAIT
                end = max((b for a, b in spans if a < plausible), default=job.horizon)
                limit = max(limit, plausible)
            # What is cut short by a stop is asked for again by the next run.
            if channels or is_all or end - self._opened > self._max_lag:
                start = self._opened if job.horizon == -FAR else job.horizon
                awaited = self._awaited[job].channels(channels, start) if is_all else ()
                self._enter_holes(job, (start, FAR if is_all else end), awaited)
            if channels:
                context = ChunkContext(BufferSource(self.buffer, end), job.horizon, self._threads)
                messages += self._run(job, context, end)
        self._enter_strays(limit)
        self.losses.flush(everything=True)
        self.store.sum_up()
        return messages

    def settled(self) -> dict[str, int]:
        """By job, how far its rows are final; -FAR until it knows where it begins."""
        return {one.job.name: -FAR if one.is_unplaced else one.settled for one in self._jobs}

    def _keeps_from(self) -> int:
        """The time before which no job needs data; -FAR until each knows where it begins."""
        return min(-FAR if job.is_unplaced else job.settled - job.needs.keep for job in self._jobs)

    def needs_from(self) -> int | None:
        """The time from which a server should send; None for whatever comes next."""
        return min(
            (self._needs_from(job) for job in self._jobs if job.settled > -FAR), default=None
        )

    def end(self) -> int:
        """Where the last job's results end; FAR if they go on for ever."""
        return max(one.job.span[1] for one in self._jobs)

    def needs_until(self) -> int:
        """Where the data ends that the jobs need; FAR or more if it does not."""
        return max(one.job.span[1] + one.needs.after for one in self._jobs)

    def is_finished(self) -> bool:
        """Whether every job's rows are final up to its configured end."""
        return all(one.settled >= one.job.span[1] for one in self._jobs)

    def _needs_from(self, job: LiveJob) -> int:
        if job.has_run:
            return job.horizon
        start = job.settled - job.needs.before
        if self._lacks_channels(job):
            return start
        return min((own.unbroken_from(start) for own in self._held(job).values()), default=start)

    def _held(self, job: LiveJob) -> dict[str, Coverage]:
        """The channels that have come for a job."""
        held = self.progress.coverage
        return {name: held[name] for name in held if job in self.readers(name)}

    def _run(self, job: LiveJob, context: ChunkContext, end: int) -> list[Message]:
        was_unplaced, before = job.is_unplaced, (-FAR, job.settled - LONGEST_WAIT)
        messages = job.run(context, end)
        for name, own in self._held(job).items() if was_unplaced and job.has_run else ():
            self.losses.add(channel_entries(WRONG_CLOCK, name, clipped(own.spans, before)))
        return messages

    def _enter_conflicts(self, pieces: Sequence[Piece], new: Sequence[Piece]) -> None:
        repeated: Counter[str] = Counter()
        for sign, own in ((1, pieces), (-1, new)):
            for piece in own:
                repeated[piece.id] += sign * len(piece.samples)
        for name, span in self.buffer.conflicts([one for one in pieces if repeated[one.id]]):
            self.losses.add(channel_entries(SENT_TWICE, name, [span]))

    def _enter_strays(self, limit: int | None = None) -> None:
        for name, spans in self.progress.strays(limit).items():
            self.losses.add(channel_entries(WRONG_CLOCK, name, spans))

    def _move_horizon(self, job: LiveJob, lagging: Lagging) -> None:
        held = self._held(job)
        useful = job.settled - job.needs.before - self._max_lag
        if job.is_unplaced:
            if not held:
                return
            first = first_time(held, LONGEST_WAIT, self._max_lag)
            job.settled = job.horizon = max(first, self.progress.passed - LONGEST_WAIT)
            job.first, useful = job.settled, job.settled
        since, any_absent = job.horizon, self._lacks_channels(job)
        channels = self._awaited[job].channels(held, since)
        job.horizon = self.progress.complete_until(since, channels, lagging, any_absent, useful)
        self._enter_holes(job, (since, job.horizon), channels)

    def _enter_holes(self, job: LiveJob, span: Span, channels: Iterable[str]) -> None:
        """Enter what some channels lack of a span, and the channels that have never come."""
        held = self._held(job)
        for start, end in clipped([span], (job.job.span[0], min(job.job.span[1], time.time_ns()))):
            for name in channels:
                # A run that begins with whatever comes finds each channel at a time of its own.
                first = held[name].spans[0][0]
                begin = max(start, first) if first < job.first + self._max_lag else start
                for part in self._awaited[job].needed(name, (begin, end), held):
                    self.losses.add_holes(name, held[name], part)
            for one in self._absent(job):
                if not self._has_come(one, job):
                    self.losses.add_holes(name_of(one), None, (start, end))

    def _has_come(self, one: ChannelId, job: LiveJob) -> bool:
        """Whether a channel that a job waits for has come in a way that leaves nothing to tell."""
        if any(job not in own and fits(one, name) for name, own in self._readers.items()):
            return True
        # Of codes that were asked of every station, such as EHZ and HHZ, each may have only one.
        is_named = self._are_named or self._awaited[job].are_exact
        station = one._replace(location=None, channel=None)
        return not is_named and any(fits(station, name) for name in self._held(job))

    def _absent(self, job: LiveJob) -> list[ChannelId]:
        """Until the job has run, a template's own channel is waited for though another has come."""
        return self._awaited[job].absent(self._held(job), job.last_horizon if job.has_run else None)

    def _lacks_channels(self, job: LiveJob) -> bool:
        """Whether some channel of a job has yet to come, or may have yet to come."""
        # If the stations are not all named, more may turn up at the start of the first run.
        expected = self._awaited[job].expected
        is_open = not expected or any(set("*?[") & set(one.site) for one in expected)
        return (is_open and self._began_empty and not job.has_run) or bool(self._absent(job))
