"""Finding, among many things that each last a while, the few that meet a span."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from volcseis._spans import Span

T = TypeVar("T")


class Timeline(Generic[T]):
    """Things with their spans. A search takes a time that follows what it finds."""

    def __init__(self, things: Sequence[T], spans: Sequence[Span]) -> None:
        self._things = things
        starts, ends = np.array(spans, np.float64).reshape(-1, 2).T
        self._spans, self._order = spans, np.argsort(starts)
        self._starts, self._ends = starts[self._order], ends[self._order]
        self._reached = np.maximum.accumulate(self._ends)

    def meeting(self, span: Span) -> list[T]:
        """Those that overlap a span, in the order in which they were given."""
        start, end = span
        # A Stream's times may not fit in 64 bits. Floats hold them, roughly, for a first choice.
        first = np.searchsorted(self._reached, float(start))
        last = np.searchsorted(self._starts, float(end), "right")
        near = np.sort(self._order[first:last][self._ends[first:last] >= float(start)]).tolist()
        spans = self._spans
        return [self._things[n] for n in near if spans[n][1] > start and spans[n][0] < end]
