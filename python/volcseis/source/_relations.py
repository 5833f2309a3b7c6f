"""Closed forms. Each takes numbers or arrays, and NaN stays NaN."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, real_array
from volcseis._errors import InputError

_FASTEST_KM_S = 20
_LIGHTEST_ROCK = 100


def _positive(**values: ArrayLike) -> list[Floats]:
    arrays = [real_array(name, value).astype(float) for name, value in values.items()]
    for name, array in zip(values, arrays, strict=True):
        if (array <= 0).any():
            raise InputError(f"{name} must be positive, not {np.nanmin(array):g}")
        if name.endswith("_km_s") and (array > _FASTEST_KM_S).any():
            raise InputError(f"{name} is {np.nanmax(array):g}, which looks like m/s; give km/s")
        if name in ("density", "rock_density") and (array < _LIGHTEST_ROCK).any():
            raise InputError(f"{name} is {np.nanmin(array):g}; give kg/m³")
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError(f"the shapes of {', '.join(values)} do not match") from None


def _result(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values


def impedance_contrast(
    *,
    rock_density: ArrayLike,
    rock_speed_km_s: ArrayLike,
    fluid_density: ArrayLike,
    fluid_speed_km_s: ArrayLike,
) -> Any:
    """Z: the rock's density times its P speed, over the fluid's (equation 6.2)."""
    rock, fast, fluid, slow = _positive(
        rock_density=rock_density,
        rock_speed_km_s=rock_speed_km_s,
        fluid_density=fluid_density,
        fluid_speed_km_s=fluid_speed_km_s,
    )
    return _result(rock * fast / (fluid * slow))


def q_from_impedance(contrast: ArrayLike) -> Any:
    """The Q of a resonator that loses energy only to the rock: π / ln((Z + 1) / (Z - 1))."""
    (z,) = _positive(contrast=contrast)
    if (z <= 1).any():
        raise InputError(f"contrast must be over 1, not {np.nanmin(z):g}")
    return _result(np.pi / 2 / np.arctanh(1 / z))


def impedance_from_q(q: ArrayLike) -> Any:
    """The inverse of `q_from_impedance`."""
    return _result(1 / np.tanh(np.pi / 2 / _positive(q=q)[0]))


def crack_stiffness(
    *, bulk_modulus: ArrayLike, rigidity: ArrayLike, length_m: ArrayLike, thickness_m: ArrayLike
) -> Any:
    """C: the fluid's bulk modulus over the rock's rigidity, times length over thickness."""
    fluid, rock, length, thickness = _positive(
        bulk_modulus=bulk_modulus, rigidity=rigidity, length_m=length_m, thickness_m=thickness_m
    )
    return _result(fluid * length / (rock * thickness))


def force(
    displacement_m: ArrayLike, distance_km: ArrayLike, *, vp_km_s: ArrayLike, density: ArrayLike
) -> Any:
    """The least force, in newtons, whose P wave has this amplitude (equation 6.3).

    It assumes the direction of greatest radiation, and no attenuation.
    """
    size, distance, speed, rho = _positive(
        displacement_m=displacement_m, distance_km=distance_km, vp_km_s=vp_km_s, density=density
    )
    return _result(4e9 * np.pi * rho * speed**2 * distance * size)


def moment(
    displacement_m: ArrayLike,
    distance_km: ArrayLike,
    *,
    vp_km_s: ArrayLike,
    density: ArrayLike,
    vp_vs: ArrayLike = 3**0.5,
) -> Any:
    """The least moment of a double couple, in N m, with this static displacement (equation 6.4)."""
    ratio, distance = _positive(vp_vs=vp_vs, distance_km=distance_km)
    if (ratio <= 1).any():
        raise InputError(f"vp_vs must be over 1, not {np.nanmin(ratio):g}")
    newtons = force(displacement_m, distance_km, vp_km_s=vp_km_s, density=density)
    return _result(newtons * 2e3 * distance / (3 * ratio**2 - 1))


def magnitude(moment_n_m: ArrayLike) -> Any:
    """The moment magnitude, with the constant 10.7 for dyne centimetres."""
    return _result(2 / 3 * (np.log10(_positive(moment_n_m=moment_n_m)[0]) + 7) - 10.7)


def reduced_displacement(peak_to_peak_m: ArrayLike, distance_km: ArrayLike) -> Any:
    """For body waves, in cm²: a sine's RMS times the distance (equation 4.1)."""
    swing, distance = _positive(peak_to_peak_m=peak_to_peak_m, distance_km=distance_km)
    return _result(1e7 * swing * distance / 8**0.5)
