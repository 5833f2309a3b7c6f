import numpy as np
import pandas as pd
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import quakes
import trials
import truth
import volcseis as vs
from trials import CENTER, NETWORK, SPEED
from volcseis.locate import phase
from volcseis.locate._phase.quality import error_bars

# Nava et al. (2023), Tables 1 and 2: km east, north and up from the crater, and the phase.
POPOCATEPETL = {
    "PPC": (6.97581, -4.06401, 2.670, 2.59031),
    "PPJ": (-2.15033, 1.16801, 4.371, 1.84022),
    "PPM": (-0.43480, 4.80243, 4.009, 2.312738),
    "PPP": (-0.37725, 1.92389, 4.313, 1.502263),
    "PPT": (0.07154, -5.55356, 3.138, 2.287828),
    "PPX": (-3.43934, -1.55561, 3.990, 2.276776),
}
PERIOD, PUBLISHED = 17.5933, np.array([1.8155, -0.2668, 3.0947])
STATIONS, LAGS = np.hsplit(np.array(list(POPOCATEPETL.values())), [3])
PAPER = pd.DataFrame({"station": list(POPOCATEPETL), "phase_rad": LAGS[:, 0], "period_s": PERIOD})
SOURCE = (*truth.moved(CENTER, 1.2, -0.7), -0.5)
TIMES = truth.distances_km(NETWORK, SOURCE) / SPEED
VOLCANO = trials.volcano()


def popocatepetl(speed=1.0):
    network = {
        code: (*truth.moved(CENTER, x, y), 1000 * z) for code, (x, y, z, _) in POPOCATEPETL.items()
    }
    return vs.Volcano(truth.stations(network), speed, center=CENTER, depths=(-5.452, 3))


def upwards(row):
    return np.array([*vs.LocalFrame(*CENTER).to_local(row.latitude, row.longitude), -row.depth_km])


def source_phases(point, speed=1.0):
    return LAGS[:, 0] - 2 * np.pi * np.linalg.norm(STATIONS - point, axis=1) / (speed * PERIOD)


def test_the_papers_example():
    assert source_phases(PUBLISHED).std(ddof=1) == pytest.approx(0.01816, abs=5e-6)
    (found,) = phase(PAPER, popocatepetl())
    assert found.fit == pytest.approx(0.01792, abs=5e-6)
    assert found.fit == pytest.approx(source_phases(upwards(found)).std(ddof=1), abs=1e-6)
    np.testing.assert_allclose(upwards(found), (1.834, -0.283, 3.230), atol=0.005)
    assert np.linalg.norm(upwards(found) - PUBLISHED) < 0.2
    assert (found.status, found.details["quality"], found.details["n_rivals"]) == ("ok", "A", 0)
    assert found.details["r0"] == pytest.approx(0.0100, abs=2e-4)
    assert found.details["p0"] == pytest.approx((3 * found.fit / np.pi) ** 5)
    assert found.error_depth_km > 1 > found.error_east_km


@pytest.mark.parametrize(
    ("speed", "spread", "height"), [(0.90, 0.0207, 2.20), (1.05, 0.0170, 4.75)]
)
def test_speed_trades_against_height(speed, spread, height):
    (found,) = phase(PAPER, popocatepetl(speed))
    assert (found.fit, -found.depth_km) == (
        pytest.approx(spread, abs=1e-4),
        pytest.approx(height, abs=0.06),
    )


def test_the_profile_of_a_scan():
    found = phase(PAPER, popocatepetl(), speeds=(0.5, 2))
    profile = found.profile
    assert profile.speed_km_s.iloc[[0, 15, -1]].tolist() == pytest.approx([0.5, 1, 2])
    assert profile.spread_rad[15] == pytest.approx(0.01792, abs=1e-5)
    for row in profile.itertuples():
        assert row.spread_rad == pytest.approx(
            source_phases(upwards(row), row.speed_km_s).std(ddof=1), abs=1e-5
        )
    assert found[0].fit <= profile.spread_rad.min()
    assert found[0].details["speed_km_s"] == pytest.approx(1.055, abs=0.01)


def test_the_papers_error_bars():
    residuals = source_phases(PUBLISHED) - source_phases(PUBLISHED).mean()
    bars = error_bars(PUBLISHED[None], STATIONS, residuals[None], np.array([PERIOD]))[0]
    np.testing.assert_allclose(bars.reshape(3, 2).mean(axis=1), (0.085, 0.043, 0.026), atol=0.002)


