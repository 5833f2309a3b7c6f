"""The fundamental frequency as a track, and what its lines show."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from volcseis._checks import Floats, Ints, Mask
from volcseis.detect._tremor.activity import MICROSEISM_HZ, lasting_runs
from volcseis.signal.filters import Band
from volcseis.signal.gaps import runs
from volcseis.signal.spectra import multitaper, spectrogram

STEP_S = 8
_SHORT_S, _LONG_S = 16, 32
# Fundamentals from the first are sought in short spectra, and those up to the second in long ones.
_SHORT_FROM_HZ, _LONG_UP_TO_HZ = 0.55, 0.8
_GRID = 0.005
_MOST_TEETH = 16
# A peak counts from this contrast, in nepers of power, and no further than by the second. The cap
# lets a weak fundamental weigh as much as a strong overtone.
_FAINT, _CAP = 1.0, 2.5
# The scores that start a spell, and that let it go on.
_CLEAR, _LASTING = 2.0, 1.5
# The track may move by this share in a step for nothing, and anywhere for this much of its score.
_FREE_MOVE, _JUMP = 0.06, 3.0
_SHORTEST_SPELL, _SHORTEST_STRETCH, _LONGEST_PAUSE = 5, 3, 3
_SHIFT = math.log(1.15)
_Q_SECONDS = 400


class _Spectra:
    """Frames of one length, as each frequency's contrast with the louder of its two sides."""

    def __init__(self, data: Floats, rate: float, seconds: float, band: Band) -> None:
        self.frequencies, self.power = spectrogram(
            data, rate, seconds, round(STEP_S * rate), band[1]
        )
        self.spacing, self.width = self.frequencies[1], 1.5 / seconds
        reach = round(3 * self.width / self.spacing)
        levels = np.log(self.power.clip(1e-30))
        sides = np.pad(
            ndimage.uniform_filter1d(levels, reach | 1), ((0, 0), (reach, reach)), "edge"
        )
        self.contrast = levels - np.maximum(sides[:, : -2 * reach], sides[:, 2 * reach :])
        # The filter's corner makes a peak of the microseism.
        self.contrast[:, self.frequencies < 1.15 * band[0]] = 0
        self.peaks = (self.contrast - _FAINT).clip(0, _CAP)

    def bins(self, frequencies: Floats) -> tuple[Ints, Mask]:
        index = np.rint(frequencies / self.spacing).astype(int)
        return index.clip(0, len(self.frequencies) - 1), index < len(self.frequencies)

    def scores(self, candidates: Floats) -> Floats:
        """(frames, candidates): the best sum over the first n teeth of a comb, over the root of n.

        Half the true fundamental has twice the teeth for the same peaks, and twice it has half the
        peaks, so both score less.
        """
        peaks = np.ascontiguousarray((self.peaks - self.peaks.mean(axis=1, keepdims=True) / 2).T)
        sums, best = np.zeros((2, len(candidates), len(self.peaks)), np.float32)
        firsts = peaks[self.bins(candidates[candidates < MICROSEISM_HZ])[0]]
        for tooth in range(1, _MOST_TEETH + 1):
            index, inside = self.bins(tooth * candidates)
            count = int(inside.sum())
            sums[:count] += peaks[index[:count]]
            own = sums[:count] * tooth**-0.5
            # Among the microseism a fundamental counts for no more than its overtones do.
            low = min(count, len(firsts))
            np.minimum(own[:low], 2 * (sums[:low] - firsts[:low]) * tooth**-0.5, out=own[:low])
            np.maximum(best[:count], own, out=best[:count])
        return np.asarray(best.T)

    def at(self, values: Floats, frames: Ints, frequencies: Floats) -> Floats:
        """For (frames, any) frequencies; NaN above the band."""
        index, inside = self.bins(frequencies)
        return np.where(inside, values[frames[:, None], index], np.nan)

    def refined(self, frames: Ints, f0: Floats) -> Floats:
        """From the centres of the first peaks, the higher ones counting for more."""
        teeth = np.arange(1, 7)
        for _ in range(3):
            lines = f0[:, None] * teeth
            tried = lines[..., None] + 1.6 * self.width * np.linspace(-1, 1, 11)
            index = self.bins(tried)[0]
            power = self.power[frames[:, None, None], index].astype(float)
            centres = np.sum(power * self.frequencies[index], axis=-1) / power.sum(axis=-1).clip(
                1e-300
            )
            weights = np.nan_to_num(self.at(self.peaks, frames, lines)) * teeth**2
            f0 = f0 + np.sum(weights * (centres - lines) / teeth, axis=1) / weights.sum(
                axis=1
            ).clip(1e-9)
        return f0


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Arrays have a value every `STEP_S`, from the start of the data."""

    spectrum: tuple[Floats, Floats]
    """Frequencies, and the mean power with each frame counting alike."""
    f0: Floats
    """NaN outside the harmonic spells."""
    doubled: Mask
    overtones: int
    strongest: int
    """The number of the loudest line; 1 is the fundamental."""
    shifts: int
    glide: float
    """The trend over the whole track, as a share of where it starts, without the shifts."""


def harmonics(data: Floats, valid: Mask, rate: float, band: Band) -> Harmonics:
    short, long = (_Spectra(data, rate, seconds, band) for seconds in (_SHORT_S, _LONG_S))
    candidates = np.exp(np.arange(math.log(band[0]), math.log(band[1]), _GRID))
    scores = np.zeros((len(short.power), len(candidates)), np.float32)
    for spectra, own in (
        (short, candidates >= _SHORT_FROM_HZ),
        (long, candidates <= _LONG_UP_TO_HZ),
    ):
        scores[:, own] = np.maximum(scores[:, own], spectra.scores(candidates[own]))
    scores[~valid[:: round(STEP_S * rate)]] = 0
    path = _best_path(scores.astype(float))
    heights = scores[np.arange(len(path)), path]
    usual = ndimage.median_filter(heights, 5)
    clear = lasting_runs(usual >= _CLEAR, _SHORTEST_SPELL, 0)
    voiced = ndimage.binary_propagation(clear, mask=usual >= _LASTING)
    voiced &= heights >= _CLEAR / 2
    f0 = np.where(voiced, candidates[path], np.nan)
    for own in _stretches(f0):
        if len(own) < _SHORTEST_STRETCH:
            f0[own], voiced[own] = np.nan, False
    shapes = short.power / short.power.sum(axis=1, keepdims=True).clip(1e-30)
    spectrum = short.frequencies, shapes.mean(axis=0)
    if not voiced.any():
        return Harmonics(spectrum, f0, voiced, 0, 1, 0, math.nan)

    def gather(what: str, multiples: Floats) -> Floats:
        """(frames, multiples), from the spectra that suit each frame's fundamental."""
        values = np.full((len(f0), len(multiples)), np.nan)
        for spectra, own in groups:
            values[own] = spectra.at(getattr(spectra, what), own, f0[own, None] * multiples)
        return values

    groups = [
        (short, np.flatnonzero(f0 > _LONG_UP_TO_HZ)),
        (long, np.flatnonzero(f0 <= _LONG_UP_TO_HZ)),
    ]
    for spectra, own in groups:
        f0[own] = spectra.refined(own, f0[own])
    doubled = _undouble(f0, np.log(gather("power", np.arange(1.0, 7)).clip(1e-30)))
    for parts in (2, 3):
        between = np.array([n / parts for n in range(1, 4 * parts) if n % parts])
        faint = np.nansum(gather("peaks", between), axis=1) / len(between) ** 0.5
        doubled |= lasting_runs(
            ndimage.median_filter(faint, 5) >= _CLEAR * 0.75, _SHORTEST_SPELL, 0
        )

    teeth = np.arange(1.0, band[1] / np.nanmin(f0) + 1)
    contrasts = gather("contrast", teeth)
    counts = np.isfinite(contrasts).sum(axis=0)
    # Noise has a contrast of 0 or less, give or take 1 in each frame that does not overlap another.
    overlap = (_LONG_S if np.nanmedian(f0) <= _LONG_UP_TO_HZ else _SHORT_S) / STEP_S
    present = np.nansum(contrasts, axis=0) > np.maximum(0.5 * counts, 3 * np.sqrt(overlap * counts))
    loudness = np.nansum(gather("power", teeth), axis=0) * present
    shifts, glide = _changes(f0)
    return Harmonics(
        spectrum,
        f0,
        doubled & voiced,
        int(present[1:].sum()),
        int(loudness.argmax()) + 1,
        shifts,
        glide,
    )


