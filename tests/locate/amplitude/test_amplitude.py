import numpy as np
import pandas as pd
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import quakes
import trials
import truth
import volcseis as vs
from trials import CENTER, NETWORK, SPEED
from volcseis.earth.space import Space
from volcseis.kernels._runtime import core
from volcseis.locate import amplitude

SOURCES = trials.sources(200)
DISTANCES = np.array([truth.distances_km(NETWORK, source) for source in SOURCES])
VOLCANO = trials.volcano()
B = np.pi * 7.5 / (50 * SPEED)
DECAY = {"q": 50, "frequency": 7.5}


def table(values, network=NETWORK):
    return trials.table("amplitude", values, network)


def noisy(site_error, attenuation_error=0.0, distances=DISTANCES):
    random = np.random.default_rng(0)
    loss = B * distances * (1 + attenuation_error * random.standard_normal((len(distances), 1)))
    return np.exp(site_error * random.standard_normal(distances.shape) - loss) / distances


def equations_3_and_4(observed, distances):
    decay = np.exp(-B * distances) / distances
    source = np.mean(observed / decay, axis=-1)
    return source, np.sum((observed - source[..., None] * decay) ** 2, axis=-1) / np.sum(
        observed**2
    )


@pytest.mark.parametrize(
    ("options", "power"),
    [
        (DECAY, 1),
        (DECAY | {"misfit": "linear"}, 1),
        ({"attenuation": B, "wave": "surface"}, 0.5),
        ({}, 1),
    ],
    ids=["log", "linear", "surface waves", "Q unknown"],
)
def test_exact_amplitudes_give_the_source_and_its_size(options, power):
    distances = DISTANCES[:30]
    found = amplitude(table(3e-6 * np.exp(-B * distances) / distances**power), VOLCANO, **options)
    assert quakes.misses_km(found, SOURCES[:30]).max() < 0.005
    np.testing.assert_allclose(found.to_dataframe().source_amplitude, 3e-6, rtol=5e-3)


def test_a_q_that_changes_with_depth():
    """The speed is uniform, so the rays are straight and t* follows from the share under 1 km."""
    sources = quakes.sources(30, 2, (1.2, 2.8), center=CENTER)
    distances = np.array([truth.distances_km(NETWORK, source) for source in sources])
    below = (sources[:, 2:] - 1) / (
        sources[:, 2:] + np.array([p[2] for p in NETWORK.values()]) / 1000
    )
    t_star = distances / 1.5 * (below / 180 + (1 - below) / 40)
    model = vs.VelocityModel([-3, 1], 2.6, 1.5, qs=[40, 180])
    found = amplitude(
        table(np.exp(-np.pi * 7.5 * t_star) / distances), trials.volcano(speed=model), frequency=7.5
    )
    assert found.settings["phase"] == "S"
    assert quakes.misses_km(found, sources).max() < 0.01


@pytest.mark.parametrize("misfit", ["log", "linear"])
def test_the_misfit_is_the_definitions_least(cpu_level, misfit):
    frame = vs.LocalFrame(*CENTER)
    stations = np.array([(*frame.to_local(a, b), -up / 1000) for a, b, up in NETWORK.values()])
    axes = np.linspace(-4, 4, 33), np.linspace(-4, 4, 33), np.linspace(-2.5, 3, 23)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 1, 3)
    everywhere = np.linalg.norm(nodes - stations, axis=-1)

    def definition(observed, distances):
        if misfit == "linear":
            return equations_3_and_4(observed, distances)[1]
        return np.std(np.log(observed * distances) + B * distances, axis=-1)

    values = noisy(0.3)[:40]
    found = amplitude(
        table(values), trials.volcano(spacing=0.25), misfit=misfit, site_error=0.3, **DECAY
    )
    for at, observed in zip(found, values, strict=True):
        here = truth.distances_km(NETWORK, (at.latitude, at.longitude, at.depth_km))
        assert at.fit == pytest.approx(definition(observed, here), rel=1e-3)
        assert at.fit <= definition(observed, everywhere).min() * (1 + 1e-4)
        if misfit == "linear":
            assert at.details["source_amplitude"] == pytest.approx(
                equations_3_and_4(observed, here)[0], rel=1e-3
            )


