"""What one channel shows of an episode, and the class that follows from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, signal

from volcseis._checks import Floats, Mask
from volcseis.detect._tremor import clocks as _clocks
from volcseis.detect._tremor import harmonics as _harmonics
from volcseis.detect._tremor.pulses import pulses
from volcseis.signal.filters import Band, band_taper

# The least share of an episode, or the seconds, that make it harmonic; and the share for pulses.
_HARMONIC_SHARE, _HARMONIC_S, _PULSE_SHARE = 0.15, 300, 0.3
# A single line that is broader than this is a hump in a chaotic spectrum.
_LEAST_Q = 8
_GLIDING = 0.1
# Pulses must stand apart by one of these. Among harmonics they must also ring for some cycles.
_DEPTH, _CONCENTRATION, _AMONG_HARMONICS, _CYCLES = 3.2, 0.55, 0.65, 2.5


@dataclass(frozen=True, eq=False)
class Description:
    columns: dict[str, Any]
    track: Floats
    """(points, 3): seconds, the fundamental, and 1 where the period is doubled."""
    is_steady: bool
    electronic_hz: float
    """The frequency of a line that is no tremor; otherwise NaN."""


def within(data: Floats, rate: float, band: Band, *, integrated: bool = False) -> Floats:
    """The data in a band, or its integral."""
    size = fft.next_fast_len(len(data) + round(4 * rate / band[0]), real=True)
    frequencies = fft.rfftfreq(size, 1 / rate)
    gains = band_taper(frequencies, band, rate / 2)
    gains = gains / (2j * np.pi * frequencies.clip(1e-9)) if integrated else gains
    scale = np.abs(data).max() or 1
    spectrum = fft.rfft((data / scale).astype(np.float32), size)
    spectrum *= gains
    return np.asarray(fft.irfft(spectrum, size)[: len(data)].astype(float) * scale)


def levels(data: Floats, rate: float, bands: Floats) -> Floats:
    """The logarithm of the usual power in each band."""
    frequencies, _, power = signal.spectrogram(data, rate, "hann", round(8 * rate))
    inside = (bands[:, :1] <= frequencies) & (frequencies <= bands[:, 1:])
    return np.asarray(np.log(np.median(inside @ power, axis=1).clip(1e-300)))


def describe(data: Floats, valid: Mask, rate: float, band: Band, loud: Band) -> Description:
    """`data` is filtered to `band`, and stands above the background in `loud`."""
    data = data / (np.abs(data).max() or 1)
    lines, clear = _harmonics.harmonics(data, valid, rate, band), within(data, rate, loud)
    train, voiced = pulses(clear, rate), np.isfinite(lines.f0)
    frequencies, power = lines.spectrum
    peak = float(frequencies[(power * band_taper(frequencies, loud, rate / 2) ** 2).argmax()])
    share = float(voiced.mean())
    is_harmonic = share >= _HARMONIC_SHARE or voiced.sum() * _harmonics.STEP_S >= _HARMONIC_S
    q, electronic, steady = math.nan, math.nan, False
    if is_harmonic:
        part, f0 = _harmonics.steadiest(lines, data, rate)
        q = _harmonics.quality(part, rate, f0, lines.strongest)
        steady = _clocks.is_steady(part, rate, f0 * lines.strongest)
        electronic = _clocks.clock_frequency(data, rate, lines.f0, lines.strongest)
        if lines.overtones == 0:
            is_harmonic = (q >= _LEAST_Q or abs(lines.glide) > _GLIDING) and f0 > loud[0] / 2
            electronic = f0 if steady and is_harmonic else electronic
    is_pulsed = train.share >= _PULSE_SHARE
    if is_harmonic:
        cycles, highest = peak * train.spacing, float(np.nanmax(lines.f0))
        # Under a glide the mean spectrum's peak says little, and the loudest line's number does.
        if (
            0.7 < np.nanmedian(lines.f0) * train.spacing < 1.4
            and highest * lines.strongest > 0.8 * peak
        ):
            cycles = lines.strongest
        is_pulsed &= train.concentration >= _AMONG_HARMONICS and cycles >= _CYCLES
    else:
        is_pulsed &= train.concentration >= _CONCENTRATION or train.depth >= _DEPTH

    columns: dict[str, Any] = {
        "kind": "rapid_fire" if is_pulsed else "harmonic" if is_harmonic else "chaotic",
        "peak_hz": peak,
        "harmonic_share": share,
        "pulse_share": train.share,
        "pulse_depth": train.depth,
        "pulse_concentration": train.concentration,
    }
    if is_pulsed:
        columns |= {"pulse_spacing_s": train.spacing, "n_pulses": train.count}
    if is_harmonic:
        trend = math.log1p(lines.glide) / math.log1p(_GLIDING)
        columns |= {
            "f0_hz": float(np.nanmedian(lines.f0)),
            "f0_min_hz": float(np.nanmin(lines.f0)),
            "f0_max_hz": float(np.nanmax(lines.f0)),
            "n_overtones": lines.overtones,
            "gliding": "up" if trend > 1 else "down" if trend < -1 else "stable",
            "glide": lines.glide,
            "n_shifts": lines.shifts,
            "doubled_share": float(lines.doubled.sum() / voiced.sum()),
            "q": q,
        }
    track = np.column_stack([_harmonics.STEP_S * np.arange(len(voiced)), lines.f0, lines.doubled])
    return Description(columns, track[voiced], is_harmonic and steady, electronic)