def _best_path(scores: Floats) -> Ints:
    """Viterbi's algorithm."""
    reach = round(_FREE_MOVE / _GRID)
    totals = scores
    for before, now in pairwise(totals):
        now += np.maximum(ndimage.maximum_filter1d(before, 2 * reach + 1), before.max() - _JUMP)
    path = [int(totals[-1].argmax())]
    for row in totals[-2::-1]:
        first = max(0, path[-1] - reach)
        near = first + int(row[first : path[-1] + reach + 1].argmax())
        path.append(near if row[near] >= row.max() - _JUMP else int(row.argmax()))
    return np.array(path[::-1])


def _stretches(f0: Floats) -> list[Ints]:
    """The frames between the track's jumps and long pauses."""
    frames = np.flatnonzero(np.isfinite(f0))
    breaks = (np.abs(np.diff(np.log(f0[frames]))) > _SHIFT) | (np.diff(frames) > _LONGEST_PAUSE + 1)
    return np.split(frames, np.flatnonzero(breaks) + 1)


def _undouble(f0: Floats, levels: Floats) -> Mask:
    """Where the track falls to a half or a third on weaker lines, put it back and mark that."""
    doubled, parts = np.zeros(len(f0), bool), _stretches(f0)
    ends = [(a, a[-1], b[0]) for a, b in pairwise(parts)] + [
        (b, b[0], a[-1]) for a, b in pairwise(parts)
    ]
    for own, edge, beside in ends:
        ratio = f0[beside] / f0[edge]
        parts_ = round(ratio)
        if parts_ in (2, 3) and abs(ratio / parts_ - 1) < _FREE_MOVE and not doubled[edge]:
            means = np.nan_to_num(levels[own], nan=-70).mean(axis=0)
            if means[parts_ - 1] > max(means[0], means[parts_]) + 0.5:
                f0[own] *= parts_
                doubled[own] = True
    return doubled


