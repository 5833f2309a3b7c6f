"""The tuned NumPy peer, and a day of twelve channels.

As a script, it matches 1,000 templates against a day's files, and prints its seconds, its memory
and its detections.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

import volcseis as vs
from peak_memory import peak_bytes

RATE, CHANNELS, LENGTH, SAMPLES = 50, 12, 400, 4_320_000
BATCH = 16


def numpy_correlation(data, templates, moveouts, size, threads):
    """Overlap-save in float32, with the data's spectra and norms shared between the templates."""
    count, channels, length = templates.shape
    hop, latest = size - length + 1, int(moveouts.max())
    outputs = data.shape[1] - length + 1 - latest
    centred = templates - templates.mean(axis=-1, keepdims=True)
    centred /= channels * np.linalg.norm(centred, axis=-1, keepdims=True)
    patterns = fft.rfft(centred.astype(np.float32), size).conj()
    result = np.zeros((count, outputs), np.float32)
    stride = BATCH * hop - latest

    def task(first):
        width = min(stride, outputs - first)
        for channel in range(channels):
            part = data[channel, first : first + BATCH * hop + length - 1]
            part = np.pad(part, (0, BATCH * hop + length - 1 - len(part)))
            sums = np.concatenate([[0], np.cumsum(part, dtype=np.float64)])
            squares = np.concatenate([[0], np.cumsum(part * part, dtype=np.float64)])
            energy = (
                squares[length:]
                - squares[:-length]
                - (sums[length:] - sums[:-length]) ** 2 / length
            )
            gains = (1 / np.sqrt(energy.astype(np.float32).clip(1e-20))).reshape(BATCH, hop)
            spectra = fft.rfft(sliding_window_view(part, size)[::hop])
            for index in range(count):
                values = fft.irfft(spectra * patterns[index, channel], size, overwrite_x=True)
                shift = moveouts[index, channel]
                row = (values[:, :hop] * gains).reshape(-1)
                result[index, first : first + width] += row[shift : shift + width]

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(task, range(0, outputs, stride)))
    return result


def network(count):
    """A day of noise, and templates that are cut from it with moveouts of up to 5 s."""
    random = np.random.default_rng(0)
    data = random.standard_normal((CHANNELS, SAMPLES), np.float32)
    moveouts = random.integers(0, 5 * RATE, (count, CHANNELS))
    moveouts -= moveouts.min(axis=1, keepdims=True)
    starts = 1000 + np.arange(count) * ((SAMPLES - 2000) // count)
    windows = sliding_window_view(data, LENGTH, axis=1)
    return data, windows[np.arange(CHANNELS), starts[:, None] + moveouts], moveouts


def main(folder, library):
    start = time.perf_counter()
    found = vs.detect.templates(folder, library)
    print(time.perf_counter() - start, peak_bytes(), len(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
