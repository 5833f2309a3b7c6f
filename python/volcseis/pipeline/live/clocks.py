"""Where a stream stands in time, when some of its stations' clocks may be wrong.

A station whose data ends at this machine's own time is right. Failing that, most stations are.
"""

import time
from collections.abc import Iterable, Mapping
from statistics import median_low

from volcseis._spans import Coverage, Span, clipped, merged, total


def is_current(end: int, max_lag: int) -> bool:
    return abs(end - time.time_ns()) <= max_lag


def station_of(channel: str) -> str:
    return channel.rsplit(".", 2)[0]


def usual_end(ends: Iterable[tuple[str, int]]) -> int:
    """The time that most stations have reached, from the ends of their channels."""
    latest: dict[str, int] = {}
    for name, end in ends:
        latest[station_of(name)] = max(end, latest.get(station_of(name), end))
    return median_low(latest.values())


def first_time(coverage: Mapping[str, Coverage], apart: int, max_lag: int) -> int:
    """Where some data begins. Of stretches that lie so far `apart`, the best attested counts."""

    def weight(stretch: Span) -> tuple[int, bool, int]:
        stations = {station_of(name) for name in coverage if clipped(coverage[name].spans, stretch)}
        length = min(total(merged(clipped(spans, stretch))), max_lag)
        return len(stations), is_current(stretch[1], max_lag), length

    spans = [span for own in coverage.values() for span in own.spans]
    return max(merged(spans, apart), key=weight)[0]