def _changes(f0: Floats) -> tuple[int, float]:
    parts = [own for own in _stretches(f0) if len(own) >= 3] or [np.flatnonzero(np.isfinite(f0))]
    levels, shifts, offset = [np.log(f0[parts[0]])], 0, 0.0
    for before, after in pairwise(parts):
        step = math.log(np.median(f0[after[:3]]) / np.median(f0[before[-3:]]))
        if abs(step) > _SHIFT and after[0] - before[-1] <= _LONGEST_PAUSE + 1:
            shifts, offset = shifts + 1, offset + step
        levels.append(np.log(f0[after]) - offset)
    frames = np.concatenate(parts)
    if len(frames) < 2:
        return 0, 0.0
    return shifts, math.expm1(np.polyfit(frames, np.concatenate(levels), 1)[0] * np.ptp(frames))


def steadiest(found: Harmonics, data: Floats, rate: float) -> tuple[Floats, float]:
    """The 400 s of the longest spell in which the fundamental changes least, and its value."""
    own = max(_stretches(found.f0), key=len)
    length = min(len(own), _Q_SECONDS // STEP_S)
    windows = np.lib.stride_tricks.sliding_window_view(own, length)
    frames = windows[np.log(found.f0[windows]).std(axis=1).argmin()]
    first, last = (
        round((frame + shift) * STEP_S * rate) for frame, shift in ((frames[0], 0), (frames[-1], 1))
    )
    return data[first:last], float(np.median(found.f0[frames]))


def quality(data: Floats, rate: float, f0: float, number: int) -> float:
    """The frequency of one line over its width at half power."""
    frequencies, power = multitaper(data, rate, 2.5, 4)
    near = np.abs(frequencies - number * f0) < f0 / 2
    frequencies, power = frequencies[near], power[near]
    if len(power) < 5:
        return math.nan
    # A broad peak is ragged, so it is smoothed by half of the width that holds half of its power.
    shares = np.cumsum((power - np.median(power)).clip(0))
    middle = np.ptp(np.searchsorted(shares, shares[-1] * np.array([0.25, 0.75])))
    power = ndimage.uniform_filter1d(power, int(middle) // 2 | 1)
    peak = int(power.argmax())
    begin, end = next(run for run in runs(power >= power[peak] / 2) if run[1] > peak)
    return float(frequencies[peak] / ((end - begin) * (frequencies[1] - frequencies[0])))
