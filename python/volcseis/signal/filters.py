"""Zero-phase filters on gapless samples, and the reach of each: how far it looks to each side."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d

from volcseis._checks import Floats, Ints, numbers
from volcseis._errors import InputError
from volcseis.kernels._runtime import core
from volcseis.signal.extension import extended

Band = tuple[float, float]

CORNERS = 4
_WATER_LEVEL = 0.01
_ON_GRID = 1e-4


def checked_band(band: Sequence[float], rate: float = math.inf, owner: str = "the data") -> Band:
    """A user's band, checked against the Nyquist frequency of `owner`, which has this rate."""
    low, high = numbers("band", band, ("low", "high"))
    if not 0 <= low < high:
        raise InputError(f"band must be low then high, in Hz, not ({low:g}, {high:g})")
    if high >= rate / 2:
        raise InputError(
            f"the band reaches {high:g} Hz, but {owner} is sampled at {rate:g} Hz; keep the band "
            f"under its Nyquist frequency, {rate / 2:g} Hz"
        )
    if 0 < low < 1e-5 * high or high - low < 1e-4 * high:
        raise InputError(f"no stable filter has the band ({low:g}, {high:g}); 0 makes a low-pass")
    return low, high


@lru_cache(maxsize=64)
def _butterworth(band: Band, rate: float) -> Floats:
    if band[0] == 0:
        return signal.butter(CORNERS, band[1], "lowpass", fs=rate, output="sos")
    return signal.butter(CORNERS, band, "bandpass", fs=rate, output="sos")


@lru_cache(maxsize=64)
def bandpass_reach(band: Band, rate: float) -> float:
    """Seconds in which the filter's slowest pole decays by a factor of 1e10."""
    slowest = max(np.abs(np.roots(section[3:])).max() for section in _butterworth(band, rate))
    return math.log(1e-10) / math.log(slowest) / rate


def bandpass(data: Floats, band: Band, rate: float) -> Floats:
    """A Butterworth filter, run forwards and backwards."""
    padding = min(4 * len(data), math.ceil(bandpass_reach(band, rate) * rate / 2))
    padded = extended(data, padding, padding)
    return signal.sosfiltfilt(_butterworth(band, rate), padded, padlen=0)[padding:-padding]


def convolve(data: Floats, taps: Floats) -> Floats:
    """Apply a centred filter of odd length by overlap-save.

    SciPy's overlap-add chooses blocks far beyond the cache for long filters, at twice the time.
    """
    overlap = len(taps) - 1
    padded = extended(data, overlap // 2, overlap // 2)
    size = fft.next_fast_len(min(len(padded), max(2**14, 3 * len(taps))), real=True)
    spectrum = fft.rfft(taps, size)
    result = np.empty(len(data))
    for first in range(0, len(data), size - overlap):
        block = fft.irfft(fft.rfft(padded[first : first + size], size) * spectrum, size)
        part = result[first : first + size - overlap]
        part[:] = block[overlap : overlap + len(part)]
    return result


def hilbert_reach(lowest: float) -> float:
    """Seconds to each side that a Hilbert filter needs to be right from half of `lowest` Hz up."""
    return 3 / lowest


def envelope(data: Floats, reach: int) -> Floats:
    """The modulus of the analytic signal, by a Hilbert filter of `reach` samples to each side."""
    lag = np.arange(-reach, reach + 1)
    taps = np.where(lag % 2 == 1, 2 / (np.pi * np.where(lag, lag, 1)), 0) * np.kaiser(len(lag), 8)
    return np.hypot(data, convolve(data, taps))


def smooth(data: Floats, width: float) -> Floats:
    """A running mean under a Hann window that is `width` samples wide at half its height."""
    reach = min(math.floor(width), len(data))
    taps = np.cos(np.pi / 2 * np.arange(-reach, reach + 1) / width) ** 2
    weight = signal.oaconvolve(np.ones(len(data)), taps, mode="same")
    return np.asarray(signal.oaconvolve(data, taps, mode="same") / weight)


def band_taper(frequencies: Floats, band: Band, nyquist: float, width: float = math.inf) -> Floats:
    """A taper that is 1 in the band, and falls to 0 outside it as a squared cosine.

    It falls over half of each corner's frequency, or over `width` if that is less.
    """
    low, high = band
    corners = (max(low / 2, low - width), low, high, min(1.5 * high, high + width, nyquist))
    ramp = np.interp(frequencies, corners, (0, 1, 1, 0))
    return np.asarray(np.sin(np.pi / 2 * ramp) ** 2)


def whitening_width(band: Band) -> float:
    """The width in Hz over which a spectrum is smoothed before it is divided out."""
    return (band[1] - band[0]) / 10


def equalize(rows: Floats, band: Band, rate: float, *, flat: bool) -> Floats:
    """Give (..., channels, samples) one smoothed amplitude spectrum, leaving the phases alone.

    That spectrum is flat across the band, or else the mean of the channels' own.
    """
    count = rows.shape[-1]
    size = fft.next_fast_len(count + math.ceil(rate / whitening_width(band)), real=True)
    spectra = fft.rfft(rows, size)
    taper = band_taper(fft.rfftfreq(size, 1 / rate), band, rate / 2, whitening_width(band))
    bins = max(9, round(whitening_width(band) * size / rate) | 1)
    power = uniform_filter1d(np.abs(spectra) ** 2, bins, mode="mirror")
    amplitude = np.sqrt(power.clip(0))
    peak = (amplitude * taper).max(axis=-1, keepdims=True)
    peak[peak == 0] = 1
    shape = amplitude / peak
    target = taper if flat else taper * shape.mean(axis=-2, keepdims=True)
    return fft.irfft(spectra * (target / (peak * shape.clip(_WATER_LEVEL))), size)[..., :count]


def interpolate(
    data: Floats, stretches: Ints, positions: Floats, steps: Floats, out: Floats, threads: int
) -> Ints:
    """Write the samples of a grid that each stretch covers into `out`, and return their counts.

    The grid has one sample in every `steps` of a stretch, which starts `positions` of its own
    samples after the grid does.
    """
    lengths = stretches[:, 1] - stretches[:, 0]
    begins = np.ceil(positions / steps - _ON_GRID).clip(0, len(out))
    ends = (np.floor((positions + lengths - 1) / steps + _ON_GRID) + 1).clip(begins, len(out))
    offsets = begins * steps - positions
    copied = (steps == 1) & (np.abs(offsets - np.rint(offsets)) <= _ON_GRID)
    offsets = np.where(copied, np.rint(offsets), offsets)
    targets = np.column_stack([begins, ends]).astype(np.int64)
    for (a, b), (c, d), offset, step in zip(
        stretches.tolist(), targets.tolist(), offsets.tolist(), steps.tolist(), strict=True
    ):
        if d == c:
            continue
        if step == 1 and offset == round(offset):
            out[c:d] = data[a + round(offset) : a + round(offset) + d - c]
            continue
        reach = math.ceil(core.SINC_REACH * max(1.0, step)) + 1
        before = max(0, reach - math.floor(offset))
        after = max(0, reach + math.ceil(offset + (d - c - 1) * step) - (b - a))
        out[c:d] = core.resample(
            extended(data[a:b], before, after), offset + before, step, d - c, threads
        )
    return targets[:, 1] - targets[:, 0]
