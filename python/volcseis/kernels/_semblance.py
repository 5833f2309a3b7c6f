"""Semblance on a table of whole-sample delays."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from volcseis._checks import latest_sample, real_array, require_memory, thread_count, whole
from volcseis._errors import InputError, LimitError
from volcseis.kernels._runtime import NATIVE_TYPES, core

# For each pair of stations the scan sorts the nodes by lag. It keeps so many bytes of these sorted
# lists, and sorts the rest again for each batch of windows.
PLAN_BYTES = 400_000_000


def scan_bytes(nodes: float, stations: int, samples: float, windows: int) -> float:
    """An upper bound on the memory of a scan whose windows span `samples`, delays included."""
    plans = min(PLAN_BYTES, 4 * nodes * stations**2)
    return nodes * (192 + 12 * stations) + plans + 4 * stations * samples * min(windows, core.LANES)


def make_scanner(delays: NDArray[np.int32], window: int, threads: int) -> core.Scanner:
    return core.Scanner(delays, window, core.Route.automatic, PLAN_BYTES, threads)


def semblance_peaks(
    traces: ArrayLike,
    delays: ArrayLike,
    *,
    window: int,
    step: int | None = None,
    threads: int | None = None,
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """The highest semblance over the nodes in each window, and the node that has it.

    With ``x[i, j] = traces[i, w * step + delays[node, i] + j]`` for ``j < window``, the semblance
    of window ``w`` is (the Erebus thesis, equation 5.1)::

        sum_j (sum_i x[i, j])**2 / (N * sum_j sum_i x[i, j]**2)

    It is right to 1e-5 whatever the scale of the data, and next to a burst. A window with no
    energy gives 0. Of equal nodes the first is returned.

    Args:
        traces: (stations, samples) of any real type and stride. A station is left out of a
            window, and out of N, if any node would meet a NaN, infinite or masked sample there.
        delays: (nodes, stations) in whole samples, none negative.
        window: Its length in samples.
        step: Samples between windows; the window's length by default.
        threads: How many to use; by default, all.

    Returns:
        The values and the nodes, for the windows that fit at every node. There may be none.

    Raises:
        InputError: If the shapes disagree, or a delay is negative or not a whole number.
        LimitError: If a delay is too large, or the scan would not fit in memory.

    References:
        Neidell and Taner (1971), doi:10.1190/1.1440186.

        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis).

    Example:
        The second trace lags the first by 5 samples, as it would for a source at node 1:

        >>> import numpy as np
        >>> import volcseis as vs
        >>> signal = np.random.default_rng(0).normal(size=215)
        >>> traces, delays = [signal[5:], signal[:-5]], [[0, 0], [0, 5], [5, 0]]
        >>> values, nodes = vs.kernels.semblance_peaks(traces, delays, window=100)
        >>> values.round(3).tolist(), nodes.tolist()
        ([1.0, 1.0], [1, 1])
    """
    data = real_array("traces", traces, ("stations", "samples"))
    shifts = real_array("delays", delays, ("nodes", "stations"))
    window = whole("window", window, 1)
    step = window if step is None else whole("step", step, 1)
    workers = thread_count(threads)
    stations, samples = data.shape
    if shifts.shape[1] != stations or shifts.size == 0:
        raise InputError(
            f"delays must have a row for each node and a column for each of the {stations} "
            f"traces, with at least one of each, not shape {shifts.shape}"
        )
    what = f"a scan of {len(shifts):,} nodes and {stations} stations"
    remedy = "use fewer nodes or a shorter window"
    require_memory(scan_bytes(len(shifts), stations, 0, 0), what, remedy)
    latest = latest_sample("delays", shifts)
    span = latest + window
    if span > samples:
        return np.empty(0, np.float32), np.empty(0, np.int64)
    if latest >= 2**31:
        raise LimitError(f"delays must be under 2^31 samples, and the largest is {latest}")
    windows = (samples - span) // step + 1
    require_memory(scan_bytes(len(shifts), stations, span, windows), what, remedy)

    scanner = make_scanner(shifts.astype(np.int32, copy=False), window, workers)
    segments = sliding_window_view(data, span, axis=1)[:, :: min(step, samples)].swapaxes(0, 1)
    if data.dtype in NATIVE_TYPES:
        return scanner.peaks(segments, workers)
    # Other types are converted a few windows at a time, so that memory stays flat.
    batch = core.LANES * max(1, 2**16 // (stations * span))
    values, nodes = zip(
        *(
            scanner.peaks(segments[first : first + batch].astype(np.float64), workers)
            for first in range(0, windows, batch)
        ),
        strict=True,
    )
    return np.concatenate(values), np.concatenate(nodes)
