"""The values of one detection, computed again in double precision from its own windows."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from obspy import UTCDateTime

from volcseis._checks import Floats
from volcseis._times import SECOND, sample_time
from volcseis.results.detections import Detection
from volcseis.results.templates import Template


def normalised(rows: Floats) -> tuple[Floats, Floats]:
    """Rows with mean 0 and norm 1, and the norms that they had; NaN for a flat row."""
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = rows - rows[..., :1]
        centred -= centred.mean(axis=-1, keepdims=True)
        peak = np.abs(centred).max(axis=-1, keepdims=True)
        centred /= peak
        norm = np.linalg.norm(centred, axis=-1, keepdims=True)
        return centred / norm, (peak * norm)[..., 0]


def peak_offset(before: ArrayLike, at: ArrayLike, after: ArrayLike) -> Floats:
    """Samples from the middle of three values to the crest of the cosine through them.

    A correlation is close to a cosine at its peak, so this has less bias than a parabola. It is 0
    where the three make no peak.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        turn = np.arccos(np.clip(np.add(before, after) / np.multiply(at, 2), -0.99, 1))
        offset = np.arctan(np.subtract(after, before) / np.multiply(at, 2 * np.sin(turn))) / turn
    return np.asarray(np.where(np.abs(offset) <= 1, offset, 0))


def measure(template: Template, rows: Floats, peak: Any, refine: bool, gains: Floats) -> Detection:
    """The detection at a peak that the scan found.

    Args:
        template: The one that matched.
        rows: Each channel's window, with one more sample at both ends and NaN in gaps.
        peak: The scan's candidate.
        refine: Whether to find the time to a fraction of a sample.
        gains: For each row, the data's gain over the template's; NaN if they may differ by an
            unknown factor.
    """
    index, score, threshold = int(peak["index"]), float(peak["score"]), float(peak["threshold"])
    patterns, sizes = normalised(template.data)
    windows, norms = normalised(sliding_window_view(rows, template._length, axis=1))
    each = np.einsum("cws,cs->cw", windows, patterns)
    live = np.isfinite(each[:, 1])
    weights = template.weights[live] / template.weights[live].sum()
    before, correlation, after = weights @ each[live]
    offset = float(peak_offset(before, correlation, after)) if refine else 0.0
    # With channels out, the mean correlation of noise has so many times its usual variance.
    noise = max(1, weights @ weights * template.weights.sum() ** 2 / np.sum(template.weights**2))
    time = sample_time(index, template.rate) + round(offset * SECOND / template.rate)
    ratios = np.abs(each[:, 1] * norms[:, 1] / sizes)
    is_known = live & np.isfinite(gains)
    ratios = (ratios / gains)[is_known] if is_known.any() else ratios[live]
    return Detection(
        time=UTCDateTime(ns=round(time - template._skew, -3)),
        template=template.name,
        correlation=float(np.clip(correlation, -1, 1)),
        amplitude_ratio=float(np.median(ratios)),
        n_channels=int(live.sum()),
        threshold=threshold * math.sqrt(noise / (1 + threshold**2 * (noise - 1))),
        category=1 if abs(score) >= threshold else 2,
        channel=template.ids[int(template.moveouts.argmin())],
    )
