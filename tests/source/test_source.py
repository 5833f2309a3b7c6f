"""Against the values that chapter 6 of the Erebus thesis prints."""

import numpy as np
import pytest

import truth
import volcseis as vs
from volcseis import source

ROCK = {"vp_km_s": 4.07, "density": 3000}
SBA_KM = np.hypot(37.96, 3.8)


def test_q_and_impedance():
    np.testing.assert_allclose(
        source.impedance_from_q([105, 75.5, 36.4]), [66.8, 48.1, 23.2], atol=0.06
    )
    assert source.q_from_impedance(2.03) == pytest.approx(2.91, abs=0.005)
    contrast = source.impedance_contrast(
        rock_density=3000, rock_speed_km_s=4.07, fluid_density=2600, fluid_speed_km_s=2.32
    )
    assert contrast == pytest.approx(2.03, abs=0.01)
    assert np.isnan(source.impedance_from_q(np.nan))
    assert (
        source.crack_stiffness(bulk_modulus=1e8, rigidity=1e10, length_m=200, thickness_m=0.02)
        == 100
    )


def test_force_moment_and_magnitude():
    assert source.force(1.227e-6, SBA_KM, **ROCK) == pytest.approx(2.92e10, rel=0.002)
    assert source.moment(1.227e-6, SBA_KM, **ROCK) == pytest.approx(2.82e14, rel=0.015)
    assert source.magnitude(2.82e14) == pytest.approx(3.6, abs=0.005)
    assert source.reduced_displacement(1e-6, 1) == pytest.approx(10 / 8**0.5)


def test_the_flow_is_steady_and_then_swings():
    steady = source.flow(3e6, duration=40)[3000:]
    assert np.ptp(steady.thickness_m) < 1e-3
    h, v = steady.thickness_m.mean(), steady.flow_speed_m_s.mean()
    assert 12 * 500 * v / h**2 == pytest.approx(2.9e5, rel=1e-3)

    swinging = source.flow(1e7, duration=30, rate=500).thickness_m.to_numpy()[5000:]
    assert np.ptp(swinging) == pytest.approx(1.31, abs=0.01)
    assert np.abs(np.fft.rfft(swinging - swinging.mean())).argmax() / 20 == pytest.approx(
        5.2, abs=0.1
    )


def test_the_flow_as_a_source_of_synthetics():
    volcano = vs.Volcano(truth.stations(truth.SUMMIT), 3.8)
    options = {"kind": "flow", "duration": 60, "band": (1, 20)}
    stream = vs.synthetic.tremor(volcano, truth.THESIS_SOURCE, **options)
    (episode,) = vs.detect.tremor(
        stream, spans=[(stream[0].stats.starttime, stream[0].stats.endtime)]
    )
    assert (episode.kind, episode.f0_hz) == ("harmonic", pytest.approx(5.2, abs=0.1))
    assert episode.n_overtones >= 1
    with pytest.raises(vs.InputError, match="steady"):
        vs.synthetic.tremor(volcano, truth.THESIS_SOURCE, pressure=1e6, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: source.q_from_impedance(0.5), "over 1"),
        (lambda: source.magnitude(0), "positive"),
        (lambda: source.force(1e-6, 10, vp_km_s=4070, density=3000), "m/s"),
        (lambda: source.force(1e-6, 10, vp_km_s=4, density=3), "kg/m"),
        (lambda: source.reduced_displacement([1, 2], [1, 2, 3]), "shapes"),
        (lambda: source.flow(1e7, mass=0), "mass"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(vs.InputError, match=message):
        call()
