"""What is correlated between the stations: envelopes, or the frames of a spectrogram."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volcseis._checks import Floats, Mask
from volcseis._windows.recording import Batch
from volcseis._windows.schedule import round_rate
from volcseis.signal.filters import Band


@dataclass(frozen=True)
class SpectrogramFrames:
    """Amplitude spectra of Hann-tapered segments, which start every sixteenth of their length."""

    band: Band
    segment: float

    @property
    def frame_rate(self) -> float:
        return round_rate(2 / self.segment)

    @property
    def hop(self) -> int:
        return math.ceil(3 * self.band[1] / self.frame_rate)

    @property
    def rate(self) -> float:
        return self.hop * self.frame_rate

    @property
    def half(self) -> int:
        return max(1, round(self.segment * self.rate / 2))

    def of(self, batch: Batch) -> tuple[Floats, Mask]:
        """(windows, stations, frequencies, frames), from samples that reach `half` beyond."""
        low, high = self.band
        frequencies = np.linspace(low, high, math.ceil((high - low) * self.segment) + 1)
        offsets = np.arange(-self.half, self.half + 1)
        angles = 2 * np.pi * np.outer(offsets / self.rate, frequencies)
        taper = np.cos(np.pi / 2 * offsets / self.half)[:, None] ** 2
        basis = np.hstack([np.cos(angles), np.sin(angles)]) * taper
        frames = sliding_window_view(batch.data, len(offsets), axis=-1)[:, :, :: self.hop]
        parts = np.stack(
            [np.ascontiguousarray(frames[:, i]) @ basis for i in range(frames.shape[1])], 1
        )
        sizes = np.hypot(*np.split(parts, 2, axis=-1)).swapaxes(-1, -2)
        return sizes, _clear_of_gaps(batch.valid, self.half)[..., :: self.hop]


@dataclass(frozen=True)
class EnvelopeFrames:
    """Smoothed envelopes. The `half` samples beside a gap were smoothed from one side only, and
    count as missing.
    """

    frame_rate: float
    half: int

    def of(self, batch: Batch) -> tuple[Floats, Mask]:
        inner = slice(self.half, batch.data.shape[-1] - self.half)
        return batch.data[:, :, None, inner], _clear_of_gaps(batch.valid, self.half)


def _clear_of_gaps(valid: Mask, reach: int) -> Mask:
    """Which samples have data for `reach` to either side; the ends are cut off."""
    if valid.all():
        return valid[..., 2 * reach :]
    gaps = np.cumsum(np.pad(~valid, ((0, 0), (0, 0), (1, 0))), axis=-1, dtype=np.int32)
    return np.asarray(gaps[..., 2 * reach + 1 :] == gaps[..., : -2 * reach - 1])
