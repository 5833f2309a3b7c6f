"""Explosions under a microseism, made with NumPy from closed-form times."""

import matplotlib.pyplot as plt
import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import sideways
import truth
import volcseis as vs
from reproducing import assert_has, assert_reproduced
from truth import START

VENT = (19.023, -98.622, 5300.0)
AZIMUTH, DISTANCE = np.radians(340), 4.9
PLACE = (*truth.moved(VENT, DISTANCE * np.sin(AZIMUTH), DISTANCE * np.cos(AZIMUTH)), 4000.0)
VOLCANO = vs.Volcano([vs.Station("PPIG", *PLACE)], 3.5)
WEATHER = {"vent": VENT, "temperature_k": 278.15, "wind": (8, 160)}
RATE, SOUND = 50, 0.33372
DEPTHS = np.array([0.2, 0.05, 0.35, 0.5, 0.8, 0.2])
TIMES = 700 + 500.013 * np.arange(6)


def pulse(seconds, frequency, decay):
    """Displacement that starts smoothly, and its exact derivative."""
    s, t = 2j * np.pi * frequency - 1 / decay, seconds.clip(0, 200)
    return (t * np.exp(s * t)).imag, ((1 + s * t) * np.exp(s * t)).imag


def explosions(microseism=1.0, mach=1.0, air=1.0, p_time=None, depths=DEPTHS):
    """Velocity in m/s. A microseism of 1 has an RMS of 0.5 um/s."""
    seconds = np.arange(4000 * RATE) / RATE
    path = np.hypot(DISTANCE, 1.3)
    up, radial = np.zeros((2, len(seconds)))
    for time, depth in zip(TIMES, depths, strict=True):
        p = p_time(depth) if p_time else np.hypot(DISTANCE, 1.3 - depth) / 3.5
        delay = path / (SOUND + 0.008 * DISTANCE / path) + depth / (mach * SOUND) - p
        seismic = 2e-6 * pulse(seconds - time, 0.6, 1.5)[1]
        sound = air * 6e-6 * pulse(seconds - time - delay, 0.25, 1.2)[1]
        up += seismic * np.cos(0.9) - sound * np.cos(0.3)
        radial += seismic * np.sin(0.9) + sound * np.sin(0.3)
    random = np.random.default_rng(3)
    rows = np.array([up, radial * np.cos(AZIMUTH), radial * np.sin(AZIMUTH)])
    for row in rows:
        row += microseism * 5e-7 * truth.noise(random, len(row), RATE, (0.1, 0.25))[0]
        row += 2e-8 * random.standard_normal(len(row))
    stream = truth.stream(["PPIG"] * 3, rows, RATE)
    for trace, letter in zip(stream, "ZNE", strict=True):
        trace.stats.channel = f"BH{letter}"
    return stream


def measured(stream, volcano=VOLCANO, times=TIMES, **options):
    options = WEATHER | {"recorded": "velocity"} | options
    return vs.airwave(stream, [START + time - 4 for time in times], volcano, **options)


def test_explosions_buried_in_microseism_are_found_with_their_depths():
    stream = explosions(microseism=10)
    window = stream[0].slice(START + TIMES[0], START + TIMES[0] + 30).data
    assert np.abs(window).max() < np.abs(stream[0].data[: 600 * RATE]).max()
    library = vs.detect.cut_templates(stream, times=START + TIMES[0] - 2, length=10, band=(0.5, 3))
    found = vs.detect.templates(stream, library, threshold=0.7, separation=60)
    rows = vs.airwave(stream, found, VOLCANO, recorded="velocity", **WEATHER)
    assert [row.status for row in rows] == ["ok"] * 6
    np.testing.assert_allclose([row.seismic_time - START for row in rows], TIMES, atol=0.1)
    print(
        "depth errors, m:",
        np.round(1000 * (rows.to_dataframe().below_vent_min_km - DEPTHS)).tolist(),
    )
    np.testing.assert_allclose([row.below_vent_min_km for row in rows], DEPTHS, atol=0.04)


def test_each_event_is_measured_on_the_channels_of_its_time():
    stream = explosions()
    later = stream.slice(START + 2000)
    for trace, code in zip(later, ("UD", "NS", "EW"), strict=True):
        trace.stats.channel = code
    changed = stream.slice(None, START + 2000) + later
    found, expected = (measured(data).to_dataframe() for data in (changed, stream))
    assert list(found.status) == ["ok"] * 6
    for column in ("below_vent_min_km", "air_incidence_deg"):
        np.testing.assert_allclose(found[column], expected[column], rtol=0.02)


