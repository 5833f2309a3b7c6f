"""The weights of differential times, with hypoDD's tapers for distance and for residuals."""

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis.relocate._double_difference.links import Links
from volcseis.relocate._double_difference.stages import Stage

# The median absolute deviation of a normal distribution, in standard deviations.
_MAD = 0.67449
# Times without noise have no spread to measure outliers by, so this much is assumed.
_LEAST_SPREAD_S = 1e-3
_LEAST_WEIGHT = 1e-5


def weigh(stage: Stage, links: Links, points: Floats, residuals: Floats) -> tuple[Floats, Mask]:
    """The weights of one kind of times, and which times were cut for their residuals."""
    if links.correlated:
        by_phase = np.array([stage.correlation_p, stage.correlation_s])
        cut, max_separation = stage.correlation_cut, stage.correlation_separation
    else:
        by_phase = np.array([stage.catalog_p, stage.catalog_s])
        cut, max_separation = stage.catalog_cut, stage.catalog_separation
    weights, least = links.quality * by_phase[links.phase], _LEAST_WEIGHT * by_phase.max()
    if max_separation:
        separations = np.linalg.norm(np.subtract(*points[links.pairs]), axis=1)
        weights *= _taper(separations / max_separation, 5 if links.correlated else 3)[links.pair]
    before = weights > least
    if cut and before.any():
        if cut >= 1:
            used = residuals[before]
            cut *= max(float(np.median(np.abs(used - np.median(used)))) / _MAD, _LEAST_SPREAD_S)
        weights *= _taper(np.abs(residuals) / cut, 3)
    after = weights > least
    return weights * after, before & ~after


def _taper(values: Floats, power: int) -> Floats:
    """(1 - x^n)^n below 1, for n of 3 or 5. Products are much faster than NumPy's power."""

    def raised(x: Floats) -> Floats:
        square = x * x
        return (square * square if power == 5 else square) * x

    return raised(1 - raised(np.minimum(values, 1)))
