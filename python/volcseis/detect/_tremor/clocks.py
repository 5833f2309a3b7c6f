"""Lines that keep time as a clock does, which no volcano can."""

import math

import numpy as np
from scipy import fft, ndimage

from volcseis._checks import Floats, Mask

# Digitisers, radios and GPS receivers pulse once in a second or two.
CLOCKS_HZ = (0.5, 1.0)
_PERIOD_S = 2
_BLOCK_S = 8
_STEADY, _LOCKED = 0.9, 0.8
_FEWEST_BLOCKS = 8
_PERIODS_IN_MEAN = 31


def _phasors(data: Floats, rate: float, line: float) -> Floats:
    """Of unit size, so that no earthquake outweighs the rest; one for each two blocks."""
    length = round(_BLOCK_S * rate)
    count = len(data) // length
    turning = np.exp(-2j * np.pi * line / rate * np.arange(count * length))
    sums = (data[: count * length] * turning).reshape(count, length).sum(axis=1)
    sums = sums[1:] + sums[:-1]
    return np.asarray(sums / np.abs(sums).clip(1e-300))


def is_steady(data: Floats, rate: float, line: float) -> bool:
    """Whether the phase of a line near this frequency advances at one rate throughout."""
    phasors = _phasors(data, rate, line)
    if len(phasors) < _FEWEST_BLOCKS:
        return False
    return bool(np.abs(fft.fft(phasors, 32 * len(phasors))).max() > _STEADY * len(phasors))


def clock_frequency(data: Floats, rate: float, f0: Floats, number: int) -> float:
    """The clock that a track, with a value for each block, is locked to; or NaN."""
    # Faint lines at whole hertz can be tracked as every third line of a lower fundamental.
    for tracked, clock in (*zip(CLOCKS_HZ, CLOCKS_HZ, strict=True), (1 / 3, 1.0)):
        near: Mask = np.abs(f0 / tracked - 1) < 0.03
        if 2 * near.sum() >= np.isfinite(f0).sum():
            for line in {1, 2, max(1, round(number * tracked / clock))}:
                phasors = _phasors(data, rate, line * clock)
                own = phasors[near[1 : len(phasors) + 1]]
                if len(own) and abs(own.mean()) > _LOCKED:
                    return clock
    return math.nan


def without_clocks(data: Floats, rate: float) -> Floats:
    """Less what repeats exactly every two seconds."""
    length = round(_PERIOD_S * rate)
    rows = np.pad(data, (0, -len(data) % length)).reshape(-1, length)
    return np.asarray(rows - ndimage.median_filter(rows, (_PERIODS_IN_MEAN, 1))).ravel()[
        : len(data)
    ]
