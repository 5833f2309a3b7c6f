"""Delays, amplitudes and their combination on real records."""

import numpy as np
import obspy
import pandas as pd
import pytest

import truth
import volcseis as vs

LAVA_LAKE = (19.403, -155.281, 0.0)


@pytest.fixture
def kilauea(field_data):
    folder = field_data / "kilauea-2018-lava-lake-tremor"
    stations = vs.read_stations(folder / "kilauea_short_stations.xml")

    def locate(method, speed=1.5, volume=None, **options):
        volcano = vs.Volcano(stations, speed, **volume or {})
        (at,) = method(folder / "kilauea_short_filtered.mseed", volcano, **options)
        miss = np.hypot(*truth.offset_km(at, LAVA_LAKE)[:2])
        print(
            f"{at.method} {miss:.2f} km, errors {at.error_east_km:.2f} {at.error_north_km:.2f}, "
            f"{at.status}"
        )
        return at, miss

    return locate


@pytest.mark.parametrize("speed", [1.5, 2.5])
@pytest.mark.parametrize("method", [vs.locate.envelope, vs.locate.spectrogram, vs.locate.joint])
def test_the_lava_lake_from_delays_and_jointly(kilauea, method, speed):
    at, miss = kilauea(method, speed, band=(1, 6))
    assert miss < 0.7
    assert truth.in_95_percent_region(at, LAVA_LAKE)


def test_the_lava_lake_from_amplitudes(kilauea):
    at, miss = kilauea(vs.locate.amplitude)
    assert (miss < 0.7, at.status) == (True, "ok")
    at, miss = kilauea(vs.locate.joint, band=(1, 6), amplitude_band=(5, 10))
    assert (miss < 0.7, at.status, at.details["agreement"]) == (True, "ok", "agree")


def test_amplitudes_at_low_frequencies_do_not_fix_it(kilauea):
    at, _ = kilauea(vs.locate.amplitude, band=(1, 6))
    assert "unconstrained" in at.flags
    assert truth.in_95_percent_region(at, LAVA_LAKE)
    caldera = {"center": LAVA_LAKE[:2], "radius": 3, "depths": (-1, -1)}
    assert kilauea(vs.locate.amplitude, volume=caldera, band=(1, 6), attenuation=0.2)[1] < 0.7


def test_ngauruhoes_landslide(field_data):
    folder = field_data / "ngauruhoe-2026-landslide"
    theirs, amplitudes = (pd.read_csv(folder / f"reference_{name}.csv") for name in ("asl", "rms"))
    level = amplitudes.iloc[:, 1:].mean(axis=1)
    strong = level > 0.3 * level.max()
    stations = vs.read_stations(folder / "seismic_20260321_133600.xml")
    volcano = vs.Volcano(stations, 3.5, topography=vs.read_topography(folder / "elevation.asc"))

    def median_metres(source, **options):
        ours = vs.locate.amplitude(
            source, volcano, attenuation=0.0219, surface=True, **options
        ).to_dataframe()
        metres = truth.GEOD.inv(ours.longitude, ours.latitude, theirs.longitude, theirs.latitude)[2]
        print(f"{np.median(metres[strong]):.0f} m, {np.mean(ours.status[strong] == 'ok'):.0%} ok")
        assert ours.status[:20].str.contains("unconstrained").all()
        return np.median(metres[strong])

    factors = pd.read_csv(folder / "site_amplification_summary.csv")
    with pytest.warns(vs.VolcseisWarning, match="no site factor for NZ.MAVZ.*, NZ.TRVZ"):
        miss = median_metres(
            folder / "seismic_20260321_133600.mseed",
            band=(1, 10),
            window=5,
            step=0.5,
            site_factors=factors[factors.station.isin(amplitudes.columns)],
        )
    assert (strong.sum(), miss < 100) == (131, True)
    assert median_metres(folder / "reference_rms.csv") < 100
    assert median_metres(folder / "reference_rms.csv", misfit="linear") == pytest.approx(
        1070, abs=100
    )


@pytest.mark.parametrize("method", [vs.locate.envelope, vs.locate.spectrogram])
def test_the_synthetic_of_the_thesis(field_data, method):
    """One real gliding record, delayed and scaled for each station at Erebus."""
    (trace,) = obspy.read(field_data / "reventador-2005-harmonic" / "KH.converted.mseed")
    spectrum = np.fft.rfft(trace.data[125 * 450 : 125 * 600].astype(float))
    distance = truth.distances_km(truth.EREBUS, truth.THESIS_SOURCE)[:, None]
    shift = np.exp(-2j * np.pi * np.fft.rfftfreq(125 * 150, 1 / 125) * distance / 3.8)
    rows = (np.fft.irfft(spectrum * shift) / distance)[:, 125 * 25 : 125 * 125]
    (at,) = method(
        truth.stream(truth.EREBUS, rows, 125), vs.Volcano(truth.stations(truth.EREBUS), 3.8)
    )
    print(f"{1000 * truth.miss_km(at, truth.THESIS_SOURCE):.0f} m")
    assert (at.status, truth.miss_km(at, truth.THESIS_SOURCE) < 0.2) == ("ok", True)


@pytest.mark.parametrize("method", [vs.locate.envelope, vs.locate.spectrogram, vs.locate.amplitude])
def test_real_records_of_different_hours_are_seldom_ok(field_data, method):
    path = field_data / "redoubt-2009-swarm" / "AV.REF..EHZ.2009-03-20.mseed"
    data = np.concatenate([trace.data for trace in obspy.read(path)])
    stream = truth.stream(truth.SUMMIT, data[: len(data) // 9 * 9].reshape(9, -1), 100)
    found = method(stream, vs.Volcano(truth.stations(truth.SUMMIT), 3.8), window=24, step=12)
    share = np.mean([at.status == "ok" for at in found])
    print(f"ok {share:.1%} of {len(found)}")
    assert len(found) > 200
    assert share <= 0.05
