"""The templates that share a pre-processing, run over the data a block at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volcseis._channels import same_channel
from volcseis._checks import Floats, require_memory
from volcseis._spans import Span, clipped, merged
from volcseis._times import SECOND, first_sample, sample_time
from volcseis.detect._templates.measure import measure
from volcseis.detect._templates.rule import Rule
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection
from volcseis.results.scene import Overview
from volcseis.results.templates import Template
from volcseis.signal.record import Record

MAD_SECONDS = 3600
_BLOCK_SAMPLES = 2**20
_LEAST_BLOCK_SAMPLES = 2**16
_BLOCK_VALUES = 2**22

CANDIDATE = np.dtype(
    [("time", "i8"), ("index", "i8"), ("template", "i8"), ("score", "f8"), ("threshold", "f8")]
)


def dense(
    templates: Sequence[Template], ids: Sequence[str]
) -> tuple[Floats, NDArray[np.int64], Floats]:
    """The samples, moveouts and weights of templates of one length, as the kernel takes them."""
    shape = (len(templates), len(ids))
    what = f"{shape[0]:,} templates on {shape[1]} channels"
    require_memory(8.0 * shape[0] * shape[1] * templates[0]._length, what, "take fewer at a time")
    samples = np.zeros((*shape, templates[0]._length))
    moveouts, weights = np.zeros(shape, np.int64), np.zeros(shape)
    for row, template in enumerate(templates):
        columns = [ids.index(name) for name in template.ids]
        samples[row, columns] = template.data
        moveouts[row, columns] = template.moveouts
        weights[row, columns] = template.weights
    return samples, moveouts, weights


class _Bank:
    """Templates of one length."""

    def __init__(self, members: dict[int, Template], ids: Sequence[str]) -> None:
        self.numbers = np.array(list(members))
        self.length = next(iter(members.values()))._length
        self.span = max(template._span for template in members.values())
        self.skews = np.array([template._skew for template in members.values()])
        self.samples, self.moveouts, self.weights = dense(list(members.values()), ids)


@dataclass(frozen=True, eq=False)
class Block:
    """One block's peaks, with the data to measure those that win."""

    candidates: NDArray[Any]
    data: Floats
    first: int
    ids: Sequence[str]
    overview: Overview

    def measure(self, template: Template, candidate: Any, refine: bool) -> Detection:
        rows = np.array([self.ids.index(name) for name in template.ids])
        starts = candidate["index"] - self.first + template.moveouts - 1
        windows = self.data[rows[:, None], starts[:, None] + np.arange(template._length + 2)]
        numbers = (
            int(candidate["index"]),
            float(candidate["score"]),
            float(candidate["threshold"]),
        )
        return measure(template, windows, *numbers, refine)


