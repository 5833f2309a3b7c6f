"""Sliding normalised cross-correlation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volcseis._checks import (
    finite_array,
    latest_sample,
    real_array,
    require_memory,
    thread_count,
)
from volcseis._errors import InputError
from volcseis._limits import TEMPLATE_SAMPLES
from volcseis.kernels._runtime import NATIVE_TYPES, core


def sliding_correlation(
    data: ArrayLike, templates: ArrayLike, *, threads: int | None = None
) -> NDArray[np.float32]:
    """Pearson's coefficient of each template with every window of the data.

    It is within [-1, 1], and right to 1e-5 whatever the data's scale or offset, and next to a burst
    of any size. A window that is flat, or holds a NaN, infinite or masked sample, gives 0.

    Args:
        data: (samples,) of any real type and stride.
        templates: (templates, length). None may be flat.
        threads: How many to use; by default, all.

    Returns:
        (templates, samples - length + 1), by the index of each window's first sample.

    Raises:
        InputError: If a shape is wrong, or a template is flat, not finite or longer than the data.
        LimitError: If the templates are too long, or the result would not fit in memory.

    Example:
        >>> import numpy as np
        >>> import volcseis as vs
        >>> data = np.random.default_rng(0).normal(size=1000)
        >>> scores = vs.kernels.sliding_correlation(data, [3 * data[400:450] + 7])
        >>> scores.shape, int(scores.argmax()), round(float(scores.max()), 3)
        ((1, 951), 400, 1.0)
    """
    row = real_array("data", data, ("samples",))
    patterns = finite_array("templates", templates, ("templates", "length"))
    return network_correlation(
        row[None], patterns[:, None], np.zeros((len(patterns), 1), np.int64), threads=threads
    )


def network_correlation(
    data: ArrayLike,
    templates: ArrayLike,
    moveouts: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    threads: int | None = None,
) -> NDArray[np.float32]:
    """The mean over channels of `sliding_correlation`, each channel shifted by its moveout.

    The mean runs over the live channels: those whose window is finite and not flat. Where there
    are none it is 0.

    Args:
        data: (channels, samples) of any real type and stride.
        templates: (templates, channels, length). A flat channel is one that the template lacks.
        moveouts: (templates, channels) in whole samples, none negative.
        weights: (templates, channels), or anything that broadcasts to it; none negative. They need
            not sum to 1.
        threads: How many to use; by default, all.

    Returns:
        (templates, samples - length + 1 - largest moveout). Value ``t`` takes channel ``c`` from
        sample ``t + moveouts[template, c]`` on.

    Raises:
        InputError: If the shapes disagree, a moveout or weight is negative, or a template has no
            usable channel or is longer than the data.
        LimitError: If the templates are too long, or the result would not fit in memory.

    References:
        Gibbons and Ringdal (2006), doi:10.1111/j.1365-246X.2006.02865.x.

    Example:
        An event reaches the second channel 30 samples after the first:

        >>> import numpy as np
        >>> import volcseis as vs
        >>> data = np.random.default_rng(0).normal(size=(2, 1000))
        >>> template = [data[0, 400:450], data[1, 430:480]]
        >>> scores = vs.kernels.network_correlation(data, [template], [[0, 30]])
        >>> int(scores.argmax()), round(float(scores.max()), 3)
        (400, 1.0)
    """
    rows = real_array("data", data, ("channels", "samples"))
    patterns = finite_array("templates", templates, ("templates", "channels", "length"))
    shifts = real_array("moveouts", moveouts, ("templates", "channels"))
    count, channels, length = patterns.shape
    if channels != len(rows) or shifts.shape != (count, channels) or shifts.size == 0:
        raise InputError(
            f"data {rows.shape}, templates {patterns.shape} and moveouts {shifts.shape} must agree "
            "on the channels and the templates, with at least one of each"
        )
    latest = latest_sample("moveouts", shifts)
    check_template_length(length)
    if length + latest > rows.shape[1]:
        moved = f" and moveouts of up to {latest}" if latest else ""
        raise InputError(
            f"templates of {length} samples{moved} are longer than the data, which has "
            f"{rows.shape[1]}"
        )
    shares = _weights(weights, (count, channels))
    usable = (shares > 0) & (patterns != patterns[..., :1]).any(axis=-1)
    if not usable.any(axis=1).all():
        index = int(np.argmin(usable.any(axis=1)))
        cause = "is flat" if shares[index].any() else "has no weight above zero"
        raise InputError(f"template {index} {cause}, so it correlates with nothing")
    native = rows.dtype in NATIVE_TYPES
    require_memory(
        4.0 * count * rows.shape[1]
        + (0 if native else 8.0 * rows.size)
        + 300.0 * channels * length,
        f"the correlation of {count:,} templates with {rows.shape[1]:,} samples",
        "pass fewer at a time, or use detect.templates, which keeps only the peaks",
    )
    samples = rows if native else rows.astype(np.float64)
    return core.correlate(samples, patterns, shifts, shares * usable, thread_count(threads))


def check_template_length(length: int) -> None:
    if length < 2:
        raise InputError(f"a template needs at least 2 samples, not {length}")
    TEMPLATE_SAMPLES.check(length)


def _weights(weights: ArrayLike | None, shape: tuple[int, int]) -> NDArray[Any]:
    given = finite_array("weights", 1 if weights is None else weights)
    if (given < 0).any():
        raise InputError("weights must not be negative")
    try:
        return np.broadcast_to(given, shape)
    except ValueError:
        raise InputError(f"weights must have shape {shape}, not {given.shape}") from None
