"""Tremor of the three kinds, noise and earthquakes, from NumPy and SciPy alone."""

import numpy as np
from scipy import signal

import truth

RATE = 50


def filtered(random, count, band, order=3):
    sections = signal.butter(order, band, "bandpass", fs=RATE, output="sos")
    values = signal.sosfilt(sections, random.standard_normal(count + 2000))[2000:]
    return values / values.std()


def noise(random, seconds):
    """RMS 1 from 0.5 to 20 Hz, falling with frequency, under a microseism three times as large."""
    count = round(seconds * RATE)
    ground = filtered(random, count, (0.5, 20), 1) + 0.7 * filtered(random, count, (0.5, 3), 1)
    return ground / ground.std() + 3 * filtered(random, count, (0.1, 0.2))


def wander(random, count, seconds):
    knots = random.standard_normal(int(count / RATE / seconds) + 4)
    return signal.resample(knots, len(knots) * round(seconds * RATE))[:count]


def harmonic(random, track, sizes):
    """The lines of a fundamental that is given for each sample; none goes above 20 Hz."""
    cycles = np.cumsum(track) / RATE
    return sum(
        size * (number * track < 20) * np.sin(2 * np.pi * (number * cycles + random.random()))
        for number, size in enumerate(sizes, 1)
    )


def rapid_fire(random, seconds, spacing):
    """Like pulses, whose spacings vary by 5 % and whose sizes by 15 %."""
    tone = random.uniform(max(1.3, 4 / spacing), 8)
    decay = spacing * random.uniform(0.06, 0.18)
    times = np.arange(round(8 * decay * RATE)) / RATE
    carrier = filtered(random, len(times) + 500, (0.7 * tone, 1.4 * tone))[: len(times)]
    if spacing < 4:
        carrier = np.sin(2 * np.pi * tone * times)
    shape = carrier * np.exp(-times / decay) * (1 - np.exp(-5 * times / decay))
    starts = np.cumsum(spacing * random.normal(1, 0.05, int(seconds / spacing) + 9)) - spacing * 0.8
    spikes = np.zeros(round(seconds * RATE))
    starts = np.rint(starts[starts < seconds - 1] * RATE).astype(int)
    spikes[starts] = random.lognormal(0, 0.15, len(starts))
    return signal.oaconvolve(spikes, shape)[: len(spikes)]


def draw(random, kind):
    """One episode from across the range of the Erebus thesis, and what is true of it."""
    seconds = random.uniform(480, 900)
    count, facts = round(seconds * RATE), {"kind": kind}
    if kind == "rapid_fire":
        facts["spacing"] = float(np.exp(random.uniform(0, np.log(90))))
        return rapid_fire(random, seconds, facts["spacing"]), facts
    if kind == "chaotic":
        low = random.uniform(0.6, 4)
        values = filtered(random, count, (low, low * random.uniform(2, 5)))
    else:
        rise = random.choice([1, 1, random.uniform(1.2, 2.6), 2.6])
        lowest = np.exp(random.uniform(np.log(0.25), np.log(8 / rise)))
        track = lowest * np.interp(np.arange(count) / RATE, [0, 480], [1, rise])
        track = track[:: random.choice([1, -1])] * (1 + 0.01 * wander(random, count, 30))
        overtones = min(round(np.exp(random.uniform(0, np.log(30)))), int(19.5 / track.max()) - 1)
        sizes = random.lognormal(0, 0.3, overtones + 1) / np.arange(1, overtones + 2) ** 0.7
        sizes[0] *= random.choice([1, 1, 0.3, 0 if overtones > 1 else 1])
        facts |= {"track": track, "overtones": overtones, "sizes": sizes}
        values = harmonic(random, track, sizes)
    swell = np.exp(0.25 * wander(random, count, 15))
    return values * swell * signal.windows.tukey(count, 0.1), facts


def earthquakes(random, seconds, count):
    """Gutenberg and Richter's sizes from 3 times the noise up; the larger have longer codas."""
    values = np.zeros(round(seconds * RATE))
    for start in random.integers(0, len(values), count):
        size = min(3 / random.random(), 3000)
        decay, lag = 2.5 * size**0.4 * random.lognormal(0, 0.3), random.uniform(1, 8)
        times = np.arange(min(round((lag + 12 * decay) * RATE), len(values) - start)) / RATE
        late = (times - lag).clip(0)
        envelope = 0.3 * np.exp(-times / decay) + (1 - np.exp(-2 * late)) * np.exp(-late / decay)
        low = random.uniform(1, 4)
        wave = filtered(random, len(times) + 100, (low, 4 * low))[: len(times)]
        values[start : start + len(times)] += size * envelope * wave
    return values


def stream(*rows):
    return truth.stream([f"S{index}" for index in range(len(rows))], rows, RATE)


def amid_noise(random, values, snr=3, quiet=400):
    """The episode starts `quiet` seconds in, with `snr` times the noise's RMS."""
    padded = np.pad(snr * values / values.std(), quiet * RATE)
    return padded + noise(random, len(padded) / RATE)
