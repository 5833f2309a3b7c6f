"""When one channel shakes for longer than an earthquake does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from volcseis._checks import Floats, Mask
from volcseis._times import SECOND, first_sample
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms
from volcseis.signal.filters import Band
from volcseis.signal.gaps import runs
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.record import Record

HOP_S = 4
"""Frame i is twice as long, and centred on i hops after 1970."""
_BLOCK_SAMPLES, _CACHED_SAMPLES = 2**20, 2**17
MINUTE = 60 // HOP_S
# Under this the sea swells and fades as tremor does.
MICROSEISM_HZ = 0.5
# The background is the middle of the minutes that have under twice the power of the quietest tenth.
_QUIETEST, _QUIET = 0.1, 2.0
# A coda loses a quarter of its power in three frames, and does so for most of its length.
_LAG, _FALL, _FALLING = 3, 0.75, 0.55
_FEWEST_PULSES = 5
_LONGEST_SPACING_S = 120
# Between neighbours in a train: the ratio of the spacings, and that of the powers.
_EVEN_SPACING, _EVEN_POWER = 1.3, 6.0


def octaves(band: Band) -> Floats:
    """(bands, 2), overlapping by half. A line stands out in one, and red noise fills its own."""
    low = max(band[0], min(MICROSEISM_HZ, band[1] / 2))
    count = max(1, round(2 * math.log2(band[1] / 2 / low)) + 1)
    lows = np.geomspace(max(low, band[1] / 2), low, count)[::-1]
    return np.column_stack([lows, (2 * lows).clip(max=band[1])])


def band_powers(
    source: Waveforms, name: str, rate: float, frames: range, bands: Floats, threads: int
) -> Floats:
    """(frames, bands) of logarithms; NaN where a frame lacks data."""
    length, hop = round(2 * HOP_S * rate), HOP_S * SECOND
    taper = signal.get_window("hann", length).astype(np.float32)
    frequencies = fft.rfftfreq(length, 1 / rate)
    reach = int(np.searchsorted(frequencies, bands.max(), "right"))
    near = frequencies[:reach, None]
    sums = ((bands[:, 0] <= near) & (near <= bands[:, 1])).astype(np.float32)
    size = max(1, round(_BLOCK_SAMPLES / rate / HOP_S))
    blocks = [frames[first : first + size] for first in range(0, len(frames), size)]
    spans = [((block[0] - 2) * hop, (block[-1] + 2) * hop) for block in blocks]
    records = Preparer(Preprocessing(rate, None), None, threads).records(source, [name], spans)

    def powers(block: range, record: Record) -> Floats:
        first = first_sample((block[0] - 1) * hop, rate) - record._first
        starts = first + np.rint(np.arange(len(block)) * HOP_S * rate).astype(int)
        # Differences take out an offset, and keep the microseism from leaking upwards.
        data, whole = record.data[0], np.ones(len(block), bool)
        scale = float(max(data.max(), -data.min())) or 1.0
        changes = np.empty(len(data) - 1, np.float32)
        for at in range(0, len(changes), _CACHED_SAMPLES):
            part = data[at : at + _CACHED_SAMPLES + 1]
            changes[at : at + _CACHED_SAMPLES] = (part[1:] - part[:-1]) * (1 / scale)
        for begin, end in runs(~record.valid[0]):
            changes[max(0, begin - 1) : end] = 0
            whole[slice(*np.searchsorted(starts, [begin - length, end]))] = False
        frames, power = sliding_window_view(changes, length), []
        for own in np.array_split(starts, 1 + len(starts) * length // _CACHED_SAMPLES):
            spectra = fft.rfft(frames[own] * taper)[:, :reach]
            power.append((np.square(spectra.real) + np.square(spectra.imag)) @ sums)
        levels = np.log(np.vstack(power).clip(1e-35)) + 2 * math.log(scale)
        return np.where(whole[:, None], levels, np.nan)

    return np.vstack(list(map(powers, blocks, records)))


@dataclass(frozen=True, eq=False)
class Activity:
    """Of one channel, for each frame."""

    live: Mask
    active: Mask
    warm: Mask
    """Where it is active, or could be as a part of something longer."""
    ratios: Floats
    """(frames, bands): the logarithm of the power over the background's; 0 without data."""


def activity(
    levels: Floats, first: int, threshold: float, background: float, shortest: int, merge: int
) -> Activity:
    """`first` numbers the first frame; `shortest` and `merge` are counts of frames."""
    live = np.isfinite(levels[:, 0])
    ratios: Any = np.nan_to_num(levels - _background(levels, first, background)).astype(np.float32)
    width = min(MINUTE, shortest | 1)
    lasting = np.max([ndimage.median_filter(band, width) for band in ratios.T], axis=0)
    on = 2 * math.log(threshold)
    active = _trains(ratios.max(axis=1), on)
    for begin, end in runs(lasting > on / 2):
        is_loud = np.sum(lasting[begin:end] > on) >= min(shortest, MINUTE) / 2
        if is_loud and end - begin >= shortest / 2 and not _is_coda(ratios[begin:end]):
            active[begin:end] = True
    return Activity(
        live, lasting_runs(active, shortest, merge), active | (lasting > on / 2), ratios
    )


