"""Stretches of time, as a start and an end in nanoseconds."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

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
    ordered: list[Any] = sorted(map(tuple, spans))
    for span in ordered:
        if not result or span[0] > result[-1][1] + slack:
            result.append(span)
        elif span[1] > result[-1][1]:
            result[-1] = (result[-1][0], span[1])
    return result


def clipped(spans: Iterable[Sequence[int]], within: Span) -> list[Span]:
    """The parts of the spans that lie `within` another."""
    low, high = within
    # Data may have a span for every few seconds, and min and max would take most of the time.
    cut = ((a if a > low else low, b if b < high else high) for a, b in spans)
    return [span for span in cut if span[0] < span[1]]


def missing(spans: Iterable[Sequence[int]], within: Span) -> list[Span]:
    """The parts of `within` that no span covers."""
    edges = [within[0], *(time for span in merged(clipped(spans, within)) for time in span)]
    return clipped(zip(edges[::2], [*edges[1::2], within[1]], strict=True), within)


def without(spans: Iterable[Sequence[int]], others: Iterable[Sequence[int]]) -> list[Span]:
    """The parts of the spans that none of the others covers."""
    ours, theirs = clipped(spans, ALWAYS), clipped(others, ALWAYS)
    if not ours or ours == theirs:
        return []
    return common(ours, missing(theirs, ALWAYS)) if theirs else merged(ours)


def common(first: Iterable[Sequence[int]], second: Iterable[Sequence[int]]) -> list[Span]:
    """The times that both cover."""
    ours, theirs = merged(first), merged(second)
    result, i, j = [], 0, 0
    while i < len(ours) and j < len(theirs):
        (a, b), (c, d) = ours[i], theirs[j]
        if a < b and c < d and a < d and c < b:
            result.append((a if a > c else c, b if b < d else d))
        i, j = (i + 1, j) if b < d else (i, j + 1)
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