@pytest.mark.parametrize(
    ("site_error", "options"), [(0.15, DECAY), (0.05, DECAY | {"site_error": 0.05}), (0.15, {})]
)
def test_the_95_percent_region(site_error, options):
    found = amplitude(table(noisy(site_error, 0.2)), VOLCANO, model_error=0, **options)
    assert 0.90 <= trials.held(found, SOURCES) <= 0.99
    assert trials.ok(found) > 0.8


def test_the_log_misfit_is_the_better_default():
    sources = trials.sources(1000)
    distances = np.array([truth.distances_km(NETWORK, source) for source in sources])
    values, volcano = table(noisy(0.2, 0, distances)), VOLCANO
    log, linear = (
        np.median(quakes.misses_km(amplitude(values, volcano, misfit=misfit, **DECAY), sources))
        for misfit in ("log", "linear")
    )
    print(f"median miss: log {1000 * log:.0f} m, linear {1000 * linear:.0f} m")
    assert log < linear


@pytest.mark.parametrize("kind", ["broad", "uneven", "swelling"])
@pytest.mark.parametrize("stations", [5, 10])
def test_noise_is_unconstrained(kind, stations):
    network = truth.ring(CENTER, stations, 5)
    found = amplitude(
        trials.noise(kind, 200, 10, network), trials.volcano(network), window=10, band=(1, 5)
    )
    assert np.mean(["unconstrained" in at.flags for at in found]) >= 0.97


def test_site_factors_from_every_source(tmp_path):
    factors = dict(zip(NETWORK, np.geomspace(0.3, 3, 10), strict=True))
    values = table(noisy(0)[:5] * list(factors.values()))
    vs.read_site_factors(factors).write(tmp_path / "own.json")
    (tmp_path / "typed.csv").write_text(
        "Station;Site amplification\n" + "".join(f"XX.{k};{v}\n" for k, v in factors.items())
    )
    for source in (factors, tmp_path / "own.json", tmp_path / "typed.csv"):
        assert (
            quakes.misses_km(
                amplitude(values, VOLCANO, site_factors=source, **DECAY), SOURCES[:5]
            ).max()
            < 0.005
        )
    del factors["S03"]
    with pytest.warns(vs.VolcseisWarning, match="no site factor for S03; left out"):
        assert amplitude(values, VOLCANO, site_factors=factors, **DECAY)[0].n_stations == 9


def test_tables_long_and_wide_with_holes(tmp_path):
    values = noisy(0)[:3]
    values[1, 2], values[2, 3:] = np.nan, 0
    wide = pd.DataFrame(values, columns=list(NETWORK))
    wide.insert(0, "Time", ["2020-01-01 00:00:10", "2020-01-01 00:00:20", "2020-01-01 00:00:30"])
    wide.to_csv(tmp_path / "wide.csv", index=False)
    found = amplitude(tmp_path / "wide.csv", VOLCANO, **DECAY)
    assert [(at.status, at.n_stations) for at in found] == [("ok", 10), ("ok", 9), ("failed", 3)]
    assert (found[1].time, found[1].details["stations_left_out"]) == (truth.START + 20, "S02")
    again = amplitude(found.measurements, VOLCANO, **DECAY)
    pd.testing.assert_frame_equal(again.to_dataframe(), found.to_dataframe())


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (table(noisy(0)[:1]), {"q": 50}, "needs its frequency"),
        (table(noisy(0)[:1]), {"q": 50, "attenuation": 0.1}, "not both"),
        (table(noisy(0)[:1]), {"window": 10}, "are for waveforms"),
        (table(noisy(0)[:1]), {"misfit": "linear"}, "needs q or attenuation"),
        (table(np.log(noisy(0)[:1])), {}, "not their logarithms"),
        (table(noisy(0)[:2]).drop(columns="id"), {}, "S00' for the second time"),
        (table(noisy(0)[:1])[:3], {}, "at least 4 stations"),
        (table(noisy(0)[:1]), {"site_factors": {"S00": 0}}, "must be above zero"),
    ],
)
def test_bad_input(source, options, message):
    with pytest.raises(vs.InputError, match=message):
        amplitude(source, VOLCANO, **options)


