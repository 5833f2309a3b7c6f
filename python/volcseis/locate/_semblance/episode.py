"""One location for a whole episode: the weighted median of its windows (Ruiz 2003, 5.5.1)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from volcseis._checks import Floats
from volcseis._inference.covariance import anywhere, is_unconstrained
from volcseis._inference.estimates import Estimate
from volcseis._inference.significance import LEVEL
from volcseis.earth.space import Space

_RESAMPLES = 1000


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Of (count,) values, for each row of (..., count) weights; a tie takes the midpoint."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[..., order], axis=-1)
    half = cumulative[..., -1:] / 2
    lower = np.argmax(cumulative >= half * (1 - 1e-12), axis=-1)
    upper = np.argmax(cumulative > half * (1 + 1e-12), axis=-1)
    return np.asarray((values[order[lower]] + values[order[upper]]) / 2)


def summarize(
    windows: Sequence[Estimate], space: Space, overlap: int, seed: int
) -> tuple[Estimate, int]:
    """The episode, and the count of windows in it. `overlap` neighbours share samples."""
    start, end = windows[0].start, windows[-1].end
    located = [window for window in windows if "failed" not in window.flags]
    used = [window for window in located if "unconstrained" not in window.flags] or located
    left_out = tuple(sorted(set.intersection(*(set(w.left_out) for w in used or windows))))
    stations = max(window.stations for window in used or windows)
    if not used:
        return Estimate(start=start, end=end, stations=stations, left_out=left_out), 0

    points = np.array([window.point for window in used])
    weights = np.array([window.fit for window in used]).clip(1e-12)
    point = np.array([weighted_median(points[:, axis], weights) for axis in range(3)])
    point[2] = max(point[2], space.compiled.ceiling(point[0], point[1]))
    p_value = _p_value(np.array([window.p_value for window in located]), overlap)
    flags = space.boundary_flags(point)
    for flag in ("unconstrained", "poor_fit", "edge"):
        if weights[[flag in window.flags for window in used]].sum() > weights.sum() / 2:
            flags.add(flag)

    covariance = anywhere(point, space.volume)
    if p_value <= LEVEL:
        covariance = _covariance(used, points, weights, overlap, seed)
    if p_value > LEVEL or is_unconstrained(covariance, space.volume):
        flags.add("unconstrained")
    episode = Estimate(
        start=start,
        end=end,
        stations=stations,
        left_out=left_out,
        point=point,
        covariance=covariance,
        fit=float(np.median(weights)),
        p_value=p_value,
        flags=frozenset(flags),
    )
    return episode, len(used)


def _p_value(p_values: Floats, overlap: int) -> float:
    """Among many windows of noise, some pass by chance; the episode needs more than that."""
    best = len(p_values) * p_values.min()
    trials = math.ceil(len(p_values) / overlap)
    passed = np.count_nonzero(p_values <= LEVEL) // overlap
    many = special.bdtrc(passed - 1, trials, LEVEL) if passed else 1.0
    return float(min(1, 2 * best, 2 * many) if len(p_values) > 1 else best)


def _covariance(
    used: Sequence[Estimate], points: Floats, weights: Floats, overlap: int, seed: int
) -> Floats:
    count = len(used)
    block = min(overlap, count)
    random = np.random.default_rng(seed)
    medians = np.empty((_RESAMPLES, 3))
    batch = max(1, min(_RESAMPLES, 10**6 // count))
    for first in range(0, _RESAMPLES, batch):
        # Overlapping windows are drawn in blocks, since they are not independent.
        size = min(batch, _RESAMPLES - first)
        draws = random.multinomial(max(1, count // block), np.full(count, 1 / count), size)
        counts = sum(np.roll(draws, shift, axis=1) for shift in range(block))
        for axis in range(3):
            medians[first : first + size, axis] = weighted_median(points[:, axis], counts * weights)

    # The window with the middle error stands for all; an average would follow the wild ones.
    sizes = [np.trace(window.covariance) for window in used]
    typical = used[np.argsort(sizes)[count // 2]].covariance
    share = float(np.median([window.model_share for window in used]))
    # A few windows may agree by luck, so the bootstrap is not allowed under what they can know.
    floor = (1 - share) * typical * min(1, np.pi / 2 * block / count)
    return np.asarray(_covering(np.cov(medians.T), floor) + share * typical)


def _covering(a: Floats, b: Floats) -> Floats:
    """The larger of two covariances along each of their common axes."""
    total = a + b + 1e-14 * np.eye(3)
    shares, axes = linalg.eigh(a, total)
    back = total @ axes
    result = (back * np.maximum(shares, 1 - shares)) @ back.T
    fixed = np.diag(b) == 0
    result[fixed] = result[:, fixed] = 0
    return np.asarray((result + result.T) / 2)
