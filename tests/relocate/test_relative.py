"""Relative amplitudes and the master-event method."""

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs
from volcseis.relocate import amplitude, master

# Ogiso and Yomogida (2021): latitude, longitude and elevation.
MEAKANDAKE = {
    "MEAB": (43.3797, 143.9775, 680),
    "MEAA": (43.3955, 143.9867, 740),
    "PMNS": (43.3818, 144.0017, 1270),
    "NSYM": (43.3903, 144.0042, 1280),
    "MNDK": (43.3695, 144.0160, 1100),
}
VOLCANO = vs.Volcano(truth.stations(MEAKANDAKE), 2.0)
VENT = (43.381, 144.004, -0.3)
DECAY = {"q": 50, "frequency": 7.5}
MASTER = (*truth.moved(quakes.CENTER, 1, -1), 3.0)
AXES = np.vstack([np.zeros(3), 0.1 * np.eye(3), -0.1 * np.eye(3)])


def around(place, offsets):
    return np.array([(*truth.moved(place, e, n), place[2] + d) for e, n, d in offsets])


def offsets(found):
    return found.to_dataframe()[["east_km", "north_km", "down_km"]].to_numpy()


def amplitudes(places, network=MEAKANDAKE):
    km = np.array([truth.distances_km(network, place) for place in places])
    return np.exp(-np.pi * 7.5 * km / 2.0 / 50) / km


def table(values, network=MEAKANDAKE):
    return pd.DataFrame(values, columns=list(network)).rename_axis("id").reset_index()


def by_amplitude(values, volcano=VOLCANO, network=MEAKANDAKE, **options):
    options = {"reference": "0", "location": VENT} | DECAY | options
    return amplitude(table(values, network), volcano, **options)


def by_master(moves, noise=0.0, seed=0, **options):
    picks = quakes.table(quakes.travel_times(around(MASTER, moves)), noise=noise, seed=seed)
    return master(picks, quakes.volcano(), **{"reference": "1", "location": MASTER} | options)


@pytest.mark.parametrize(("iterate", "km"), [(True, 0.001), (False, 0.02)])
def test_known_offsets_along_each_axis(iterate, km):
    sizes = np.geomspace(1, 30, len(AXES))
    found = by_amplitude(amplitudes(around(VENT, AXES)) * sizes[:, None], iterate=iterate)
    np.testing.assert_allclose(offsets(found), AXES, atol=km)
    np.testing.assert_allclose(found.to_dataframe().amplitude_ratio, sizes, rtol=3 * km)
    found = by_master(AXES, iterate=iterate)
    np.testing.assert_allclose(offsets(found), AXES, atol=km)
    assert max(abs(at.time - quakes.origin(i)) for i, at in enumerate(found)) < km
    assert {at.status for at in found} == {"ok"}


def test_the_single_step_and_its_covariance_are_the_papers():
    random = np.random.default_rng(0)
    values = amplitudes(around(VENT, AXES)) * np.exp(random.normal(0, 0.01, (7, 5)))
    frame = vs.LocalFrame(*VENT[:2])
    rays = np.array(
        [(*frame.to_local(a, b), -up / 1000 - VENT[2]) for a, b, up in MEAKANDAKE.values()]
    )
    r = np.linalg.norm(rays, axis=1, keepdims=True)
    g = np.hstack([(np.pi * 7.5 / 100 + 1 / r) * rays / r, np.ones((5, 1))])
    model, squares, *_ = np.linalg.lstsq(g, np.log(values[1:] / values[0]).T, rcond=None)
    found = by_amplitude(values, iterate=False)
    np.testing.assert_allclose(offsets(found)[1:], model[:3].T, atol=1e-6)
    assert found.settings["error"] == pytest.approx((squares.sum() / 6) ** 0.5)
    stated = by_amplitude(values, iterate=False, ratio_error=0.02)[1].covariance_km2
    np.testing.assert_allclose(stated, 0.02**2 * np.linalg.inv(g.T @ g)[:3, :3], rtol=0.01)


