"""Finding gaps, including those that are filled with zeros or constants, and clipping."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats, Mask

LONGEST_BRIDGE = 5
"""Gaps of up to this many samples are closed by a straight line."""

_FILL_VALUES = (-(2**31), 2**31 - 1)
_FLAT_SECONDS = 1.0
_FLAT_SAMPLES = 32
_WILD_JUMP = 1000


def runs(mask: Mask) -> NDArray[np.intp]:
    """(runs, 2): the start and stop of each stretch of True."""
    padded = np.zeros(len(mask) + 2, np.bool_)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def flat_length(rate: float) -> int:
    """The number of equal samples in a row that is taken as a gap."""
    return max(_FLAT_SAMPLES, round(_FLAT_SECONDS * rate))


def is_missing(samples: NDArray[Any]) -> Mask:
    """Where the samples are masked, not finite, or the fill values of 32-bit integers."""
    values = np.ma.getdata(samples)
    missing: Mask = np.ma.getmaskarray(samples)
    low, high = _FILL_VALUES
    if values.size and not low < float(values.min()) <= float(values.max()) < high:
        missing = missing | ~np.isfinite(values) | np.isin(values, _FILL_VALUES)
    return missing


def mark_gaps(samples: NDArray[Any], rate: float) -> Floats:
    """A float64 copy with NaN for what is missing, and for flat stretches."""
    data: Floats = np.array(np.ma.getdata(samples), np.float64)
    if (missing := is_missing(samples)).any():
        data[missing] = np.nan
    flats = runs(data[1:] == data[:-1]) + np.array([0, 1])
    is_long = flats[:, 1] - flats[:, 0] >= flat_length(rate)
    for start, stop in flats[is_long | _is_fill(data, flats)]:
        data[start:stop] = np.nan
    return data


def _is_fill(data: Floats, flats: NDArray[np.intp]) -> Mask:
    """Which short flat stretches are filled gaps, since they lie far from the data around them."""
    result = np.zeros(len(flats), np.bool_)
    level = data[flats[:, 0]]
    # Integer data is full of equal neighbours; only zeros and wild jumps are worth a closer look.
    suspect = (level == 0) | (np.abs(level - data[flats[:, 0] - 1]) > _WILD_JUMP)
    chosen = suspect & (flats[:, 0] >= 4) & (flats[:, 1] + 4 <= len(data))
    before = data[flats[chosen, :1] + np.arange(-4, 0)]
    after = data[flats[chosen, 1:] + np.arange(4)]
    around = np.hstack([before, after]) - level[chosen, None]
    spread = np.ptp(around, axis=1) * np.where(level[chosen] == 0, 3, 1000)
    result[chosen] = np.abs(around).min(axis=1) > spread
    return result


def bridge(data: Floats) -> NDArray[np.intp]:
    """Interpolate over the short gaps, in place, and return the first and last sample of each."""
    missing = np.isnan(data)
    if not missing.any():
        return np.empty((0, 2), np.intp)
    gaps = runs(missing)
    short = (gaps[:, 1] - gaps[:, 0] <= LONGEST_BRIDGE) & (gaps[:, 0] > 0)
    starts, stops = gaps[short & (gaps[:, 1] < len(data))].T
    slopes = (data[stops] - data[starts - 1]) / (stops - starts + 1)
    for offset in range(LONGEST_BRIDGE):
        inside = starts + offset < stops
        data[starts[inside] + offset] = data[starts[inside] - 1] + (offset + 1) * slopes[inside]
    return np.column_stack([starts, stops - 1])


def is_clipped(data: Floats) -> bool:
    """Whether the data stays at its highest or lowest value for several samples, repeatedly."""
    rails = data.max(initial=-np.inf), data.min(initial=np.inf)
    if np.isnan(rails[0]):
        rails = np.fmax.reduce(data), np.fmin.reduce(data)
    for rail in rails:
        if np.count_nonzero(at_rail := data == rail) < 9:
            continue
        rests = runs(at_rail)
        rests = rests[(rests[:, 1] - rests[:, 0] >= 3) & (rests[:, 0] >= 2)]
        # A coarsely digitised peak is flat too, but is approached in small steps.
        jumps = np.abs(data[rests[:, 0] - 2] - rail)
        if np.count_nonzero(jumps > (8 if rail == round(rail) else 0)) >= 3:
            return True
    return False