def test_the_papers_confidence_table():
    table = vs.locate.phase_confidence(0.0182, 6)
    np.testing.assert_allclose(table.p0, [6.52e-12, 2.09e-10, 1.58e-9, 6.68e-9], rtol=4e-3)
    np.testing.assert_allclose(table.chebyshev, [0, 0.17798, 0.49327, 0.67893], atol=1e-5)
    np.testing.assert_allclose(table.normal, [0.10124, 0.75623, 0.98391, 0.99962], atol=1e-5)
    # The rows of July 12, 22 and 27 in its Table 4 fit five stations.
    for spread, p0 in ((0.0139, 3.13e-8), (0.0052, 6.12e-10), (0.0166, 6.36e-8)):
        assert vs.locate.phase_confidence(spread, 5).p0[2] == pytest.approx(p0, rel=0.02)


def test_phases_in_degrees_either_side_of_pi_and_with_an_instrument():
    instrument = np.linspace(0, 90, 6)
    degrees = (np.degrees(LAGS[:, 0] + 1) + instrument + 180) % 360 - 180
    given = pd.DataFrame(
        {"station": PAPER.station, "Phase (deg)": degrees, "instrument_phase_deg": instrument}
    )
    assert phase(given, popocatepetl(), frequency=1 / PERIOD)[0].fit == pytest.approx(
        0.01792, abs=5e-6
    )
    with pytest.raises(vs.InputError, match="look like degrees"):
        phase(given.rename(columns={"Phase (deg)": "phase"}), popocatepetl(), frequency=0.05)
    with pytest.raises(vs.InputError, match="give a column frequency_hz"):
        phase(given, popocatepetl())


def waves(signal, seconds=120, rate=20):
    return truth.stream(NETWORK, signal(np.arange(seconds * rate) / rate - TIMES[:, None]), rate)


def test_delayed_waveforms_fix_the_sign():
    found = phase(waves(lambda t: np.cos(2 * np.pi * 0.2137 * t - 1)), VOLCANO, band=(0.1, 0.5))
    (row,), measured = found, found.measurements
    assert truth.miss_km(row, SOURCE) < 0.002
    assert row.details["frequency_hz"] == pytest.approx(0.2137, abs=2e-5)
    lags = 1 + 2 * np.pi * 0.2137 * (TIMES - row.details["segment_start_s"])
    np.testing.assert_allclose(np.angle(np.exp(1j * (measured.phase_rad - lags))), 0, atol=0.01)
    assert (row.details["n_periods"], row.details["glide_hz_s"]) == (25, 0)
    assert truth.miss_km(phase(measured, VOLCANO)[0], SOURCE) < 0.002


def test_each_harmonic_of_gliding_tremor_by_itself():
    found = phase(waves(lambda t: truth.gliding(t, 0.4, 0.002)), VOLCANO, band=(0.2, 2.5))
    assert [row.id for row in found] == [f"20200101T000000.000{n}" for n in ("", "~2", "~3")]
    assert quakes.misses_km(found, [SOURCE] * 3).max() < 0.02
    for k, row in enumerate(found, 1):
        details = row.details
        middle = details["segment_start_s"] + details["n_periods"] / details["frequency_hz"] / 2
        assert details["frequency_hz"] == pytest.approx(
            k * (0.4 + 0.002 * (middle - TIMES.mean())), rel=2e-3
        )
        assert details["glide_hz_s"] == pytest.approx(0.002 * k, rel=0.05)


def test_the_steady_part_is_chosen():
    def signal(t):
        cycles = 0.3 * t + 0.004 * (
            (t - 100).clip(max=0) ** 2 + (t - 160).clip(0) ** 2
        ) / 2 * np.sign(t - 130)
        return np.sin(2 * np.pi * cycles)

    (row,) = phase(waves(signal, 240), VOLCANO, band=(0.1, 1), harmonics=1)
    details = row.details
    assert details["frequency_hz"] == pytest.approx(0.3, abs=0.003)
    assert 110 < details["segment_start_s"] + details["n_periods"] / 0.3 / 2 < 150
    assert truth.miss_km(row, SOURCE) < 0.02