def test_a_fast_conduit_in_a_gradient():
    def p_time(depth):
        chord, v1, v2 = np.hypot(DISTANCE, 1.3 - depth), 6 + 0.6 * (depth - 5.3), 6 - 0.6 * 4
        return np.arccosh(1 + (0.6 * chord) ** 2 / (2 * v1 * v2)) / 0.6

    volcano = vs.Volcano(VOLCANO.stations, vs.VelocityModel.linear(6, 0.6))
    rows = measured(
        explosions(mach=3, p_time=p_time, depths=DEPTHS + 0.2), volcano, mach=(2, 3)
    ).to_dataframe()
    np.testing.assert_allclose(rows.below_vent_max_km, DEPTHS + 0.2, atol=0.08)
    assert (rows.below_vent_min_km < 0.8 * rows.below_vent_max_km).all()


def test_sizes_and_directions():
    stream = explosions(microseism=0)
    row = measured(stream)[0]
    velocity = stream[0].slice(row.time, row.time + 100).data
    assert row.energy_density_j_m3 == pytest.approx(
        1750 / 100 * np.sum(velocity**2) / RATE, rel=0.01
    )
    seconds = np.arange(-2000, 2000, 1 / RATE)
    exact = obspy.Trace(6e-6 * np.cos(0.3) * pulse(seconds, 0.25, 1.2)[0], {"sampling_rate": RATE})
    exact.filter("bandpass", freqmin=0.01, freqmax=0.5, zerophase=True)
    assert row.peak_to_trough_m == pytest.approx(np.ptp(exact.data), rel=0.02)
    assert row.sound_speed_km_s == pytest.approx(SOUND + 0.008 * 0.9666, abs=1e-5)
    angles = [
        getattr(row, f"{p}_{n}_deg")
        for p in ("seismic", "air")
        for n in ("back_azimuth", "incidence")
    ]
    np.testing.assert_allclose(angles, [160, np.degrees(0.9), 160, np.degrees(0.3)], atol=2)


def test_counts_with_a_response_and_turned_horizontals():
    stream, pole = explosions(microseism=0), -0.037 + 0.037j
    expected = measured(stream)[0]
    north, east = stream[1].data, stream[2].data
    s = 2j * np.pi * np.fft.rfftfreq(len(north), 1 / RATE)
    channels = []
    for trace, letter, azimuth in zip(stream, "Z12", (0, 30, 120), strict=True):
        if letter != "Z":
            trace.data = north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        trace.stats.channel = f"BH{letter}"
        trace.data = np.fft.irfft(
            np.fft.rfft(trace.data) * 6e8 * s**2 / (s - pole) / (s - np.conj(pole))
        )
        response = Response.from_paz(
            [0j, 0j], [pole, np.conj(pole)], 6e8, 1.0, "M/S", "COUNTS", 1.0
        )
        channels.append(Channel(f"BH{letter}", "", *PLACE, 0, azimuth, response=response))
    volcano = vs.Volcano(
        Inventory([Network("XX", [Station("PPIG", *PLACE, channels=channels)])]), 3.5
    )
    row = measured(stream, volcano, recorded=None)[0]
    for name in ("delay_s", "peak_to_trough_m", "energy_density_j_m3", "seismic_back_azimuth_deg"):
        assert getattr(row, name) == pytest.approx(getattr(expected, name), rel=0.01)


def test_without_a_response_amplitudes_are_left_empty():
    with pytest.warns(vs.VolcseisWarning, match="no response, so amplitudes are left empty"):
        row = measured(explosions()[:1], recorded=None)[0]
    assert row.status == "ok"
    assert np.isnan([row.peak_to_trough_m, row.energy_density_j_m3, row.air_incidence_deg]).all()


def test_what_cannot_be_measured_gets_a_status():
    assert {row.status for row in measured(explosions(air=0))} == {"no_air_arrival"}
    rows = measured(explosions(), times=[10, 300, TIMES[0], 9000])
    assert [row.status for row in rows] == ["failed", "no_seismic_arrival", "ok", "failed"]
    cold = measured(explosions(), temperature_k=255)[1]
    assert (cold.status, np.isnan(cold.below_vent_min_km), cold.delay_s > 13) == (
        "no_depth",
        True,
        True,
    )


