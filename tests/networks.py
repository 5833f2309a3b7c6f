"""A small network whose channels differ and change, with the inventory that says how."""

import numpy as np
from obspy import Trace
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import truth
from truth import START

SOURCE, SPEED = (19.4, -155.3, 0.0), 2.0
PLACES = {
    f"N{number}": (*truth.moved(SOURCE, east, north)[:2], 900)
    for number, (east, north) in enumerate(
        [(1, 1), (-2, 1.4), (-1, -1.7), (2, -3), (3, 0.5), (0, 3)]
    )
}


def channel(code, gain=1e9, unit="M/S", *, place=(0, 0, 0), dip=-90, azimuth=0, rate=40, **span):
    response = Response.from_paz([], [], gain, input_units="M/S", output_units="COUNTS")
    response.response_stages[0].input_units = response.instrument_sensitivity.input_units = unit
    dates = {f"{name}_date": time for name, time in span.items()}
    return Channel(
        code, "", *place, 0, dip=dip, azimuth=azimuth, sample_rate=rate, response=response, **dates
    )


def inventory(channels):
    """`channels` gives a station's from its number and a `channel` that is at its place."""

    def station(number, code, place):
        own = channels(number, lambda *args, **keys: channel(*args, place=place, **keys))
        return Station(code, *place, channels=own)

    return Inventory([Network("XX", [station(n, *item) for n, item in enumerate(PLACES.items())])])


def trace(data, name, rate=40, at=0):
    made = Trace(np.rint(data).astype(np.int32), {"sampling_rate": rate, "starttime": START + at})
    made.id = name
    return made


def ground(seconds, rate=40, *, derivative=False):
    """Each station's velocity, or acceleration, from a source that swells and fades."""
    random, count = np.random.default_rng(3), round(seconds * rate)
    signal = truth.noise(random, count, rate, (1, 6))[0]
    slow = truth.noise(random, count, rate, (0.05, 0.3))[0]
    hertz = np.fft.rfftfreq(count, 1 / rate)
    spectrum = np.fft.rfft(signal / signal.std() * np.exp(0.5 * slow / slow.std()))
    spectrum *= 2j * np.pi * hertz if derivative else 1
    return [
        1e-5 * np.fft.irfft(spectrum * np.exp(-2j * np.pi * hertz * km / SPEED), count) / km
        for km in truth.distances_km(PLACES, SOURCE)
    ]
