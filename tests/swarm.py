"""A swarm of repeating events in noise, made with NumPy alone."""

import numpy as np
from obspy import Stream

import truth
from truth import START

CODES = ["A", "B", "C", "D", "E", "F"]
MOVEOUTS = np.array([0.0, 0.4, 1.1, 0.7, 2.0, 0.2])
LENGTH = 4.0


def wavelet(seconds, family, channel):
    """A smooth function of time, 2-8 Hz and about 3 s long, so that it can be put anywhere."""
    random = np.random.default_rng([family, channel])
    frequencies, phases = random.uniform(2, 8, 30), random.uniform(0, 2 * np.pi, 30)
    carrier = np.cos(2 * np.pi * np.outer(seconds, frequencies) + phases).sum(axis=1) / 4
    return carrier * np.exp(-(((seconds - 2) / 0.9) ** 2))


def record(events, duration=600, rate=50, noise=0.1, channels=6, start=0.0, seed=0):
    """Each event is (time, size) or (time, size, family)."""
    seconds = start + np.arange(round(duration * rate)) / rate
    rows = noise * np.random.default_rng(seed).standard_normal((channels, len(seconds)))
    for time, size, family in ((*event, 0)[:3] for event in events):
        for channel in range(channels):
            local = seconds - time - MOVEOUTS[channel]
            near = np.abs(local - 2) < 6
            rows[channel, near] += size * wavelet(local[near], family, channel)
    return truth.stream(CODES[:channels], rows, rate, START + start)


def template(family=0, rate=50, channels=6):
    seconds = np.arange(round(LENGTH * rate)) / rate
    stream = Stream()
    for channel in range(channels):
        row = wavelet(seconds, family, channel)
        stream += truth.stream([CODES[channel]], [row], rate, START - 999 + MOVEOUTS[channel])
    return stream


def seconds(detections):
    return np.array([detection.time - START for detection in detections])
