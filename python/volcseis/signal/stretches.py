"""Stretches between gaps that are too short for a method, which are a loss to it."""

from dataclasses import replace

import numpy as np

from volcseis._checks import Ints
from volcseis._ledger import Entry, Reason, channel_entries
from volcseis._spans import Span
from volcseis._times import SECOND
from volcseis.signal.gaps import runs
from volcseis.signal.record import Record

SHORT_STRETCH = Reason(
    "short_stretch",
    "left_out",
    "the stretches between gaps are too short for the method, so left out: {}",
)
_FEW = replace(SHORT_STRETCH, warning="")
# So many stretches are warned of, if they have this share of the samples that were read with them.
_MANY, _LARGE_SHARE = 3, 0.25


def reason_for(count: int, lost: float, held: float) -> Reason:
    """With a warning if `count` stretches, `lost` long in all, are much of what is `held`."""
    return SHORT_STRETCH if count >= _MANY and lost >= _LARGE_SHARE * held else _FEW


def spans_in(record: Record, row: int, stretches: Ints) -> list[Span]:
    """Each is a sample longer at its ends, since the input's samples need not be on the grid."""
    slower = (rate for _, rate in record._slower.get(record.ids[row], ()))
    slowest = min(record.rate, record._source_rates[row], *slower)
    edges = np.rint((stretches / record.rate + np.array([-1, 1]) / slowest) * SECOND)
    return list(zip(*(record.start.ns + edges.astype(np.int64)).T.tolist(), strict=True))


def short_stretches(record: Record, seconds: float, what: str) -> list[Entry]:
    """Entries for those under some length. One at the record's end may go on, and is passed over.

    Neighbours share an entry, which the ledger cuts at the gaps.
    """
    entries = []
    for row, valid in enumerate(record.valid):
        own = runs(valid)
        lengths = own[:, 1] - own[:, 0]
        is_short = lengths < round(seconds * record.rate)
        is_short &= (own[:, 0] > 0) & (own[:, 1] < len(valid))
        if is_short.any():
            first, stop = runs(is_short).T
            spans = spans_in(record, row, np.column_stack([own[first, 0], own[stop - 1, 1]]))
            reason = reason_for(is_short.sum(), lengths[is_short].sum(), lengths.sum())
            entries += channel_entries(reason, record.ids[row], spans, what)
    return entries