def test_a_large_offset_needs_the_iterations():
    moves = np.array([[0, 0, 0], [-0.1, 0.3, -0.35], [0.01, 0, 0], [0, 0.01, 0], [0, 0, 0.01]])
    values = amplitudes(around(VENT, moves))
    np.testing.assert_allclose(offsets(by_amplitude(values)), moves, atol=0.001)
    with pytest.warns(vs.VolcseisWarning, match="1 lie farther .* too rough"):
        rough = by_amplitude(values, iterate=False)
    assert np.linalg.norm(offsets(rough)[1] - moves[1]) > 0.05
    assert "poor_fit" in rough[1].flags
    with pytest.warns(vs.VolcseisWarning, match="paths differ"):
        far = by_master([[0, 0, 0], [-3, 2, 3.5], [0.1, 0, 0]])
    np.testing.assert_allclose(offsets(far)[1], [-3, 2, 3.5], atol=0.005)


def layered():
    vp = np.array([3.0, 3.2, 4.5, 4.5, 5.0, 5.133, 5.262, 5.383, 5.494])
    depths = [0, 0.5, 1, 1, 1.5, 2, 2.5, 3, 3.5]
    model = vs.VelocityModel(depths, vp, vp / 3**0.5, qs=[40] * 3 + [180] * 6, gradient=True)
    return vs.Volcano(truth.stations(MEAKANDAKE), model)


@pytest.mark.parametrize("layers", [False, True])
def test_wrong_site_factors_leave_the_track_and_move_absolute_locations(layers):
    moves = np.linspace(0, [0.3, -0.25, 0.2], 12)
    places, volcano, decay = around(VENT, moves), VOLCANO, DECAY
    values = amplitudes(places)
    if layers:
        volcano, decay = layered(), {"frequency": 7.5, "q": None}
        km = np.array([truth.distances_km(MEAKANDAKE, place) for place in places])
        values = np.exp(-np.pi * 7.5 * volcano.rays(*places.T, phase="S").t_star_s) / km
    wrong = values * [1, 3, 0.5, 1 / 3, 2]
    right, same = (offsets(by_amplitude(one, volcano, **decay)) for one in (values, wrong))
    np.testing.assert_allclose(right, moves, atol=0.001)
    np.testing.assert_allclose(same, right, atol=1e-7)
    misses = [
        np.median(quakes.misses_km(vs.locate.amplitude(table(one), volcano, **decay), places))
        for one in (values, wrong)
    ]
    print(
        f"absolute: {misses[0]:.3f} and {misses[1]:.3f} km; track {np.abs(same - right).max():.0e}"
    )
    assert misses[0] < 0.01 < 0.3 < misses[1]


@pytest.mark.parametrize("method", ["amplitude", "master"])
@pytest.mark.slow
def test_stated_errors_match_the_scatter(method):
    """The reference's own errors are common to a run, so there are many runs."""
    random, scores = np.random.default_rng(0), []
    for seed in range(150):
        moves = np.vstack([np.zeros(3), random.uniform(-0.1, 0.1, (12, 3))])
        if method == "master":
            found = by_master(moves, 0.01, seed)
        else:
            noise = np.exp(random.normal(0, 0.02, (13, 5)))
            found = by_amplitude(amplitudes(around(VENT, moves)) * noise)
        for at, miss in zip(found[1:], (offsets(found) - moves)[1:], strict=True):
            scores.append(np.linalg.solve(np.linalg.cholesky(at.covariance_km2), miss))
    held, ratios = np.mean(np.sum(np.square(scores), axis=1) < 7.81), np.std(scores, axis=0)
    print(f"held {held:.1%}, scatter over error {ratios.round(2)}")
    assert 0.90 <= held <= 0.99
    np.testing.assert_allclose(ratios, 1, atol=0.2)


def test_too_few_stations():
    values = amplitudes(around(VENT, AXES))
    values[2, :2] = np.nan
    with pytest.warns(vs.VolcseisWarning, match="too few stations in common .* failed: 2"):
        found = by_amplitude(values)
    assert [at.status for at in found] == ["ok", "ok", "failed", *["ok"] * 4]
    assert np.isnan(found[2].latitude)

    values = amplitudes(around(VENT, AXES))
    values[0, 1] = np.nan
    with pytest.warns(vs.VolcseisWarning, match="state their error"):
        assert {at.status for at in by_amplitude(values)[1:]} == {"unconstrained"}
    assert {at.status for at in by_amplitude(values, ratio_error=0.005)} == {"ok"}


