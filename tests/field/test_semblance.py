"""Real records, against answers that others have published."""

import numpy as np
import obspy
import pytest

import truth
import volcseis as vs

LAVA_LAKE = (19.403, -155.281, 0.0)


@pytest.fixture
def kilauea(field_data, cli, tmp_path):
    folder = field_data / "kilauea-2018-lava-lake-tremor"

    def locate(*options):
        inputs = (
            folder / "kilauea_short_filtered.mseed",
            "--stations",
            folder / "kilauea_short_stations.xml",
        )
        code, _, err = cli("locate", "semblance", *inputs, *options, "-o", tmp_path / "out.csv")
        assert code == 0, err
        return vs.read_locations(tmp_path / "out.csv")

    return locate


def epicentre_miss_km(location):
    return np.hypot(*truth.offset_km(location, LAVA_LAKE)[:2])


def test_envelopes_find_the_lava_lake(kilauea):
    (location,) = kilauea("--signal", "envelope", "--band", 1, 6, "--velocity", 1.5)
    assert epicentre_miss_km(location) < 0.7
    assert (location.status, location.n_stations) == ("ok", 14)
    assert truth.in_95_percent_region(location, LAVA_LAKE)


@pytest.mark.parametrize(
    "options",
    [(), ("--normalize", "whiten"), ("--normalize", "spectral"), ("--window", 20)],
    ids=["plain", "whitened", "spectral", "windows"],
)
def test_waveforms_there_are_near_or_not_ok(kilauea, options):
    for location in kilauea("--band", 1, 6, "--velocity", 1.5, *options):
        assert location.status != "ok" or epicentre_miss_km(location) < 1


@pytest.mark.parametrize("options", [{"window": 600}, {"band": (1, 10)}], ids=["windows", "hour"])
def test_infrasound_points_to_fissure_8(field_data, options):
    folder = field_data / "kilauea-2018-fissure8-infrasound"
    volcano = vs.Volcano(vs.read_stations(folder / "local_infra_coords.json"), 0.345)
    for location in vs.locate.semblance(str(folder / "HV.*"), volcano, **options):
        azimuth = truth.GEOD.inv(-154.91304, 19.46389, location.longitude, location.latitude)[0]
        assert azimuth == pytest.approx(121, abs=3)
        assert location.details["back_azimuth_deg"] == pytest.approx(121, abs=3)
        assert location.fit > 0.98
        assert location.status != "ok"  # an array of 35 m cannot tell the distance


@pytest.mark.parametrize("signal", ["waveform", "envelope"])
def test_real_records_of_different_hours_are_seldom_ok(field_data, signal):
    """Redoubt's earthquakes, tremor and electronic lines, unrelated between stations."""
    path = field_data / "redoubt-2009-swarm" / "AV.REF..EHZ.2009-03-20.mseed"
    data = np.concatenate([trace.data for trace in obspy.read(path)])
    rows = data[: len(data) // 9 * 9].reshape(9, -1)
    volcano = vs.Volcano(truth.stations(truth.SUMMIT), 3.8)
    result = vs.locate.semblance(
        truth.stream(truth.SUMMIT, rows, 100), volcano, window=12, signal=signal
    )
    share = np.mean([location.status == "ok" for location in result])
    print(f"ok {share:.1%} of {len(result)}")
    assert len(result) > 200
    assert share <= 0.05


def test_real_tremor_copied_to_the_erebus_network(field_data):
    """The thesis's synthetic as it was made: one real gliding record, delayed and scaled."""
    (trace,) = obspy.read(field_data / "reventador-2005-harmonic" / "KH.converted.mseed")
    spectrum = np.fft.rfft(trace.data[125 * 450 : 125 * 600].astype(float))
    distance = truth.distances_km(truth.EREBUS, truth.THESIS_SOURCE)[:, None]
    shift = np.exp(-2j * np.pi * np.fft.rfftfreq(125 * 150, 1 / 125) * distance / 3.8)
    rows = (np.fft.irfft(spectrum * shift) / distance)[:, 125 * 25 : 125 * 125]
    volcano = vs.Volcano(truth.stations(truth.EREBUS), 3.8)
    (location,) = vs.locate.semblance(truth.stream(truth.EREBUS, rows, 125), volcano)
    assert location.status == "ok"
    assert truth.miss_km(location, truth.THESIS_SOURCE) < 0.005
