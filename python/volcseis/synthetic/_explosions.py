"""Explosions with a seismic phase and a ground-coupled airwave, for the demo."""

import math
from collections.abc import Sequence

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from volcseis._checks import Floats
from volcseis.synthetic._signals import band_noise

_RATE = 40.0
_START = UTCDateTime(2003, 2, 2)


def explosions(
    station: str,
    duration: float,
    azimuth: float,
    events: Sequence[tuple[float, float, float]],
) -> Stream:
    """Three components of ground velocity in m/s, with a microseism and white noise.

    Args:
        station: The station's code.
        duration: The length of the record, in seconds.
        azimuth: The direction from the vent to the station, in degrees.
        events: For each explosion, its P time in the record and its airwave's delay, both in
            seconds, and its relative size.
    """
    seconds = np.arange(round(duration * _RATE)) / _RATE
    up, radial = np.zeros((2, len(seconds)))
    for onset, delay, size in events:
        seismic = 4e-6 * size * _pulse(seconds - onset, 0.45, 1.5)
        air = 1.5e-5 * size * _pulse(seconds - onset - delay, 0.3, 1.0)
        # The seismic phase lifts the ground and the airwave presses it down. Both push it away.
        up += seismic - air
        radial += 1.2 * seismic + 0.4 * air
    turn = math.radians(azimuth)
    random = np.random.default_rng(0)
    stream = Stream()
    for letter, data in zip(
        "ZNE", (up, radial * math.cos(turn), radial * math.sin(turn)), strict=True
    ):
        noise = 2e-7 * band_noise(random, len(data), (0.12, 0.2), _RATE)
        noise += 3e-8 * random.standard_normal(len(data))
        header = {"station": station, "channel": f"BH{letter}", "sampling_rate": _RATE}
        stream += Trace((data + noise).astype(np.float32), {**header, "starttime": _START})
    return stream


def _pulse(seconds: Floats, frequency: float, decay: float) -> Floats:
    """The velocity of an oscillation that grows from rest and dies away over `decay` seconds."""
    after, pole = seconds.clip(0, 40 * decay), 2j * np.pi * frequency - 1 / decay
    return np.asarray(((1 + pole * after) * np.exp(pole * after)).imag)
