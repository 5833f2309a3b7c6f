"""Tremor episodes in real records."""

import numpy as np
import obspy
import pandas as pd
import pytest

import volcseis as vs


def test_reventador(field_data):
    """The spells and frequencies are model-labelled, from a harmonic product of 16 s spectra."""
    file = field_data / "reventador-2005-harmonic" / "KH.converted.mseed"
    found = vs.detect.tremor(file)
    assert [row.kind for row in found] == ["harmonic"]
    start = pd.Timestamp(obspy.read(file, headonly=True)[0].stats.starttime.datetime, tz="UTC")
    seconds = (found.tracks.time - start).dt.total_seconds().to_numpy()
    labels = {
        470: 1.14,
        560: 1.23,
        660: 1.14,
        700: 1.24,
        760: 1.19,
        1050: 1.01,
        1090: 0.91,
        1840: 1.34,
    }
    errors = np.interp(list(labels), seconds, found.tracks.f0_hz) / list(labels.values()) - 1
    spells = [(440, 850), (970, 1210), (1500, 1730), (1810, 1890)]
    covered = [8 * np.sum((a <= seconds) & (seconds <= b)) / (b - a) for a, b in spells]
    edges = [
        (found.spells[name] - start).dt.total_seconds().round().tolist()
        for name in ("start", "end")
    ]
    print(
        f"{np.abs(errors).max():.1%}; covered {np.round(covered, 2)}; "
        f"{list(zip(*edges, strict=True))}"
    )
    assert np.abs(errors).max() < 0.05
    assert min(covered) > 2 / 3
    assert sorted(covered)[1] > 0.95
    assert seconds.max() < 2100


def test_redoubts_clock_is_not_tremor(field_data):
    folder = field_data / "redoubt-2009-swarm"
    file = folder / "AV.REF..EHZ.2009-03-20.mseed"
    for options in (
        {},
        {"band": (0.8, 10)},
        {"start": "2009-03-20T19:30", "end": "2009-03-20T20:30"},
    ):
        with pytest.warns(vs.VolcseisWarning, match=r"electronic.*1\.000 Hz"):
            found = vs.detect.tremor(file, **options)
        print([(str(row.start)[11:19], row.duration_s, row.kind) for row in found])
        assert {row.kind for row in found} <= {"chaotic"}
        assert not any(row.start < obspy.UTCDateTime("2009-03-20T19:58") < row.end for row in found)
