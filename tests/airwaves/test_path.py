"""Against the figures of Mendo-Pérez et al. (2021), section 5."""

import numpy as np
import pytest
from scipy.optimize import brentq

import volcseis as vs


def popocatepetl(model):
    """PPIG is 4.9 km from the vent at 4,000 m; the rim's height follows from the 15.0 s in air."""
    return vs.AirwavePath(
        distance_km=4.9,
        vent_elevation_m=5340,
        station_elevation_m=4000,
        model=model,
        temperature_k=278.15,
        tailwind_m_s=5,
    )


UNIFORM = popocatepetl(vs.VelocityModel.uniform(3.5))
# The depth that the paper's mean of 1.17 s in the conduit stands for.
MEAN_DEPTH = 1.17 * 0.3337


def equation_5(speed, gradient, below_vent):
    v1, v2 = speed + gradient * (below_vent - 5.34), speed - gradient * 4.0
    chord = np.hypot(4.9, 1.34 - below_vent)
    return np.arccosh(1 + (gradient * chord) ** 2 / (2 * v1 * v2)) / gradient


def test_the_sound_speed_and_the_time_in_air():
    assert UNIFORM.sound_speed_km_s == pytest.approx(0.3387, abs=5e-5)
    assert UNIFORM.air_time_s == pytest.approx(15.0, abs=0.005)


def test_the_printed_delays():
    # The paper's gradient model is a figure; this one has the same mean P time, 1.22 s.
    speed = brentq(lambda v: equation_5(v, 0.5, MEAN_DEPTH) - 1.22, 4, 9)
    gradient = popocatepetl(vs.VelocityModel.linear(speed, 0.5))
    delays = [path.delay(MEAN_DEPTH, mach=mach) for path in (UNIFORM, gradient) for mach in (1, 6)]
    np.testing.assert_allclose(delays, [14.8, 13.8, 15.0, 14.0], atol=0.06)


@pytest.mark.parametrize("mach", [1, 2.5, 6])
def test_depth_solves_the_closed_forms(mach):
    depths = np.array([0.013, 0.13, 0.81, 2.2])
    way = UNIFORM.air_time_s + depths / (mach * np.sqrt(1.4 * 286 * 278.15) / 1000)
    straight = way - np.hypot(4.9, 1.34 - depths) / 3.5
    np.testing.assert_allclose(UNIFORM.depth(straight, mach=mach), depths, atol=1e-5)
    curved = popocatepetl(vs.VelocityModel.linear(6, 0.6)).depth(
        way - equation_5(6, 0.6, depths), mach=mach
    )
    np.testing.assert_allclose(curved, depths, atol=1e-5)


def test_a_delay_that_no_source_gives():
    # Most of the paper's 12-14 s are shorter than a source at the vent would give, 13.55 s.
    depths = UNIFORM.depth([12.0, 13.5, 14.0, 40.0, np.nan])
    np.testing.assert_array_equal(np.isnan(depths), [True, True, False, True, True])


def test_celsius_is_refused():
    with pytest.raises(vs.InputError, match="kelvin"):
        vs.AirwavePath(**vars(UNIFORM) | {"temperature_k": 5})