def test_the_instruments_phases_are_removed():
    corners = np.where(np.arange(10) % 2, 1.0, 0.03)
    poles = 2 * np.pi * corners[:, None] * np.array([-0.707 + 0.707j, -0.707 - 0.707j])
    s = 2j * np.pi * 0.5
    gains = s**2 / np.prod(s - poles, axis=1)
    stream = waves(lambda t: np.real(gains[:, None] * np.exp(s * t)), 400)
    sites = [
        Station(
            code,
            *place,
            channels=[
                Channel(
                    "HHZ",
                    "",
                    *place,
                    0,
                    response=Response.from_paz([0, 0], list(own), 1.0, output_units="COUNTS"),
                )
            ],
        )
        for (code, place), own in zip(NETWORK.items(), poles, strict=True)
    ]
    volcano = vs.Volcano(
        Inventory([Network("XX", sites)]), SPEED, center=CENTER, radius=4, depths=(-2.5, 3)
    )
    (raw,), (corrected,) = (
        phase(stream, volcano, band=(0.3, 0.8), remove=r, harmonics=1) for r in (None, "response")
    )
    assert (raw.status != "ok", corrected.status) == (True, "ok")
    assert truth.miss_km(corrected, SOURCE) < 0.005


def test_short_wavelengths_wrap_and_few_stations_leave_rivals():
    (many,) = phase(
        trials.table("phase_rad", [2 * np.pi * 1.2 * TIMES % (2 * np.pi)]), VOLCANO, frequency=1.2
    )
    assert (truth.miss_km(many, SOURCE) < 0.002, many.details["n_rivals"]) == (True, 0)
    (few,) = phase(trials.table("phase_rad", [2 * np.pi * 1.2 * TIMES])[:5], VOLCANO, frequency=1.2)
    rival = [few.details[f"rival_{name}"] for name in ("latitude", "longitude", "depth_km")]
    assert "unconstrained" in few.flags
    assert few.details["n_rivals"] > 2
    assert truth.miss_km(few, rival) > 0.5


@pytest.mark.parametrize("options", [{}, {"speeds": (1.5, 2.7)}], ids=["held", "scanned"])
def test_the_95_percent_region(options):
    sources = trials.sources(200)
    speeds, statics = trials.errors(200, NETWORK, 0.05, 0.02)
    times = np.array([truth.distances_km(NETWORK, source) for source in sources]) / speeds[:, None]
    found = phase(
        trials.table("phase_rad", 2 * np.pi * 0.3 * (times + statics)),
        VOLCANO,
        frequency=0.3,
        model_error=0,
        **options,
    )
    assert 0.90 <= trials.held(found, sources) <= 0.99


@pytest.mark.slow
def test_the_95_percent_region_from_waveforms():
    sources = trials.sources(200)
    stream = trials.record(sources, 40, kind="gliding", snr=1, speed_error=0.03, static_s=0.01)
    found = phase(stream, VOLCANO, window=40, band=(1, 2.2), harmonics=1, model_error=0)
    assert 0.90 <= trials.held(found, sources) <= 0.99


@pytest.mark.parametrize("stations", [5, 6, 10])
@pytest.mark.slow
def test_random_phases_are_unconstrained_whatever_p0_says(stations):
    network = truth.ring(CENTER, stations, 5)
    lags = np.random.default_rng(5).uniform(-np.pi, np.pi, (200, stations))
    rows = phase(
        trials.table("phase_rad", lags, network), trials.volcano(network), frequency=0.5
    ).to_dataframe()
    assert rows.status.str.contains("unconstrained").mean() >= 0.97
    assert 0.4 < rows.p_value.median() < 0.7
    assert rows.p0.median() < rows.p_value.median() / 2


def test_noise_and_gaps_in_waveforms():
    stream = trials.noise("hum", 30, 30)
    stream.cutout(truth.START + 55, truth.START + 95)
    found = phase(stream, VOLCANO, window=30, band=(1, 2))
    assert [row.status for row in found][2] == "failed"
    assert trials.ok(found) < 0.07


def test_trials_of_the_geometry_match_the_linear_errors():
    source = (*CENTER, -0.5)
    table = vs.locate.phase_trials(VOLCANO, source, frequency=0.2, noise=[0, 0.02], trials=300)
    assert table.iloc[0, 1:].abs().max() < 1e-3
    expected = vs.locate.resolution(
        VOLCANO, method="phase", noise=0.02, frequency=0.2, depth=-0.5, model_error=0
    ).to_dataframe()
    middle = expected.iloc[len(expected) // 2]
    for axis in ("east", "north", "depth"):
        assert table[f"{axis}_std_km"][1] == pytest.approx(middle[f"error_{axis}_km"], rel=0.15)
    scanned = vs.locate.phase_trials(VOLCANO, source, frequency=0.2, noise=[0.02], speeds=(1, 4))
    assert scanned.speed_std_km_s[0] > 0.02
    assert scanned.depth_std_km[0] > 2 * table.depth_std_km[1]
