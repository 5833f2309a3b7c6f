"""How large each teleseism is on each channel, from its envelopes."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import signal

from volcseis._channels import is_vertical
from volcseis._checks import Floats, thread_count
from volcseis._errors import listing, warn
from volcseis._times import SECOND, TimeLike, as_times
from volcseis._windows.schedule import envelope_recipe
from volcseis.calibrate._shared.factors import window_of
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms, WaveformsLike, by_channel
from volcseis.signal.filters import checked_band

_MOST_LAG_S = 5
# A channel's correlation with the common envelope must reach this share of the upper quartile.
_LEAST_CORRELATION = 0.5


class Teleseisms:
    """The channels of some waveforms, on which teleseisms are to be measured."""

    def __init__(
        self, waveforms: WaveformsLike, channels: str | None, band: Sequence[float]
    ) -> None:
        self._source = Waveforms(waveforms)
        extents = by_channel(self._source.select(channels, None, None)[0])
        names = sorted(extents)
        self.names = [name for name in names if is_vertical(name) or channels] or names
        lowest_rate = min(extent.rate for name in self.names for extent in extents[name])
        self._recipe, _ = envelope_recipe(checked_band(band, lowest_rate), None, None)

    def scales(self, times: Iterable[TimeLike], length: float, threads: int | None) -> Floats:
        """(events, channels): the size of each envelope against the others of its event, or NaN."""
        margin, size = _MOST_LAG_S * SECOND, round(length * SECOND)
        spans = [(time.ns - margin, time.ns + size + margin) for time in as_times("times", times)]
        scales = np.full((len(spans), len(self.names)), np.nan)
        preparer = Preparer(self._recipe, None, thread_count(threads))
        for index, record in preparer.around(self._source, self.names, spans):
            envelopes = window_of(record, spans[index][0], length + 2 * _MOST_LAG_S)
            most_lag = math.floor(_MOST_LAG_S * record.rate)
            whole = np.isfinite(envelopes[:, most_lag:-most_lag]).all(axis=1)
            if whole.sum() < 2:
                warn(
                    f"the teleseism at {record.start} has under two channels without gaps; left out"
                )
                continue
            common, aligned = _aligned(np.nan_to_num(envelopes[whole]), most_lag)
            correlations = np.corrcoef(common, aligned)[0, 1:]
            alike = correlations >= _LEAST_CORRELATION * np.quantile(correlations, 0.75)
            if not alike.all():
                warn(
                    f"the teleseism at {record.start + _MOST_LAG_S} does not show on "
                    f"{listing(np.array(self.names)[whole][~alike])}; left out there"
                )
            scales[index, whole] = np.where(alike, aligned @ common, np.nan)
        return scales


def _aligned(envelopes: Floats, most_lag: int) -> tuple[Floats, Floats]:
    """The envelopes' median shape, and the part of each one that matches it best.

    The envelopes have `most_lag` spare samples at each end. The second pass matches them to a
    sharper shape, which is made from the parts that the first pass found.
    """
    aligned = envelopes[:, most_lag:-most_lag]
    for _ in range(2):
        common = np.median(aligned / np.linalg.norm(aligned, axis=1, keepdims=True), axis=0)
        lags = [
            signal.correlate(row, common - common.mean(), "valid").argmax() for row in envelopes
        ]
        aligned = np.array(
            [row[lag : lag + len(common)] for row, lag in zip(envelopes, lags, strict=True)]
        )
    return common, aligned
