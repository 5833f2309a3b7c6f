"""Continuing data past its ends, so that filters do not ring there.

An odd reflection turns one noisy end sample into a step, and an even one turns a strong microseism
into a kink. Linear prediction carries on with what is predictable and lets the rest die away.
"""

import numpy as np
from scipy import signal

from volcseis._checks import Floats

_ORDER = 24
_FEWEST_FITTED = 256
_MOST_FITTED = 4096
_BLOCK = 2048


def extended(data: Floats, before: int, after: int) -> Floats:
    """The data with `before` predicted samples at its start, and `after` at its end."""
    return np.concatenate([_predicted(data[::-1], before)[::-1], data, _predicted(data, after)])


def _predicted(data: Floats, count: int) -> Floats:
    """Continue the data by an autoregressive model of its last samples."""
    if count == 0:
        return data[:0]
    recent = data[-min(max(count, _FEWEST_FITTED), _MOST_FITTED) :]
    mean = recent.mean()
    recent = recent - mean
    scale = np.abs(recent).max()
    if scale == 0:
        return np.full(count, mean)
    model = burg(recent / scale, min(_ORDER, len(recent) // 4))
    if len(model) == 1:
        return np.full(count, data[-1])
    state = signal.lfiltic([1.0], model, recent[: -len(model) : -1])
    future = np.zeros(count)
    for first in range(0, count, _BLOCK):
        block = future[first : first + _BLOCK]
        block[:], state = signal.lfilter([1.0], model, block, zi=state)
        # Stop once the prediction has died away, as subnormal numbers are a hundred times slower.
        if np.abs(state).max() < 1e-20 * scale:
            break
    # Rounding can make the model of noise-free data unstable.
    return np.asarray(mean + np.nan_to_num(future).clip(-3 * scale, 3 * scale))


def burg(data: Floats, order: int) -> Floats:
    """The prediction error filter by Burg's method, which SciPy lacks."""
    model = np.ones(1)
    forward, backward = data[1:], data[:-1]
    negligible = 1e-14 * (data @ data)
    for _ in range(order):
        energy = forward @ forward + backward @ backward
        if energy <= negligible:
            break
        reflection = -2 * (forward @ backward) / energy
        model = np.append(model, 0)
        model = model + reflection * model[::-1]
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )
    return model
