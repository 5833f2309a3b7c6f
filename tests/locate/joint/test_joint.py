import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import quakes
import trials
import truth
import volcseis as vs
from trials import CENTER, NETWORK, SPEED
from volcseis.locate import joint
from volcseis.locate._joint.combination import Answer, combine

SOURCE = (*truth.moved(CENTER, 1.2, -0.7), -0.5)
VOLCANO = trials.volcano(spacing=0.2)


def test_independent_answers_add_and_those_from_times_do_not():
    first, second = (np.zeros(3), np.eye(3)), (np.array([0.5, 0, 0]), 4 * np.eye(3))
    independent = combine([Answer(*first, uses_times=True), Answer(*second, uses_times=False)])
    np.testing.assert_allclose(independent.point, [0.1, 0, 0], atol=1e-6)
    np.testing.assert_allclose(independent.covariance, 0.8 * np.eye(3), atol=1e-6)
    assert independent.disagreement == pytest.approx((0.5**2 / 5 / 3) ** 0.5)
    np.testing.assert_allclose(
        combine(2 * [Answer(*first, uses_times=True)]).covariance, np.eye(3), atol=1e-6
    )


@pytest.mark.slow
def test_the_joint_location_is_better_than_any_one():
    sources = trials.sources(200)
    errors = {"speed_error": 0.05, "static_s": 0.05, "site_error": 0.1}
    stream = trials.record(sources, 100, kind="scattered", snr=3, q=50, **errors)
    found = joint(stream, VOLCANO, window=100, q=50, model_error=0)
    assert 0.90 <= trials.held(found, sources) <= 0.99
    singles = {
        name: np.median(quakes.misses_km(part, sources[: len(part)]))
        for name, part in found.parts.items()
        if name != "phase"
    }
    print({name: round(1000 * miss) for name, miss in singles.items()})
    assert np.median(quakes.misses_km(found, sources)) < min(singles.values())
    assert np.mean([row.details["agreement"] == "agree" for row in found]) > 0.97
    assert np.mean([row.details["signal"] == "envelope" for row in found.parts["semblance"]]) > 0.95


def test_disagreement_is_reported_and_widens_the_error(tmp_path):
    """The delays are of one source, and the amplitudes of another."""
    other = (*truth.moved(CENTER, -1, 1), -0.5)
    delays = truth.distances_km(NETWORK, SOURCE) / SPEED
    methods = {"methods": ["envelope", "amplitude"], "attenuation": 0, "site_error": 0.03}
    same, apart = (
        joint(
            truth.tremor(NETWORK, place, delays=delays, duration=100, rate=20, snr=10),
            VOLCANO,
            **methods,
        )
        for place in (SOURCE, other)
    )
    assert (same[0].status, same[0].details["agreement"]) == ("ok", "agree")
    assert ("poor_fit" in apart[0].flags, apart[0].details["agreement"]) == (True, "disagree")
    assert truth.in_95_percent_region(apart[0], SOURCE)
    assert truth.in_95_percent_region(apart[0], other)
    assert apart[0].details["amplitude_latitude"] == pytest.approx(other[0], abs=1e-3)

    for suffix in ("csv", "json", "xml"):
        apart.write(tmp_path / f"out.{suffix}")
        pd.testing.assert_frame_equal(
            vs.read_locations(tmp_path / f"out.{suffix}").to_dataframe(), apart.to_dataframe()
        )
    figure = apart.plot()
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    np.testing.assert_allclose(
        [lines["envelope"][0], lines["amplitude"][0]], [(1.2, -0.7), (-1, 1)], atol=0.1
    )
    plt.close(figure)


def test_phases_join_where_there_is_a_line():
    volcano = trials.volcano(spacing=0.15)
    for kind, expected in (("gliding", True), ("scattered", False)):
        stream = truth.tremor(NETWORK, SOURCE, speed=SPEED, kind=kind, duration=80, rate=20, snr=5)
        (found,) = joint(stream, volcano, band=(1, 4), attenuation=0)
        assert ("phase" in found.details["methods"], bool(found.details["phase_status"])) == (
            expected,
            expected,
        )
        assert truth.in_95_percent_region(found, SOURCE)


def test_noise_and_gaps():
    stream = trials.noise("uneven", 20, 40)
    stream.cutout(truth.START + 75, truth.START + 125)
    found = joint(stream, VOLCANO, window=40)
    assert (found[2].status, found[2].details["agreement"]) == ("failed", "none")
    assert sum("unconstrained" in row.flags for row in found) >= 18


def test_a_fault_is_named_once_and_a_method_that_cannot_run_is_left_out(recwarn):
    stream = truth.tremor(NETWORK, SOURCE, speed=SPEED, duration=60, rate=20, snr=5)
    stream[0].stats.station = "NEW"
    found = joint(stream, VOLCANO, site_factors={"S01": 1})
    messages = [str(warning.message)[:24] for warning in recwarn]
    assert sorted(messages) == ["amplitude is left out: n", "no coordinates for XX.NE"]
    assert found[0].status == "ok"
    with pytest.raises(vs.InputError, match="a method must be one of"):
        joint(stream, VOLCANO, methods="envelope,beams")


def test_on_the_surface():
    cone = vs.Cone(*CENTER, summit_elevation_m=2500, base_elevation_m=1000, base_radius_km=5)
    source = (*SOURCE[:2], -float(cone.elevation(*SOURCE[:2])) / 1000)
    stream = truth.tremor(NETWORK, source, speed=SPEED, duration=80, rate=20, snr=5)
    (found,) = joint(
        stream,
        vs.Volcano(truth.stations(NETWORK), SPEED, topography=cone),
        surface=True,
        model_error=0,
    )
    assert (found.status, found.details["methods"]) == ("ok", "envelope spectrogram amplitude")
    assert found.depth_km == pytest.approx(
        -cone.elevation(found.latitude, found.longitude) / 1000, abs=1e-3
    )
    assert 0 < found.error_depth_km < found.error_east_km < 0.1