def test_data_that_ends_before_the_airwave_proves_nothing():
    (row,) = measured(explosions().slice(None, START + TIMES[0] + 10), times=TIMES[:1])
    assert (row.status, row.seismic_time - START) == ("failed", pytest.approx(TIMES[0], abs=0.1))


def test_a_swelling_coda_is_seldom_an_airwave():
    random, times = np.random.default_rng(0), 100 + 150 * np.arange(60)
    seconds = np.arange(9200 * RATE) / RATE
    size = sum(
        np.where(seconds > time, np.exp(-(seconds - time).clip(0) / 15), 0) for time in times
    )
    data = 100 * size * truth.noise(random, len(seconds), RATE, (0.5, 1.5))[0]
    stream = truth.stream(["PPIG"], [1e-8 * (data + random.standard_normal(len(data)))], RATE)
    rows = measured(stream, times=times).to_dataframe()
    print(f"{rows.air_snr.count()} of 60")
    assert rows.seismic_snr.min() > 2
    assert rows.air_snr.count() <= 3


def test_motion_that_the_microseism_hides_has_no_direction():
    rows = measured(explosions(microseism=10)).to_dataframe()
    assert rows.seismic_back_azimuth_deg.isna().all()


def test_a_station_next_to_the_vent_and_a_slow_channel():
    near = vs.Volcano([vs.Station("PPIG", *truth.moved(VENT, 0.3, 0), 5250)], 3.5)
    assert not (measured(explosions(), near).to_dataframe().delay_s < 0.2).any()
    with pytest.raises(vs.InputError, match="sampled at 1 Hz"):
        measured(explosions().resample(1))


def test_a_temperature_that_is_not_given_is_warned_of():
    with pytest.warns(vs.VolcseisWarning, match="taken to be at 258 K"):
        measured(explosions(), times=TIMES[:1], temperature_k=None)


def test_the_figure():
    figure = measured(explosions(microseism=0))[:1].plot()
    _, trace, *motions = figure.axes
    assert len(trace.patches) == 2
    radial, up = motions[1].lines[0].get_xydata().T
    assert np.polyfit(up, radial, 1)[0] == pytest.approx(np.tan(0.9), rel=0.1)
    plt.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vent": (-98.6, 19.0, 5300)}, "swapped"),
        ({"vent": (19.0, 98.6, 5300)}, "km from the vent"),
        ({"vent": (19.0, -98.6, 5.3)}, "looks like km"),
        ({"density": 2.5}, "kg/m"),
        ({"mach": (6, 1)}, "low then high"),
        ({"channels": "BHN"}, "no vertical"),
        ({"volcano": vs.Volcano([vs.Station("X", 19, -98, 0)], 3)}, "no coordinates for XX.PPIG"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(vs.InputError, match=message):
        measured(explosions(), **options)


def test_a_three_dimensional_model():
    def p_time(depth):
        return sideways.times(VENT[:2], [(*VENT[:2], depth - 5.3)], {"PPIG": PLACE})[0, 0]

    volcano = vs.Volcano(VOLCANO.stations, sideways.grid(VENT[:2]))
    rows = measured(explosions(p_time=p_time), volcano, mach=(1, 1)).to_dataframe()
    # The onsets are picked to a sample, so the depths are checked against the delays as measured.
    path = np.hypot(DISTANCE, 1.3)
    in_air = path / rows.sound_speed_km_s + rows.below_vent_min_km / SOUND
    delays = in_air - [p_time(depth) for depth in rows.below_vent_min_km]
    np.testing.assert_allclose(delays, rows.delay_s, atol=1e-3)
    np.testing.assert_allclose(rows.below_vent_min_km, DEPTHS, atol=0.04)


def test_the_settings_make_the_airwaves_again(tmp_path):
    stream = explosions().slice(None, START + 1000)

    def call(volcano, options):
        return vs.airwave(stream, [START + TIMES[0] - 4], volcano, **options)

    options = {"vent": np.array(VENT), "temperature_k": 278, "wind": (8, 160), "mach": (2, 3)}
    options |= {"band": (0.05, 1), "length": 60, "density": 2000, "recorded": "velocity"}
    first = call(VOLCANO, options | {"channels": "BHZ"})
    settings = assert_reproduced(first, tmp_path, vs.read_airwaves, call, VOLCANO.stations)
    released = {"method": "airwave", "vent": list(VENT), "temperature_k": 278.0}
    released |= {"wind": [8.0, 160.0], "mach": [2.0, 3.0], "band": [0.05, 1.0], "length": 60.0}
    assert_has(settings, released | {"density": 2000.0, "recorded": "velocity"})
