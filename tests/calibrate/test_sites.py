from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sideways
import trials
import truth
import volcseis as vs
from reproducing import assert_has, assert_reproduced
from trials import CENTER, NETWORK, SPEED

# The Erebus thesis, Table 3.4: each channel's amplitude factor for seven teleseisms.
FACTORS = {
    "ER.ABB..EHZ": (1.994, 1.933, 1.989, 2.427, 2.578, 2.487, 2.608),
    "ER.BOM..EHZ": (3.555, 3.423, 3.508, 3.620, 3.831, 4.171, 4.407),
    "ER.CON..EHZ": (0.976, 0.834, 0.971, 0.890, 0.944, 1.018, 0.859),
    "ER.HEL..EHZ": (1.129, 2.191, 1.507, 1.389, 1.808, 1.391, 1.502),
    "ER.HOO..EHZ": (2.835, 3.516, 3.742, 3.586, 3.289, 3.285, 3.565),
    "ER.MAC..EHZ": (1.024, 0.865, 0.933, 1.110, 1.056, 0.953, 1.111),
    "IU.SBA..BHZ": (3.506, 5.739, 5.293, 3.624, 4.560, 7.676, 3.921),
    "ER.E1S..BHZ": (0.487, 0.985, 0.812, 0.667, 0.681, 0.639, 0.641),
    "ER.CON..BHZ": (0.608, 0.934, 0.889, 0.619, 0.616, 0.736, 0.571),
    "ER.HOO..BHZ": (0.650, 0.993, 1.029, 0.858, 0.801, 0.960, 0.889),
    "ER.LEH..BHZ": (0.479, 1.007, 0.842, 0.603, 0.676, 0.982, 0.594),
    "ER.NKB..BHZ": (0.416, 0.694, 0.645, 0.553, 0.633, 0.575, 0.798),
}
# Table 3.5, in the same order.
GAINS = (
    2.6895,
    1.6864,
    6.9493,
    4.3235,
    1.8917,
    6.1173,
    1.4200,
    10.8906,
    8.0176,
    7.9912,
    7.9687,
    10.8781,
)
SITES = np.exp(np.random.default_rng(0).normal(0, 0.5, 10))
STORED = Path(__file__).parent.parent / "results" / "format-1"
SAMPLE = vs.SiteFactors(
    [
        vs.SiteFactor("=A", 0.5),
        vs.SiteFactor(
            "AV.REF..EHZ", 2e8, error=0.1, n_events=7, applies_to="counts", calibration=1.25
        ),
    ]
)


def test_the_gains_of_the_thesis():
    reference = dict(list(zip(FACTORS, GAINS, strict=True))[7:])
    found = vs.calibrate.gains(pd.DataFrame(FACTORS).assign(event=range(7)), reference=reference)
    np.testing.assert_allclose([row.gain for row in found], GAINS, rtol=2e-3)


def test_gains_from_teleseisms_serve_the_locator(tmp_path):
    random = np.random.default_rng(1)
    times = np.arange(20 * 500) / 20 - random.uniform(0, 2, (10, 1))
    swell = sum(
        size * np.exp(-(((times - at) / 8) ** 2))
        for at, size in ((60, 1), (180, 5), (300, 20), (420, 2))
    )
    rows = (
        (swell + 0.01)
        * truth.noise(random, 10_000, 20, (1, 4), np.zeros(10))
        * SITES[:, None]
        * 1e6
    )
    rows[3, 3000:4000] = np.nan
    starts = [truth.START + at - 25 for at in (60, 180, 300, 420)]
    found = vs.calibrate.gains(
        truth.stream(NETWORK, rows, 20), times=starts, reference={"S00": 1e-6 / SITES[0]}
    )
    np.testing.assert_allclose([row.site_factor for row in found], 1e6 * SITES, rtol=0.05)
    assert [row.n_events for row in found] == [4, 4, 4, 3, 4, 4, 4, 4, 4, 4]

    found.write(tmp_path / "gains.csv")
    source = (*CENTER, -1.0)
    counts = 1e6 * SITES * 1e-5 / truth.distances_km(NETWORK, source)
    (at,) = vs.locate.amplitude(
        trials.table("amplitude", [counts]),
        trials.volcano(),
        attenuation=0,
        site_factors=tmp_path / "gains.csv",
    )
    assert truth.miss_km(at, source) < 0.1
    assert at.details["source_amplitude"] == pytest.approx(1e-5, rel=0.1)


def earthquakes():
    """A direct wave that falls with distance, and a coda that does not, over noise."""
    random = np.random.default_rng(2)
    places, sizes = trials.sources(12), np.geomspace(3, 300, 12)
    clock = np.arange(50 * 100) / 50 - 20
    parts = []
    for place, size in zip(places, sizes, strict=True):
        distance = truth.distances_km(NETWORK, place)[:, None]
        late = clock - distance / (SPEED / 3**0.5)
        level = size * (late > 0) * (30 * np.exp(-late.clip(0)) / distance + np.exp(-clock / 15))
        noise = [
            np.vstack([truth.noise(random, 5000, 50, (4, 12)) for _ in NETWORK]) for _ in range(2)
        ]
        parts.append(level * SITES[:, None] * noise[0] + 0.5 * noise[1])
    origins = [truth.START + 20 + 100 * index for index in range(12)]
    events = pd.DataFrame(places, columns=["latitude", "longitude", "depth_km"]).assign(
        time=origins
    )
    return truth.stream(NETWORK, np.hstack(parts), 50), events