def burst(seconds=30):
    """Two seconds of noise from one source, with 1/r decay."""
    times = np.arange(seconds * 50) / 50 - DISTANCES[0][:, None] / SPEED
    wave = truth.noise(np.random.default_rng(0), seconds * 50, 50, (5, 10), DISTANCES[0] / SPEED)
    return wave * (np.exp(-(((times - 12) / 1.5) ** 2)) + 1e-3) / DISTANCES[0][:, None]


def test_windows_that_move_with_the_wave():
    stream, span = (
        truth.stream(NETWORK, burst(), 50),
        {"start": truth.START + 10, "end": truth.START + 14},
    )
    (shifted,), (plain,) = (
        amplitude(stream, VOLCANO, attenuation=0, shift=s, **span) for s in (True, False)
    )
    assert truth.miss_km(shifted, SOURCES[0]) < 0.05 < 0.3 < truth.miss_km(plain, SOURCES[0])


def test_the_source_amplitude_follows_the_rms():
    times = np.arange(3000) / 50
    rows = np.sqrt(2) * np.sin(2 * np.pi * 7 * times) * 2 ** (times // 20) / DISTANCES[0][:, None]
    found = amplitude(truth.stream(NETWORK, rows, 50), VOLCANO, attenuation=0, window=20)
    np.testing.assert_allclose(found.to_dataframe().source_amplitude, [1, 2, 4], rtol=0.01)


def test_noise_is_taken_off():
    random = np.random.default_rng(1)
    noise = np.vstack([truth.noise(random, 6000, 50, (5, 10)) for _ in NETWORK])
    rows = (
        0.15 * noise
        + truth.noise(random, 6000, 50, (5, 10)) * (np.arange(6000) > 3000) / DISTANCES[0][:, None]
    )
    options = {"attenuation": 0, "start": truth.START + 62}
    (plain,) = amplitude(truth.stream(NETWORK, rows, 50), VOLCANO, **options)
    (clean,) = amplitude(
        truth.stream(NETWORK, rows, 50),
        VOLCANO,
        noise_span=(truth.START, truth.START + 58),
        **options,
    )
    assert truth.miss_km(clean, SOURCES[0]) < truth.miss_km(plain, SOURCES[0]) / 2


def test_a_station_with_a_wrong_gain_is_left_out_and_named():
    values = noisy(0.05)[:20] * np.where(np.arange(10) == 6, 10, 1)
    with pytest.warns(vs.VolcseisWarning, match="left out S06"):
        found = amplitude(table(values), VOLCANO, **DECAY)
    assert {at.details["inconsistent_stations"] for at in found} == {"S06"}
    assert np.median(quakes.misses_km(found, SOURCES[:20])) < 0.3


def test_whole_counts_lose_their_sensitivity_and_ground_motion_does_not():
    gains = np.geomspace(1e8, 1e9, 10)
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
                    response=Response.from_paz([], [], gain, output_units="COUNTS"),
                )
            ],
        )
        for (code, place), gain in zip(NETWORK.items(), gains, strict=True)
    ]
    volcano = vs.Volcano(Inventory([Network("XX", sites)]), SPEED)
    motion = 1e-5 * truth.noise(np.random.default_rng(0), 1000, 50, (5, 10)) / DISTANCES[0][:, None]
    counts = np.rint(motion * gains[:, None])
    for rows, removed in ((counts, "sensitivity"), (motion, None)):
        found = amplitude(truth.stream(NETWORK, rows, 50), volcano, attenuation=0)
        assert (found.settings["remove"], truth.miss_km(found[0], SOURCES[0]) < 0.01) == (
            removed,
            True,
        )
    with pytest.warns(vs.VolcseisWarning, match="not whole numbers"):
        amplitude(truth.stream(NETWORK, counts + 0.5, 50), volcano, attenuation=0)