@pytest.mark.parametrize("iterate", [True, False])
def test_a_ring_cannot_resolve_depth(iterate):
    ring = {
        f"R{i}": (*truth.moved(VENT, 3 * np.sin(angle), 3 * np.cos(angle)), 1000)
        for i, angle in enumerate(np.arange(8) * np.pi / 4)
    }
    volcano = vs.Volcano(truth.stations(ring), 2.0)
    noise = np.exp(np.random.default_rng(0).normal(0, 0.02, (7, 8)))
    found = by_amplitude(
        amplitudes(around(VENT, AXES), ring) * noise, volcano, ring, iterate=iterate
    )
    assert all("unconstrained" in at.flags for at in found[1:])
    np.testing.assert_allclose(offsets(found), AXES, atol=0.3)
    np.testing.assert_allclose(offsets(found)[:, :2], AXES[:, :2], atol=0.08)
    fixed = vs.Volcano(truth.stations(ring), 2.0, depths=(VENT[2],) * 2)
    found = by_amplitude(amplitudes(around(VENT, AXES), ring) * noise, fixed, ring)
    assert {(at.status, at.depth_km, at.error_depth_km) for at in found} == {("ok", VENT[2], 0)}


def test_a_wrong_pick_is_a_poor_fit_and_spoils_no_other():
    times = quakes.travel_times(around(MASTER, AXES))
    times[3, 2] += 0.5
    found = master(quakes.table(times, noise=0.005), quakes.volcano(), reference="1")
    assert [at.id for at in found if "poor_fit" in at.flags] == ["4"]
    assert found[1].error_east_km < 0.03 < found[3].error_east_km
    assert truth.miss_km(found[0], MASTER) < 0.1


def test_a_wrong_pick_in_the_master_is_named():
    times = quakes.travel_times(around(MASTER, AXES))
    times[0, 2] += 0.5
    with pytest.warns(vs.VolcseisWarning, match="most at .*S02.* the reference, 1"):
        master(quakes.table(times, noise=0.005), quakes.volcano(), reference="1", location=MASTER)


def test_station_delays_cancel():
    delays = np.random.default_rng(0).normal(0, 0.1, 16)
    picks = quakes.table(quakes.travel_times(around(MASTER, AXES)) + delays)
    found = master(picks, quakes.volcano(), reference="1", location=MASTER)
    np.testing.assert_allclose(offsets(found), AXES, atol=0.001)


def test_from_waveforms(tmp_path):
    places, gains = around(VENT, AXES), np.array([[1], [30], [0.2], [5], [2]])
    signal = truth.noise(np.random.default_rng(0), 1000, 50, (5, 10))[0]
    rows = np.hstack([values[:, None] * signal * gains for values in amplitudes(places)])
    stream = truth.stream(MEAKANDAKE, rows, 50)
    found = amplitude(stream, VOLCANO, window=20, q=50, reference=truth.START + 5, location=VENT)
    np.testing.assert_allclose(offsets(found), AXES, atol=0.003)

    events = pd.DataFrame([VENT] * 7, columns=["latitude", "longitude", "depth_km"])
    events["time"] = [str(truth.START + 20 * index + 2) for index in range(7)]
    quakes_ = amplitude(stream, VOLCANO, events=events, q=50, reference="1")
    np.testing.assert_allclose(offsets(quakes_), AXES, atol=0.003)
    for suffix in ("csv", "json", "xml"):
        found.write(tmp_path / f"a.{suffix}")
        again = vs.read_locations(tmp_path / f"a.{suffix}")
        pd.testing.assert_frame_equal(again.to_dataframe(), found.to_dataframe())
    assert len(found.plot_migration(tmp_path / "a.png").axes) == 4
    quakes_.plot_relocation(tmp_path / "b.png")
    found.plot(tmp_path / "c.png")
    with pytest.raises(vs.InputError, match="no locations to compare"):
        found.plot_relocation(tmp_path / "d.png")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "99"}, "99 is no id"),
        ({"location": None}, "give the location of the reference"),
        ({"location": (144, 43, 0)}, "swapped"),
        ({"location": (10, 43, 0)}, "km from the nearest station"),
        ({"location": (43.38, 144, -300)}, "give km"),
        ({"q": None}, "rests on q"),
        ({"ratio_error": 0}, "error"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(vs.InputError, match=message):
        by_amplitude(amplitudes(around(VENT, AXES)), **options)