def test_site_factors_from_codas():
    stream, events = earthquakes()
    found = vs.calibrate.coda(stream, events, trials.volcano(), reference="S02")
    np.testing.assert_allclose([row.site_factor for row in found], SITES / SITES[2], rtol=0.08)
    assert 5 <= min(row.n_events for row in found) < 12
    assert 0.02 < np.median([row.error for row in found]) < 0.12
    free = vs.calibrate.coda(stream, events[["time"]], trials.volcano(), lapse=15)
    assert np.prod([row.site_factor for row in free]) == pytest.approx(1)
    with pytest.raises(vs.InputError, match="no station has 3 of the 12 codas"):
        vs.calibrate.coda(stream, events, trials.volcano(), min_snr=1e4)


@pytest.mark.parametrize("name", ["site_factors.csv", "site_factors.json"])
def test_files_read_back_whole_and_format_1_still_opens(tmp_path, name):
    SAMPLE.write(tmp_path / name)
    for file in (tmp_path / name, STORED / name):
        pd.testing.assert_frame_equal(
            vs.read_site_factors(file).to_dataframe(), SAMPLE.to_dataframe()
        )


def test_a_channels_factor_goes_before_its_stations():
    factors = vs.read_site_factors({"CON": 1, "ER.CON..EHZ": 2, "ER.HOO..BHZ": 3})
    assert [factors._find(f"ER.CON..{code}").site_factor for code in ("EHZ", "BHZ")] == [2, 1]
    assert factors._find("ER.HOO..EHZ") is None


def test_a_channel_that_missed_the_teleseism_and_references_that_disagree():
    random = np.random.default_rng(0)
    wave = truth.noise(random, 6000, 50)[0] * np.exp(-(((np.arange(6000) - 3000) / 500) ** 2))
    rows = np.outer([1, 2, 4, 0, 1], wave) + random.normal(0, 0.01, (5, 6000))
    stream, times = truth.stream(list("ABCDE"), rows, 50), [truth.START + 30]
    with pytest.warns(vs.VolcseisWarning, match="does not show on XX.D|too few events"):
        found = vs.calibrate.gains(stream, reference={"A": 1}, times=times)
    assert [row.site_factor for row in found] == pytest.approx([1, 2, 4, 1], rel=0.02)
    with pytest.warns(vs.VolcseisWarning, match="disagree by a factor of"):
        vs.calibrate.gains(stream[:3], reference={"A": 1, "B": 100}, times=times)


def test_references_whose_gains_are_unlike_are_warned_of():
    counts = pd.DataFrame({"event": [1, 2], "A": [400, 60], "B": [200, 30], "C": [100, 15]})
    assert vs.calibrate.gains(counts, reference={"A": 1})[2].gain == pytest.approx(4)
    with pytest.warns(vs.VolcseisWarning, match="1.12 times too large|1.13 times too large"):
        vs.calibrate.gains(counts, reference={"A": 1, "B": 2})


def test_codas_outside_the_data():
    stream = truth.tremor(truth.SUMMIT, truth.THESIS_SOURCE)
    events = pd.DataFrame([truth.THESIS_SOURCE], columns=["latitude", "longitude", "depth_km"])
    volcano = vs.Volcano(truth.stations(truth.SUMMIT), 3.8)
    with pytest.raises(vs.InputError, match="cover none of the 1 events"):
        vs.calibrate.coda(stream, events.assign(time=str(truth.START + 86_400)), volcano)


def test_the_settings_make_the_site_factors_again(tmp_path):
    stream, events = earthquakes()
    volcano = trials.volcano()

    def coda(volcano, options):
        return vs.calibrate.coda(stream, events[6:], volcano, **options)

    options = {"band": (4, 9), "length": 8, "min_snr": 3, "min_events": 2, "reference": "S02"}
    first = coda(volcano, options | {"channels": "*.S0[0-6].*.*"})
    settings = assert_reproduced(first, tmp_path, vs.read_site_factors, coda, volcano.stations)
    released = {"method": "coda", "band": [4.0, 9.0], "length": 8.0, "remove": None}
    assert_has(settings, released | {"lapse": None, "reference": "S02"})

    def gains(_, options):
        return vs.calibrate.gains(stream, **options)

    times = (truth.START + 100 * index + 15 for index in (9, 10))
    options = {"reference": {"S03": np.float32(2)}, "times": times, "length": 25, "band": (4, 9)}
    settings = assert_reproduced(gains(None, options), tmp_path, vs.read_site_factors, gains)
    assert_has(settings, {"method": "gains", "reference": {"XX.S03..HHZ": 2.0}})


def test_the_codas_begin_by_the_s_times_of_any_medium(monkeypatch):
    stream, events = earthquakes()
    sideways.install(monkeypatch, CENTER)
    latest = sideways.times(CENTER, events.to_numpy()[-1:, :3], NETWORK, "S").max()
    found, expected = (
        vs.calibrate.coda(stream, events[-1:], trials.volcano(), min_events=1, lapse=lapse)
        for lapse in (None, 2 * latest)
    )
    pd.testing.assert_frame_equal(found.to_dataframe(), expected.to_dataframe())
