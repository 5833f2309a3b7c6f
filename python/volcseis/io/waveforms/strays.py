"""Data that a logger dated wrongly, by years, as it may after a restart and before its GPS locks.

Being far from the rest proves nothing, since archives have outages and event files lie years apart.
So a stretch is left out only if it is also brief, is not of the whole network, and has a date at
which clocks start or shares a file with far more data of its channel.
"""

import time
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from volcseis._channels import ChannelId
from volcseis._ledger import Entry, Reason, channel_entries
from volcseis._spans import merged, total
from volcseis._times import DAY, SECOND, calendar_nanoseconds
from volcseis.io.waveforms.contents import STRAY
from volcseis.io.waveforms.files import Extent

LONE = Reason("lone_time", "doubtful", "data is dated far from the rest, so check its clock: {}")

APART = 30 * DAY
# Where clocks start: Unix's zero, GPS's, and the year 2000.
_CLOCK_STARTS = [
    calendar_nanoseconds(*date, 0, 0, 0) for date in ((1970, 1, 1), (1980, 1, 6), (2000, 1, 1))
]
_GPS_CYCLE = 1024 * 7 * DAY
# A stretch is brief beside one that has so many times its data, and a scrap at the second figure.
_BRIEF, _SCRAP = 10, 50
_LONGEST_SCRAP = 600 * SECOND
# A scrap that is too short for the record of an event; and if the other stations lack it.
_NO_EVENT, _NO_EVENT_ALONE = 20 * SECOND, 60 * SECOND


class _Island:
    """Extents with no pause of `APART` among them."""

    def __init__(self, extents: Sequence[Extent]) -> None:
        self.extents = extents
        spans = merged((one.start, one.end) for one in extents)
        self.start, self.end, self.length = spans[0][0], spans[-1][1], total(spans)
        self.sites = {ChannelId.parse(name).site for name in {one.id for one in extents}}
        self.sources = {(one.file, one.id) for one in extents}


def find_strays(extents: Sequence[Extent]) -> tuple[set[Extent], list[Entry]]:
    """The strays among some extents, and entries for them and for those that may be strays."""
    groups = islands(extents)
    if len(groups) < 2:
        return set(), []
    found = [_Island(group) for group in groups]
    main = max(found, key=lambda island: (island.length, len(island.sites)))
    strays: set[Extent] = set()
    entries = []
    for island in found:
        if island is not main and (reason := _verdict(island, main)):
            strays.update(island.extents if reason is STRAY else ())
            entries += _entries(reason, island.extents)
    return strays, entries


def islands(extents: Sequence[Extent]) -> list[Sequence[Extent]]:
    """The extents in groups, which lie at least `APART` from each other."""
    starts = np.array([one.start for one in extents], np.float64)
    order = np.argsort(starts)
    reached = np.maximum.accumulate(np.array([one.end for one in extents], np.float64)[order])
    cuts = np.flatnonzero(starts[order[1:]] - reached[:-1] >= APART) + 1
    if not len(cuts):
        return [extents]
    edges = pairwise([0, *cuts.tolist(), len(extents)])
    return [[extents[number] for number in order[a:b]] for a, b in edges]


def _verdict(island: _Island, main: _Island) -> Reason | None:
    is_network = len(island.sites) > max(1, len(main.sites) / 2)
    is_alone = len(island.sites) < len(main.sites)
    is_brief = island.length * _BRIEF <= main.length
    has_false_date = (
        any(abs(island.start - start) < DAY for start in _CLOCK_STARTS)
        or main.start - DAY < island.start + _GPS_CYCLE < main.end + DAY
        or island.start > max(time.time_ns(), main.end) + DAY
    )
    if is_network:
        return LONE if has_false_date and is_brief else None
    is_scrap = island.length <= min(_LONGEST_SCRAP, main.length / _SCRAP)
    is_no_event = is_scrap and island.length <= (_NO_EVENT_ALONE if is_alone else _NO_EVENT)
    if (has_false_date and is_brief) or (is_no_event and island.sources <= main.sources):
        return STRAY
    return LONE if is_no_event or (is_alone and (has_false_date or is_scrap)) else None


def _entries(reason: Reason, extents: Iterable[Extent]) -> list[Entry]:
    return [
        entry
        for one in extents
        for entry in channel_entries(reason, one.id, [(one.start, one.end)], str(one.file or ""))
    ]
