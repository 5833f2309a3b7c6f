"""Tremor in the invented volcanoes, from their own times and not from volcseis's."""

import numpy as np
from scipy.ndimage import map_coordinates

import trials
import truth
import volcanoes

RATE = 25
WINDOWS = {"window": 60, "step": 70}
AMPLITUDE_HZ = 5.0


def record(volcano, places, seed=0, times=None, **signal):
    """A Stream with one source in each of the WINDOWS."""
    times = volcano.times(places) if times is None else times
    options = {"duration": WINDOWS["step"], "rate": RATE, "snr": 3} | signal
    parts = [
        [
            trace.data
            for trace in truth.tremor(
                volcano.network, place, delays=1 + own, seed=1000 * seed + index, **options
            )
        ]
        for index, (place, own) in enumerate(zip(places, times, strict=True))
    ]
    return truth.stream(volcano.network, np.hstack(parts), RATE)


def phases(volcano, places, frequency, seed=0):
    """A table, with 0.03 rad of noise."""
    lags = np.random.default_rng(seed).normal(2 * np.pi * frequency * volcano.times(places), 0.03)
    return trials.table("phase_rad", lags % (2 * np.pi), volcano.network)


def quality(speed):
    """Q for S: about 20 at the ground, and 100 at depth."""
    return 12 * speed**1.8


def amplitudes(volcano, places, site_error=0.1, seed=0):
    """A table, from t* summed along straight rays, and with the same site errors in each row."""
    sources = volcanoes.points_of(places)[:, None, None]
    offsets = volcano.receivers[:, None] - sources
    along = sources + (np.arange(40)[:, None] + 0.5) / 40 * offsets
    cells = (along - [axis[0] for axis in volcano.axes]) / volcanoes.SPACING_KM
    speeds = map_coordinates(volcano.vs, np.moveaxis(cells, -1, 0), order=1)
    distances = np.linalg.norm(offsets[:, :, 0], axis=-1)
    t_star = distances * np.mean(1 / (speeds * quality(speeds)), axis=-1)
    sites = np.random.default_rng(seed).normal(0, site_error, len(volcano.network))
    values = np.exp(sites - np.pi * AMPLITUDE_HZ * t_star) / distances
    return trials.table("amplitude", values, volcano.network)
