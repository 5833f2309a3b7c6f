"""Stretches of time, as a start and an end in nanoseconds."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

Span: TypeAlias = tuple[int, int]

# This is later than any time that is accepted, and a day can still be added to it in 64 bits.
FAR = 2**62
ALWAYS: Span = (-FAR, FAR)


def bounded(start: int | None, end: int | None) -> Span:
    """The span between two times, either of which may be open."""
    return -FAR if start is None else start, FAR if end is None else end


def merged(spans: Iterable[Sequence[int]], slack: int = 0) -> list[Span]:
    """The spans in order, with those that come within `slack` of each other joined."""
    result: list[Span] = []
    for start, end in sorted(map(tuple, spans)):
        if result and start <= result[-1][1] + slack:
            result[-1] = (result[-1][0], max(result[-1][1], end))
        else:
            result.append((start, end))
    return result


def clipped(spans: Iterable[Sequence[int]], within: Span) -> list[Span]:
    """The parts of the spans that lie `within` another."""
    low, high = within
    return [(max(a, low), min(b, high)) for a, b in spans if min(b, high) > max(a, low)]


def missing(spans: Iterable[Sequence[int]], within: Span) -> list[Span]:
    """The parts of `within` that no span covers."""
    edges = [within[0], *(time for span in merged(clipped(spans, within)) for time in span)]
    return clipped(zip(edges[::2], [*edges[1::2], within[1]], strict=True), within)


def without(spans: Iterable[Sequence[int]], others: Iterable[Sequence[int]]) -> list[Span]:
    """The parts of the spans that none of the others covers."""
    return missing([*missing(spans, ALWAYS), *others], ALWAYS)


def common(first: Iterable[Sequence[int]], second: Iterable[Sequence[int]]) -> list[Span]:
    """The times that both cover."""
    ours, theirs = merged(first), merged(second)
    result, i, j = [], 0, 0
    while i < len(ours) and j < len(theirs):
        start, end = max(ours[i][0], theirs[j][0]), min(ours[i][1], theirs[j][1])
        if start < end:
            result.append((start, end))
        i, j = (i + 1, j) if ours[i][1] < theirs[j][1] else (i, j + 1)
    return result


def total(spans: Iterable[Sequence[int]]) -> int:
    return sum(end - start for start, end in spans)


def cells(span: Span, size: int) -> Iterator[Span]:
    """A span, cut at the multiples of `size`."""
    return pairwise([span[0], *range((span[0] // size + 1) * size, span[1], size), span[1]])


class Coverage:
    """The spans of a channel that have arrived. Those within `slack` of each other are joined."""

    def __init__(self, slack: int) -> None:
        self.slack = slack
        self.spans: list[Span] = []

    @property
    def end(self) -> int:
        return self.spans[-1][1]

    def add(self, start: int, end: int) -> None:
        keep = max(0, bisect_right(self.spans, (start, FAR)) - 1)
        self.spans[keep:] = merged([*self.spans[keep:], (start, end)], self.slack)

    def forget(self, before: int) -> None:
        """Drop the spans that end by this time, except the last, which `end` needs."""
        self.spans = [span for span in self.spans[:-1] if span[1] > before] + self.spans[-1:]

    def unbroken_from(self, time: int) -> int:
        """The time of the first gap after `time`."""
        index = bisect_right(self.spans, (time + self.slack, FAR))
        return max(time, self.spans[index - 1][1]) if index else time

    def lacks(self, start: int, end: int) -> bool:
        """Whether there is a gap between two times."""
        return self.unbroken_from(start) + self.slack < end
