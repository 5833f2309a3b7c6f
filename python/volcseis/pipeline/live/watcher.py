"""The jobs of a configuration, run on data as it arrives."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Any, Self

from obspy import Stream

from volcseis._channels import ChannelId
from volcseis._checks import thread_count
from volcseis._errors import InputError, keeping_warnings
from volcseis._spans import FAR
from volcseis._times import HOUR, SECOND, text_of
from volcseis.io.waveforms.source import Waveforms, WaveformsLike, matches
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.jobs.earthquakes import Earthquakes
from volcseis.pipeline.jobs.job import Entry, Job, Reading
from volcseis.pipeline.jobs.matching import Matching
from volcseis.pipeline.live.horizon import LONGEST_WAIT, Arrivals, fits
from volcseis.pipeline.plan import Plan
from volcseis.pipeline.sources.buffer import Arrived, Buffer
from volcseis.pipeline.work import Chunk, Order, gain, perform
from volcseis.signal.gridding import Piece


@dataclass(eq=False)
class _Progress:
    """Of one job. Times are in nanoseconds, and None until its first data."""

    job: Job
    settled: int | None
    """Its results are final up to here."""
    earlier: list[Chunk]
    """The provisional chunks that an earlier run left."""
    horizon: int | None
    is_new: bool
    """Whether it begins with whatever data comes first."""
    ran: int = -FAR
    """The horizon at which it last ran."""
    told: list[Entry] = field(default_factory=list)


class Watcher:
    """Push data as it arrives; results are stored, and returned as `watch` prints them.

    Pieces may be of any length, may overlap, repeat or come out of order, and may hold any of the
    channels. A hole or a silent channel is waited for until ``max_lag`` of later data has come.
    What the jobs still need is kept in a file beside the results, so a new watcher goes on where
    the last one stopped. Use it in a ``with`` block, or call `close`.

    Args:
        config: As for `scan`. It needs no source of data.
        threads: How many to use.
        replace: As for `scan`.
    """

    def __init__(
        self, config: ConfigLike, *, threads: int | None = None, replace: bool = False
    ) -> None:
        self._threads = thread_count(threads)
        with keeping_warnings() as said:
            self._plan = plan = config if isinstance(config, Plan) else Plan(config)
        jobs = [job for job in plan.jobs if not isinstance(job, Earthquakes)]
        if not jobs:
            raise InputError("there is no job that reads waveforms")
        with ExitStack() as stack:
            path = plan.output.with_name(f"{plan.output.name}.live")
            self._buffer = stack.enter_context(closing(Buffer(path)))
            self._store = store = stack.enter_context(closing(plan.store("watch", replace)))
            store.note(list(said))
            self._jobs = [self._resumed(job) for job in jobs]
            self._max_lag = round(plan.data["max_lag"] * SECOND)
            self._arrivals = Arrivals(self._max_lag, self._buffer.extents())
            self._files: ExitStack | None = stack.pop_all()
        self._takers: dict[str, list[_Progress]] = {}
        self._expected: list[ChannelId] = plan.named_channels()
        self._dropped, self._began_empty = -FAR, not self._arrivals.coverage

    def _resumed(self, job: Job) -> _Progress:
        settled = self._store.settled(job.name)
        if job.span[0] > -FAR:
            settled = max(job.span[0], settled or -FAR)
        tail = [] if settled is None else self._store.chunks(job.name, (settled, FAR))
        return _Progress(
            job, settled, [chunk for chunk in tail if chunk.seen], settled, settled is None
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        self._release()

    def push(self, waveforms: WaveformsLike) -> list[dict[str, Any]]:
        """Take a Stream, a Trace, a Record or files, and return the results that they bring.

        Each has its ``table``, its ``job``, whether it is ``provisional``, and the table's columns.
        """
        if isinstance(waveforms, Stream) and not any(len(trace) for trace in waveforms):
            return []
        self._take(Waveforms(waveforms).whole())
        return self._advance()

    def close(self) -> list[dict[str, Any]]:
        """Store and return what the rest of the data gives, as provisional; release the files."""
        if self._files is None:
            return []
        try:
            return [line for own in self._jobs for line in self._flush(own)]
        finally:
            self._release()

    def _release(self) -> None:
        files, self._files = self._files, None
        if files:
            files.close()

    def _wanting(self, channel: str) -> list[_Progress]:
        if channel not in self._takers:
            is_named = matches(channel, self._plan.data["channels"])
            self._takers[channel] = [
                own for own in self._jobs if is_named and own.job.wants(channel)
            ]
            if not self._takers[channel] and not self._arrivals.coverage:
                self._store.note([f"no job uses {channel}"])
        return self._takers[channel]

    def _take(self, pieces: Iterable[Piece]) -> set[str]:
        """Returns the channels that something new has come for."""
        if self._files is None:
            raise InputError("the watcher is closed; make a new one")
        wanted = [one for one in pieces if self._wanting(one.id) and one.end > self._dropped]
        fresh = self._buffer.add(wanted)
        self._arrivals.add(wanted)
        late = {
            piece.id: piece.start
            for piece in reversed(fresh)
            for own in self._wanting(piece.id)
            if own.ran > -FAR
            and piece.start < min(own.ran, (own.settled or 0) + own.job.after) - SECOND
        }
        self._store.note(
            [
                f"{name} came late in the hour from {text_of(start // HOUR * HOUR)}; raise "
                "max_lag, "
                "or scan the archive for what was missed"
                for name, start in late.items()
            ]
        )
        return {piece.id for piece in fresh}

    def _advance(
        self, awaited: Collection[str] = (), is_young: bool = False
    ) -> list[dict[str, Any]]:
        """`awaited` channels are catching up; in a young stream, so may the absent ones be."""
        shared: dict[Any, Any] = {}
        lines = []
        for own in self._jobs:
            self._move_horizon(own, awaited, is_young)
            if own.horizon is not None and own.job.is_due(own.ran, own.horizon):
                lines += self._run(own, own.horizon, shared, is_early=True)
        needed = min((own.settled or -FAR) - own.job.memory for own in self._jobs)
        if needed > self._dropped + HOUR // 6:
            self._dropped = needed
            self._buffer.drop((-FAR, needed))
            self._arrivals.forget(needed)
        return lines

    def _channels(self, own: _Progress) -> list[str]:
        return [name for name in self._arrivals.coverage if own in self._wanting(name)]

    def _move_horizon(self, own: _Progress, awaited: Collection[str], is_young: bool) -> None:
        channels = self._channels(own)
        if own.is_new and own.ran == -FAR:
            if not channels:
                return
            first = min(self._arrivals.coverage[name].spans[0][0] for name in channels)
            own.settled = own.horizon = max(first, self._arrivals.passed - LONGEST_WAIT)
        assert own.horizon is not None
        absent = [is_young] * self._count_absent(own)
        own.horizon = self._arrivals.complete(own.horizon, channels, absent, awaited)

    def _count_absent(self, own: _Progress) -> int:
        """Of the channels that a job expects. Where they are not all named, more may turn up."""
        expected = own.job.subscriptions() if isinstance(own.job, Matching) else self._expected
        channels = self._channels(own)
        count = sum(not any(fits(one, name) for name in channels) for one in expected)
        is_open = not expected or any(
            set("*?") & set(one.network + one.station) for one in expected
        )
        return count + (is_open and own.ran == -FAR and self._began_empty)

    def _flush(self, own: _Progress) -> list[dict[str, Any]]:
        if not (channels := self._channels(own)):
            return []
        if own.settled is None:
            self._move_horizon(own, (), False)
        assert own.horizon is not None
        spans = [span for name in channels for span in self._arrivals.coverage[name].spans]
        sane = max(own.horizon, self._arrivals.passed) + LONGEST_WAIT
        end = max((b for a, b in spans if a < sane), default=own.horizon)
        return self._run(own, end, {}, is_early=False)

    def _run(
        self, own: _Progress, end: int, shared: dict[Any, Any], *, is_early: bool
    ) -> list[dict[str, Any]]:
        """On the data up to `end`. It is early if more is about to come."""
        job, source = own.job, Arrived(self._buffer, end)
        if not self._may_replace(own, source, end):
            return []
        assert own.settled is not None
        assert own.horizon is not None
        stop = end if job.is_hasty or not is_early else end - job.wait
        # A scan may have got there first.
        for chunk in self._store.chunks(job.name, (own.settled, stop)):
            if chunk.final and chunk.seen and chunk.span[0] <= own.settled:
                own.settled, own.horizon = chunk.span[1], max(own.horizon, chunk.span[1])
            elif chunk.final and chunk.seen:
                stop = min(stop, chunk.span[0])
        span = own.settled, min(stop, job.span[1])
        if span[1] <= span[0]:
            return []
        own.ran = own.horizon
        reading = Reading(source, own.horizon, self._threads, is_early=is_early, shared=shared)
        outcome = perform(job, reading, span, Order(job.name))
        if outcome.error:
            # It is left for a scan, so that one bad stretch does not hold up the rest.
            own.settled = max(span[0], min(span[1], own.horizon - job.after))
            outcome = replace(outcome, span=(span[0], max(own.settled, span[0] + 1)))
        elif outcome.chunks[0].final:
            own.settled = outcome.chunks[0].span[1]
        if is_early and not job.is_hasty and not outcome.error:
            outcome = replace(
                outcome,
                span=(span[0], own.settled),
                chunks=[chunk for chunk in outcome.chunks if chunk.final],
                entries=[entry for entry in outcome.entries if entry.time < own.settled],
            )
        if outcome.chunks or outcome.error:
            self._store.commit([outcome], extend=True)
        return self._lines(own, outcome.entries)

    def _may_replace(self, own: _Progress, source: Arrived, end: int) -> bool:
        """What an earlier run left as provisional stays if this one has less data for it."""
        if own.earlier:
            reached = max(
                b for chunk in own.earlier for spans in chunk.seen.values() for _, b in spans
            )
            if end < reached - SECOND:
                return False
            if any(gain(own.job, source, chunk) < 0 for chunk in own.earlier):
                assert own.settled is not None
                self._store.accept(own.job.name, (own.settled, reached))
                own.settled = max(own.settled, reached)
            own.earlier = []
        return True

    def _lines(self, own: _Progress, entries: Sequence[Entry]) -> list[dict[str, Any]]:
        """A provisional result is told when it is first seen, and when its status changes."""
        settled = own.settled or -FAR

        def is_news(entry: Entry) -> bool:
            is_cut = "truncated" in entry.document.get("status", "")
            return entry.time < settled or not any(
                old.time < entry.until
                and entry.time < old.until
                and is_cut == ("truncated" in old.document.get("status", ""))
                for old in own.told
            )

        news = sorted(filter(is_news, entries), key=lambda entry: entry.time)
        own.told = (
            [
                entry
                for entry in own.told + news
                if entry.until > settled and entry.time >= settled - HOUR
            ]
            if own.job.is_hasty
            else []
        )
        return [
            {"table": own.job.table, "job": own.job.name, "provisional": entry.time >= settled}
            | {name: value for name, value in entry.document.items() if not isinstance(value, list)}
            for entry in news
        ]

    def _needs_from(self) -> int | None:
        """The time from which a server should send; None for whatever comes next."""
        times = []
        for own in self._jobs:
            if own.settled is not None and own.horizon is not None:
                start = own.settled - own.job.before
                ends = [
                    self._arrivals.coverage[n].unbroken_from(start) for n in self._channels(own)
                ]
                is_known = ends and not self._count_absent(own)
                times.append(own.horizon if own.ran > -FAR else min(ends) if is_known else start)
        return min(times, default=None)

    def _needs_until(self) -> int | None:
        """The same for the end; None to go on for ever."""
        end = max(own.job.span[1] + own.job.after for own in self._jobs)
        return None if end >= FAR else end

    def _is_finished(self) -> bool:
        return all((own.settled or -FAR) >= own.job.span[1] for own in self._jobs)