class Scan:
    """One pass over the data, which can stop and go on.

    Attributes:
        done: The first sample, since 1970, at which no template has been tried; None at first.
    """

    def __init__(
        self, members: dict[int, Template], rule: Rule, stations: Any, threads: int
    ) -> None:
        self._rule, self._threads = rule, threads
        self._preparer = Preparer(next(iter(members.values()))._recipe, stations, threads)
        self.rate = self._preparer.recipe.rate
        self.ids = sorted({name for template in members.values() for name in template.ids})
        by_length: dict[int, dict[int, Template]] = defaultdict(dict)
        for number, template in members.items():
            by_length[template._length][number] = template
        self._banks = [_Bank(group, self.ids) for group in by_length.values()]
        # A peak is judged against the window before it and the one after.
        self._before = max(rule.stride(bank.length) for bank in self._banks)
        self._after = self._before + max(bank.span for bank in self._banks)
        self._hour = max(1, round(MAD_SECONDS * self.rate))
        waste = self._after + 2 * self._preparer.reach * self.rate / SECOND
        usual = np.clip(_BLOCK_VALUES // len(self.ids), _LEAST_BLOCK_SAMPLES, _BLOCK_SAMPLES)
        self._block = self._hour if rule.mad else int(max(usual, 3 * waste))
        self.done: int | None = None

    def again(self, threads: int) -> "Scan":
        """A new pass, which shares this one's templates and responses."""
        other = copy(self)
        other.done, other._threads, other._preparer = None, threads, self._preparer.again(threads)
        return other

    @property
    def lookahead(self) -> int:
        """Nanoseconds of data that must follow a time before it can be scanned."""
        return self._preparer.reach + sample_time(self._after + 1, self.rate)

    @property
    def lookback(self) -> int:
        """Nanoseconds of data before `done` that later blocks may need."""
        samples = self._before + (self._hour + self._after if self._rule.mad else 0)
        return self._preparer.reach + sample_time(samples + 1, self.rate)

    def blocks(
        self, source: Waveforms, start: int, end: int, final: bool, resolution: int
    ) -> Iterator[Block]:
        """Scan on to `end`, for data that began at `start`; times are in nanoseconds.

        `resolution` is the time that one value of the overview stands for.
        """
        names = {extent.id for extent in source.extents}
        found = {name: same_channel(name, names) for name in self.ids}
        ids = sorted({match for match in found.values() if match})
        first, last = first_sample(start, self.rate), first_sample(end, self.rate)
        plan, stop = self._plan(source, ids, first, last, final)
        spans = (
            (sample_time(low - self._before, self.rate), sample_time(high + self._after, self.rate))
            for _, _, low, high in plan
        )
        rows = [ids.index(match) if match else None for match in found.values()]
        for job, record in zip(plan, self._preparer.records(source, ids, spans), strict=True):
            self.done = job[1]
            yield self._scan(record, rows, *job, max(1, round(resolution * self.rate / SECOND)))
        self.done = stop

    def _plan(
        self, source: Waveforms, ids: Sequence[str], first: int, last: int, final: bool
    ) -> tuple[list[tuple[int, int, int, int]], int]:
        """For each block with data, the samples to report and to scan; and where they stop."""
        at = begun = first if self.done is None else self.done
        extents = merged(
            (
                first_sample(extent.start, self.rate) - self._after,
                first_sample(extent.end, self.rate),
            )
            for extent in source.extents
            if extent.id in ids
        )
        plan: list[tuple[int, int, int, int]] = []
        for begin, end in extents:
            at = max(at, begin)
            while at < min(end, last):
                if self._rule.mad:
                    stop = (at // self._hour + 1) * self._hour
                    low, high = self._mad_window(stop, extents)
                    if not final and max(stop, high) > last:
                        return plan, at
                else:
                    low, high = at, min(last, at + self._block)
                    stop = high
                plan.append((at, min(stop, last), low, high))
                at = stop
        if self._rule.mad and not final:
            last = last // self._hour * self._hour
        return plan, max(last, begun)

    def _mad_window(self, stop: int, extents: Sequence[Span]) -> Span:
        """The hour that ends at `stop`.

        Where a neighbouring hour has no data, it moves away from that one, so that the MAD of a
        part of an hour is steady.
        """
        near = clipped(extents, (stop - 2 * self._hour, stop + self._hour))
        low = max(near[0][0], min(stop, near[-1][1]) - self._hour)
        return low, low + self._hour

    def _scan(
        self,
        record: Record,
        rows: Sequence[int | None],
        begin: int,
        end: int,
        low: int,
        high: int,
        bin_size: int,
    ) -> Block:
        first = low - self._before
        span = slice(first - record._first, high + self._after - record._first)
        data = np.full((len(rows), span.stop - span.start), np.nan)
        for own, row in enumerate(rows):
            if row is not None:
                np.copyto(data[own], record.data[row, span], where=record.valid[row, span])
        rule = self._rule
        parts, extremes, levels = [], [], []
        for bank in self._banks:
            stride = rule.stride(bank.length)
            owners, outputs, scores, thresholds, overview = core.correlation_peaks(
                data[:, : high - first + self._before + bank.span - 1],
                bank.samples,
                bank.moveouts,
                bank.weights,
                rule.min_channels,
                core.PeakRule(
                    rule.lowest,
                    rule.mad or 0,
                    rule.polarity == "either",
                    stride,
                    -first % stride,
                    bin_size,
                ),
                self._threads,
            )
            thresholds = np.maximum(thresholds, rule.threshold or 0)
            part = np.empty(len(owners), CANDIDATE)
            part["index"] = first + outputs
            part["time"] = (
                np.rint(outputs * (SECOND / self.rate)).astype(np.int64) - bank.skews[owners]
            )
            part["time"] += sample_time(first, self.rate)
            part["template"], part["score"] = bank.numbers[owners], scores
            part["threshold"] = thresholds[owners]
            parts.append(part[(begin <= part["index"]) & (part["index"] < end)])
            extremes.append(overview)
            levels += [thresholds.min(), thresholds.max()]
        middles = first + bin_size * np.arange(len(extremes[0]))
        shown = (begin - bin_size < middles) & (middles < end)
        lowest, highest = np.min(extremes, axis=0)[shown, 0], np.max(extremes, axis=0)[shown, 1]
        return Block(
            np.concatenate(parts),
            data,
            first,
            self.ids,
            Overview(
                middles[shown] / self.rate,
                np.column_stack([lowest, highest]).astype(np.float64),
                (min(levels), max(levels)),
            ),
        )