def test_the_station_ratios_of_the_thesis():
    """Sources under the crater, 15 km below it, and at an iceberg 45 km away."""
    places = [(-77.5274, 167.1645, -3.0), (-77.5274, 167.1645, 15), (-77.2, 168.3, 0)]
    values = table(
        1 / np.array([truth.distances_km(truth.SUMMIT, p) for p in places]), truth.SUMMIT
    )
    volcano = vs.Volcano(truth.stations(truth.SUMMIT), 3.8)
    given = vs.locate.ratios(
        values, volcano, near=["E1S", "MAC"], reference="BOM", limits=[1.5, 1.0]
    )
    assert given.source.tolist() == ["local", "distant_or_deep", "distant_or_deep"]
    assert given.equals(
        vs.locate.ratios(values, volcano, near="E1S,MAC", reference="BOM", limits=[1.5, 1.0])
    )
    default = vs.locate.ratios(values, volcano, attenuation=0)
    assert default.source.tolist() == ["local", "distant_or_deep", "distant_or_deep"]
    with pytest.warns(vs.VolcseisWarning, match="assume Q = 50"):
        guessed = vs.locate.ratios(values, volcano)
    assert guessed.source[0] in ("local", "unknown")
    absorbed = vs.locate.ratios(values, volcano, attenuation=3)
    assert absorbed.source.tolist() == ["unknown", "distant_or_deep", "distant_or_deep"]
    assert (default.reference[0], default.columns[3]) == ("ABB", "ratio_E1S")


def scan(linear, spacing=0.2):
    space = Space(trials.volcano(spacing=spacing), list(VOLCANO.stations), "P", np.inf, 1)
    rule = core.StationFitOptions(
        linear=linear,
        scale_error=0.1,
        least_scale_change=-0.4,
        most_scale_change=0.4,
        locate_unscaled=linear,
        outlier_floor=0 if linear else 1,
        errors_grow_with_path=not linear,
        prior_dof=1,
    )
    return space, core.StationSearch(space.forward(-B, 1, per_km=True), space.grid, rule, 1)


@pytest.mark.parametrize("linear", [False, True])
def test_the_scan_skips_no_tile_that_has_the_best_node(cpu_level, linear):
    (space, search), random = scan(linear, 0.3), np.random.default_rng(0)
    values, errors = np.log(noisy(0.5)[:40]), random.uniform(0.1, 1, (40, 10))
    values[random.random(values.shape) < 0.2] = np.nan

    def definition(points, row):
        live = np.isfinite(values[row])
        distances = np.linalg.norm(points[:, None] - space.stations[live], axis=-1)
        if linear:
            return equations_3_and_4(np.exp(values[row, live]), distances)[1]
        residuals, weights = (
            values[row, live] + np.log(distances) + B * distances,
            errors[row, live] ** -2,
        )
        return (residuals - residuals @ weights[:, None] / weights.sum()) ** 2 @ weights

    for row, node in enumerate(search.scan(values, errors, 2)):
        everywhere = definition(space.points, row)
        assert definition(node[None], row)[0] == pytest.approx(everywhere.min(), rel=1e-4, abs=1e-6)
        np.testing.assert_allclose(
            search.field(values[row], errors[row]), everywhere, rtol=1e-3, atol=1e-4
        )


def test_the_core_survives_any_values():
    random = np.random.default_rng(0)
    values = random.choice([0, 1, -1e300, 1e30, 700, np.nan, np.inf, 1e-300], (200, 10))
    errors = random.choice(
        [0, 1, 1e-300, 1e300, np.nan, -1, 0.1],
        (200, 10),
        p=[0.05, 0.4, 0.05, 0.05, 0.05, 0.05, 0.35],
    )
    for linear in (False, True):
        assert not (np.abs(scan(linear)[1].locate(values, errors, 2)[0][:, :2]) > 4).any()
