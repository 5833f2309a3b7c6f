"""Sliding windows over prepared waveforms, read a block at a time so that memory stays flat."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from obspy import UTCDateTime

from volcseis._checks import Floats, Mask, positive, require_memory
from volcseis._errors import InputError
from volcseis._times import SECOND, first_sample, sample_time
from volcseis._windows.sensors import Sensor, epoch_span
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms
from volcseis.signal.filters import Band
from volcseis.signal.preprocessing import Preprocessing

FEWEST_SAMPLES = 16
_BLOCK_SAMPLES = 2**14
_BYTES_PER_RESULT = 2000
_LEAST_COVERAGE = 0.5
_LEAST_RELATIVE_COVERAGE = 0.8


@dataclass(frozen=True)
class Schedule:
    """Windows in nanoseconds, by the clock of whichever station the wave reaches first."""

    first: int
    step: int
    length: int
    count: int

    def start(self, index: int) -> int:
        return self.first + index * self.step


def checked_windows(window: float | None, step: float | None) -> tuple[float | None, float | None]:
    if window is None and step is not None:
        raise InputError("step needs a window length")
    return (
        None if window is None else positive("window", window),
        None if step is None else positive("step", step),
    )


def round_rate(highest: float, samples_per_period: float = 8) -> float:
    """The next rate with one significant digit, so that round windows are whole samples."""
    least = samples_per_period * highest
    unit = 10.0 ** math.floor(math.log10(least))
    return float(f"{math.ceil(least / unit - 1e-9) * unit:.1g}")


def envelope_recipe(
    band: Band, smoothing: float | None, remove: str | None
) -> tuple[Preprocessing, float]:
    """How to make smoothed envelopes, and the highest frequency in them."""
    if band[0] == 0:
        raise InputError("envelopes need a band that starts above 0 Hz")
    width = max(1.0, 1 / band[0]) if smoothing is None else positive("smoothing", smoothing)
    highest, rate = min(1 / width, band[1]), round_rate(band[1])
    slower = min(rate, round_rate(highest))
    return Preprocessing(rate, band, remove, smoothing=width, envelope_rate=slower), highest


def taking_part(coverage: Floats, least: int) -> Mask:
    """Of (windows, stations) with data for this share of the time, those that have enough."""
    # A gap that most stations share is no reason to prefer some of them.
    typical = np.sort(coverage, axis=1)[:, -max(least, coverage.shape[1] // 2)]
    return np.asarray(
        coverage >= np.maximum(_LEAST_COVERAGE, _LEAST_RELATIVE_COVERAGE * typical)[:, None]
    )


def schedule(
    sensors: Sequence[Sensor],
    least: int,
    span: tuple[int | None, int | None],
    window: float | None,
    step: float | None,
    moveout: float,
    rate: float,
) -> Schedule:
    """The windows in the span that leave room for `moveout` seconds before the data ends."""
    data_start = sorted(sensor.start for sensor in sensors)[least - 1]
    data_end = sorted(sensor.end for sensor in sensors)[-least]
    if data_end <= data_start:
        raise InputError(f"there is no time at which {least} stations all have data")
    start, end = span
    if start is None:
        start = sample_time(first_sample(data_start, rate), rate)
    last = data_end - round(moveout * SECOND)
    last = last if end is None else min(last, end)
    shortest = FEWEST_SAMPLES / rate
    if window is not None and window < shortest:
        raise InputError(f"window must be at least {shortest:.3g} s for this band, not {window:g}")
    if step is not None and step * rate < 1:
        raise InputError(f"step must be at least {1 / rate:.3g} s for this band, not {step:g}")

    if window is None:
        start = max(start, data_start)
        length = sample_time(math.floor((last - start) * rate / SECOND), rate)
        stride = max(1, length)
    else:
        length, stride = round(window * SECOND), round((step or window) * SECOND)
        # A window may begin a sample early: channels seldom start on the second.
        start += max(0, -((start - data_start + sample_time(1, rate)) // stride)) * stride
    count = (last - start - length) // stride + 1
    if count < 1 or length < shortest * SECOND:
        crossing = (
            f", given that the data must go on for {moveout:.1f} s after it while the wave crosses "
            "the network"
        )
        raise InputError(
            f"no window of {window or shortest:g} s fits from {UTCDateTime(ns=start)} to "
            f"{UTCDateTime(ns=min(data_end, end or data_end))}{crossing if moveout else ''}; use "
            f"a shorter window or more data{', or check the velocity' if moveout else ''}"
        )
    require_memory(
        count * float(_BYTES_PER_RESULT), f"the result of {count:,} windows", "give start and end"
    )
    return Schedule(start, stride, length, count)


@dataclass(frozen=True, eq=False)
class Batch:
    indices: range
    data: Floats
    valid: Mask
    """Both are (windows, sensors, samples), with 0 where there is no data."""


def batches(
    source: Waveforms,
    sensors: Sequence[Sensor],
    preparer: Preparer,
    windows: Schedule,
    *,
    lead: int,
    samples: int,
    size: int,
) -> Iterator[Batch]:
    """`size` windows at a time, each as `samples` that begin `lead` before the window does."""
    rate = preparer.recipe.final_rate
    ids = sorted({sensor.id for sensor in sensors})
    rows = [ids.index(sensor.id) for sensor in sensors]
    stride = windows.step * preparer.recipe.rate / SECOND
    if stride * size <= 8 * max(_BLOCK_SAMPLES, samples):
        block = size * max(1, int(_BLOCK_SAMPLES / (stride * size)))
    else:
        block = max(1, int(8 * _BLOCK_SAMPLES / stride))
    blocks = [range(at, min(windows.count, at + block)) for at in range(0, windows.count, block)]

    def first_of(index: int) -> int:
        return first_sample(windows.start(index), rate) - lead

    spans = (
        (
            sample_time(first_of(indices[0]), rate),
            sample_time(first_of(indices[-1]) + samples, rate),
        )
        for indices in blocks
    )
    for indices, record in zip(blocks, preparer.records(source, ids, spans), strict=True):
        firsts = np.array([first_of(index) for index in indices])
        valid = record.valid[rows]
        for row, sensor in enumerate(sensors):
            if sensor.epochs:
                times = record.start.ns + np.arange(valid.shape[1]) * (SECOND / rate)
                epochs = map(epoch_span, sensor.epochs)
                valid[row] &= np.any([(a <= times) & (times < b) for a, b in epochs], axis=0)
        data = record.data[rows]
        if not valid.all():
            data[~valid] = 0
        for at in range(0, len(indices), size):
            offsets = firsts[at : at + size] - record._first
            yield Batch(
                indices[at : at + size],
                np.stack([data[:, offset : offset + samples] for offset in offsets]),
                np.stack([valid[:, offset : offset + samples] for offset in offsets]),
            )
