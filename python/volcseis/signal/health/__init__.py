"""The health check, which finds what is not ground motion before any method sees it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats
from volcseis._ledger import Reason
from volcseis.signal.gaps import flat_length, is_clipped, mark_gaps, runs

FLAT = Reason("flat", "left_out")
CLIPPED = Reason("clipped", "doubtful", "{} is clipped")


class Reach(NamedTuple):
    """The seconds before and after a sample on which its verdict can depend."""

    before: float
    after: float


def reach(rate: float) -> Reach:
    unit = flat_length(rate) / rate
    return Reach(60 * unit, 4 * unit)


def examine(data: Floats, rate: float, channel: str) -> list[tuple[Reason, NDArray[np.intp]]]:
    """Check a channel's samples, which are NaN in gaps, and change them in place.

    It returns each reason that applies, with the start and stop of its stretches.
    """
    marked = mark_gaps(data, rate)
    found = [(FLAT, runs(np.isnan(marked) & ~np.isnan(data)))]
    data[:] = marked
    if is_clipped(data):
        found.append((CLIPPED, np.array([[0, len(data)]])))
    return [(reason, stretches) for reason, stretches in found if len(stretches)]