def reach(background: float) -> int:
    """The frames to each side of one that decide whether it is warm."""
    train = (_FEWEST_PULSES + 2) * _LONGEST_SPACING_S // HOP_S
    return (_minutes(background) + 2) * MINUTE + train


def between_pauses(mask: Mask, part: range, merge: int) -> range:
    """From the first to the last pause in a part of the frames that no episode can bridge."""
    pauses = runs(~mask[part.start : max(part.start, part.stop)])
    pauses = pauses[pauses[:, 1] - pauses[:, 0] > merge] + part.start
    return range(pauses[0, 0], pauses[-1, 1]) if len(pauses) else range(part.stop, part.start)


def lasting_runs(mask: Mask, shortest: int, merge: int) -> Mask:
    """With the pauses of up to `merge` filled, and then without the runs under `shortest`."""
    result = mask.copy()
    for begin, end in runs(~mask):
        result[begin:end] = begin > 0 and end < len(mask) and end - begin <= merge
    for begin, end in runs(result):
        result[begin:end] = end - begin >= shortest
    return result


def _minutes(seconds: float) -> int:
    return max(3, round(seconds / 60)) | 1


def _background(levels: Floats, first: int, seconds: float) -> Floats:
    lead = first % MINUTE
    padded = np.pad(
        levels, ((lead, -(lead + len(levels)) % MINUTE), (0, 0)), constant_values=np.nan
    )
    # Each minute's median. NaN sorts last, so a minute that is half gap has none.
    minutes = pd.DataFrame(
        np.sort(padded.reshape(-1, MINUTE, levels.shape[1]), axis=1)[:, MINUTE // 2]
    )
    span = _minutes(seconds)
    lowest = minutes.rolling(span, 1, center=True).quantile(_QUIETEST)
    quiet = minutes.where(minutes <= lowest + math.log(_QUIET))
    middle = quiet.rolling(span, 1, center=True).median().fillna(lowest)
    return np.asarray(middle.to_numpy().repeat(MINUTE, axis=0)[lead : lead + len(levels)])


def _is_coda(ratios: Floats) -> bool:
    """Earthquakes rise at once and then only fall, alone or one upon another."""
    excess = ratios.mean(axis=0)
    level = ratios[:, excess >= excess.max() / 2].mean(axis=1)
    if len(level) <= _LAG or np.ptp(level) < math.log(4):
        return False
    changes = level[_LAG:] - level[:-_LAG]
    if np.mean(changes < math.log(_FALL)) > _FALLING:
        return True
    # A large one fades too slowly for that, and does so steadily from an early peak.
    peak = int(level.argmax())
    tail = level[peak:]
    is_early = peak < len(level) / 4 and tail[0] - np.median(tail) > math.log(10)
    return bool(is_early and np.corrcoef(tail, np.sqrt(np.arange(len(tail))))[0, 1] < -0.9)


def _trains(level: Floats, on: float) -> Mask:
    """Evenly spaced pulses of like size, with quiet between them."""
    found = np.zeros(len(level), bool)
    longest = _LONGEST_SPACING_S // HOP_S
    peaks, shape = signal.find_peaks(
        level, on + math.log(1.5), prominence=math.log(4), wlen=2 * longest + 1, width=0
    )
    begins, ends = shape["left_ips"], shape["right_ips"]
    spacings = np.diff((begins + ends) / 2)
    alike = (spacings <= longest) & (np.abs(np.diff(level[peaks])) < math.log(_EVEN_POWER))
    shorter = np.minimum(spacings[1:], spacings[:-1])
    even = np.abs(np.diff(spacings)) <= np.maximum((_EVEN_SPACING - 1) * shorter, 1)
    for first, last in runs(even & alike[1:] & alike[:-1]):
        if last - first + 2 >= _FEWEST_PULSES:
            found[math.floor(begins[first]) : math.ceil(ends[last + 1]) + 1] = True
    return found


def coincidence(stations: Sequence[Sequence[Activity]], wanted: int) -> Mask:
    """Where `wanted` stations are active, or all that have data if those are fewer."""
    active = np.sum([np.any([one.active for one in own], axis=0) for own in stations], axis=0)
    live = np.sum([np.any([one.live for one in own], axis=0) for own in stations], axis=0)
    return np.asarray(active >= live.clip(1, wanted))
