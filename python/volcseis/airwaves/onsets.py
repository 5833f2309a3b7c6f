"""Onsets under a microseism, from what an autoregressive model of the noise fails to predict.

The prediction error filter is causal, so it removes the microseism and moves no onset.
"""

import numpy as np
from scipy import signal

from volcseis._checks import Floats
from volcseis.signal.extension import burg

_ORDER = 24
_SHORT_S = 1.0
_LONG_S = 3.0
# The power of twenty samples of Gaussian noise is this far up once in a billion times.
_RISE = 4.0


def innovations(data: Floats, noise: int) -> Floats:
    """The squared prediction error, relative to that of the first `noise` samples."""
    centred = data - data[:noise].mean()
    centred /= np.abs(centred).max() or 1.0
    error = signal.lfilter(burg(centred[:noise], _ORDER), [1.0], centred) ** 2
    error[:_ORDER] = 0
    return np.asarray(error / max(error[_ORDER:noise].mean(), 1e-24))


def first_onset(power: Floats, begin: int, end: int, rate: float) -> int | None:
    """The first arrival between two samples that stands out from the noise."""
    short = round(_SHORT_S * rate)
    loud = np.flatnonzero(_means(power, np.arange(begin, end), short) > _RISE)
    if not len(loud):
        return None
    trigger = begin + int(loud[0]) + short
    return _change_point(
        power, max(_ORDER, trigger - round(2 * _LONG_S * rate)), trigger + short // 2
    )


def later_onset(power: Floats, begin: int, end: int, rate: float) -> int | None:
    """The arrival between two samples that stands out most from the coda before it."""
    short, long = round(_SHORT_S * rate), round(_LONG_S * rate)
    starts = np.arange(max(begin, long), min(end, len(power) - short))
    if not len(starts):
        return None
    rises = _means(power, starts, short) / _means(power, starts - long, long).clip(1)
    if rises.max() < _RISE:
        return None
    best = int(starts[rises.argmax()])
    return _change_point(power, best - long, best + short)


def _means(power: Floats, starts: np.ndarray, length: int) -> Floats:
    sums = np.concatenate([[0], np.cumsum(power)])
    return np.asarray((sums[(starts + length).clip(max=len(power))] - sums[starts]) / length)


def _change_point(power: Floats, begin: int, end: int) -> int:
    """Where one variance best gives way to another, by Akaike's criterion."""
    part = power[begin:end] + 1e-12
    before = np.arange(5, len(part) - 2)
    after = len(part) - before
    rising, falling = np.cumsum(part)[before - 1], np.cumsum(part[::-1])[after - 1]
    criterion = before * np.log(rising / before) + after * np.log(falling / after)
    return begin + int(before[criterion.argmin()])
