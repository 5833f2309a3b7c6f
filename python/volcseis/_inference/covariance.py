"""What a covariance says of a location, and the covariance of one that is unknown."""

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis.earth.volume import SearchVolume
from volcseis.results.locations import ELLIPSE_95

# Turns a median absolute deviation into the standard deviation of a normal distribution.
MAD_TO_SIGMA = 1.4826


def uniform_covariance(point: Floats, volume: SearchVolume) -> Floats:
    """The covariance about a point of a source that could be anywhere in the volume."""
    offset = (volume.low + volume.high) / 2 - point
    return np.diag(volume.size**2 / 12) + np.outer(offset, offset)


def covering(a: Floats, b: Floats) -> Floats:
    """The larger of two covariances along each of their common axes. Both may be stacks."""
    sizes, axes = np.linalg.eigh(a + b)
    roots = np.sqrt(np.maximum(sizes, 1e-14 * sizes[..., -1:]) + 1e-30)[..., None, :]
    shares, turn = np.linalg.eigh((axes / roots).swapaxes(-1, -2) @ a @ (axes / roots))
    back = (axes * roots) @ turn
    result = (back * np.maximum(shares, 1 - shares)[..., None, :]) @ back.swapaxes(-1, -2)
    return np.asarray((result + result.swapaxes(-1, -2)) / 2)


def too_wide(covariance: Floats, limit: Floats | float, size: Floats) -> Mask:
    """Whether each epicentre's 95 % ellipse is longer than the limit, or fills the box."""
    length = 2 * ELLIPSE_95 * np.sqrt(np.linalg.eigvalsh(covariance[..., :2, :2])[..., -1].clip(0))
    return np.asarray(length > np.minimum(limit, 0.8 * size[..., :2].max(axis=-1)))


def is_unconstrained(whole: Floats, precision: Floats, volume: SearchVolume) -> Mask:
    """For tremor: whether the data leaves an epicentre too wide, or the model's error twice so."""
    limits = volume.network_radius, volume.size
    return too_wide(precision, *limits) | too_wide(whole / 2**2, *limits)
