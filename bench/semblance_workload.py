"""Ten stations at 100 Hz, 10 s windows, and 50 x 50 x 90 nodes over 24 x 44 x 18 km at 3.8 km/s.

As a script, it runs one job in a fresh process and prints its seconds and the memory that it took.
"""

import sys
import time

import numpy as np

import volcseis as vs
from peak_memory import peak_bytes

RATE, WINDOW, SPEED = 100, 1000, 3.8
CENTER, TOP, BOTTOM = (-77.5, 167.1), -3.8, 14.2
SHAPE = (50, 50, 90)
SOURCE_NODE = np.ravel_multi_index((29, 24, 19), SHAPE)
AXES = (np.linspace(-12, 12, 50), np.linspace(-22, 22, 50), np.linspace(TOP, BOTTOM, 90))


def stations():
    return vs.synthetic.erebus_stations()


def delays():
    """(nodes, stations) of whole travel times in samples, as every entrant gets them."""
    network = stations().to_dataframe()
    east, north = vs.LocalFrame(*CENTER).to_local(network.latitude, network.longitude)
    places = (east, north, -network.elevation_m.to_numpy() / 1000)
    x, y, z = ((axis[:, None] - at) ** 2 for axis, at in zip(AXES, places, strict=True))
    distance = np.sqrt(x[:, None, None] + y[:, None] + z)
    return np.rint(distance * (RATE / SPEED)).astype(np.int32).reshape(-1, len(east))


def traces(minutes=10):
    """White noise, with a common signal of the same size from SOURCE_NODE."""
    random = np.random.default_rng(0)
    count = minutes * 60 * RATE
    signal = random.standard_normal(count, np.float32)
    rows = random.standard_normal((10, count), np.float32)
    for row, delay in zip(rows, delays()[SOURCE_NODE], strict=True):
        row += np.roll(signal, delay)
    return rows


def volcano():
    spacing = [axis[1] - axis[0] for axis in AXES]
    return vs.Volcano(
        stations(), SPEED, center=CENTER, radius=(12, 22), depths=(TOP, BOTTOM), spacing=spacing
    )


def stream(minutes=10):
    from obspy import Stream, Trace

    rows = zip(traces(minutes), stations(), strict=True)
    return Stream([Trace(row, {"station": at.code, "sampling_rate": RATE}) for row, at in rows])


def locate(waveforms, threads=None):
    return vs.locate.semblance(waveforms, volcano(), band=(1, 3), window=10, threads=threads)


def main(job, source):
    if job == "kernel":
        rows, table = np.load(source), delays()
        start = time.perf_counter()
        vs.kernels.semblance_peaks(rows, table, window=WINDOW)
        given = rows.nbytes
    else:
        locate(stream(1))
        start = time.perf_counter()
        locate(source)
        given = 0
    print(time.perf_counter() - start, peak_bytes() - given)


if __name__ == "__main__":
    main(*sys.argv[1:])
