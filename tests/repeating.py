"""Five minutes with two repeating earthquakes, from which EQcorrscan made the sample tribe."""

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.core.event import Catalog, Event, Origin, Pick, WaveformStreamID

START, RATE, SECONDS = UTCDateTime(2022, 5, 6), 100.0, 328
# For each earthquake, the origin time and the size of each repeat.
REPEATS = [{20.0: 1, 110.013: 0.5, 200.5: 2}, {60.0: 1, 150.27: 0.3, 250.0: 1.5}]
# Seconds to the P and the S wave. The windows overlap at AAA, meet at BBB and lie apart at CCC.
TRAVEL = {"AAA": (1.0, 2.2), "BBB": (1.52, 3.52), "CCC": (2.0, 4.6)}
LENGTH, PREPICK = 2.0, 0.2


def stream():
    clock, traces = np.arange(round(SECONDS * RATE)) / RATE, []
    for number, (station, delays) in enumerate(TRAVEL.items()):
        # This generator's numbers are fixed for all versions of NumPy.
        random = np.random.RandomState(number)
        data = 500 + 100 * random.standard_normal(len(clock))
        for repeats in REPEATS:
            for delay in delays:
                hertz, phases = random.uniform(1, 14, 10), random.uniform(0, 2 * np.pi, 10)
                for origin, size in repeats.items():
                    near = np.abs(clock - origin - delay - 3) < 3
                    t = clock[near] - origin - delay
                    waves = np.sin(2 * np.pi * hertz * t[:, None] + phases).sum(axis=1)
                    data[near] += 2000 * size * t * np.exp(-2 * t) * waves
        header = {"network": "XX", "station": station, "channel": "HHZ", "starttime": START}
        traces.append(Trace(np.rint(data).astype(np.int32), header | {"sampling_rate": RATE}))
    return Stream(traces)


def catalog():
    """The first of each, with P and S picked on the vertical."""
    return Catalog(
        [
            Event(
                origins=[Origin(time=time, latitude=10, longitude=20, depth=1000)],
                picks=[
                    Pick(
                        time=time + delay,
                        phase_hint=phase,
                        waveform_id=WaveformStreamID("XX", station, "", "HHZ"),
                    )
                    for station, delays in TRAVEL.items()
                    for phase, delay in zip("PS", delays, strict=True)
                ],
            )
            for time in (START + min(repeats) for repeats in REPEATS)
        ]
    )
