"""Formulas for the size and the resonance of a source. They take numbers or arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, real_array
from volcseis._errors import InputError

# Values beyond these limits are taken to be in another unit.
_FASTEST_KM_S = 20
_LIGHTEST_ROCK_KG_M3 = 100


def _positive(**values: ArrayLike) -> list[Floats]:
    """The values as arrays of one shape, checked for sign and unit. NaN passes through."""
    arrays = [real_array(name, value).astype(float) for name, value in values.items()]
    for name, array in zip(values, arrays, strict=True):
        if (array <= 0).any():
            raise InputError(f"{name} must be positive, not {np.nanmin(array):g}")
        if name.endswith("_km_s") and (array > _FASTEST_KM_S).any():
            raise InputError(f"{name} is {np.nanmax(array):g}, which looks like m/s; give km/s")
        if name in ("density", "rock_density") and (array < _LIGHTEST_ROCK_KG_M3).any():
            raise InputError(f"{name} is {np.nanmin(array):g}; give kg/m³")
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError(f"the shapes of {', '.join(values)} do not match") from None


def _number_or_array(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values


def impedance_contrast(
    *,
    rock_density: ArrayLike,
    rock_speed_km_s: ArrayLike,
    fluid_density: ArrayLike,
    fluid_speed_km_s: ArrayLike,
) -> Any:
    """The impedance contrast Z between rock and the fluid that it encloses.

    Z is the rock's density times its P speed, over the fluid's density times its speed of sound.
    The higher it is, the longer a fluid-filled crack or conduit rings.

    Args:
        rock_density: In kg/m³.
        rock_speed_km_s: The rock's P speed, in km/s.
        fluid_density: In kg/m³.
        fluid_speed_km_s: The speed of sound in the fluid, in km/s.

    Returns:
        Z, which has no unit; an array if any argument is one.

    Raises:
        InputError: If a value is not positive, a speed looks like m/s, the rock's density looks
            like g/cm³, or the shapes of the arrays do not match.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), equation 6.2.

    Example:
        >>> import volcseis as vs
        >>> magma = {"fluid_density": 2600, "fluid_speed_km_s": 2.32}
        >>> round(vs.source.impedance_contrast(rock_density=3000, rock_speed_km_s=4.07, **magma), 1)
        2.0
    """
    rock, rock_speed, fluid, fluid_speed = _positive(
        rock_density=rock_density,
        rock_speed_km_s=rock_speed_km_s,
        fluid_density=fluid_density,
        fluid_speed_km_s=fluid_speed_km_s,
    )
    return _number_or_array(rock * rock_speed / (fluid * fluid_speed))


def q_from_impedance(contrast: ArrayLike) -> Any:
    """The quality factor Q of a resonator that loses energy only by radiating into the rock.

        Q = π / ln((Z + 1) / (Z - 1))

    Args:
        contrast: The impedance contrast Z, as `impedance_contrast` gives it.

    Returns:
        Q; an array if `contrast` is one.

    Raises:
        InputError: If a contrast is not over 1.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), section 6.2.4.

    Example:
        >>> import volcseis as vs
        >>> round(vs.source.q_from_impedance(2.03), 2)
        2.91
    """
    (z,) = _positive(contrast=contrast)
    if (z <= 1).any():
        raise InputError(f"contrast must be over 1, not {np.nanmin(z):g}")
    return _number_or_array(np.pi / 2 / np.arctanh(1 / z))


def impedance_from_q(q: ArrayLike) -> Any:
    """The impedance contrast Z that a resonator needs, to ring with a given quality factor.

    This is the inverse of `q_from_impedance`.

    Args:
        q: A spectral line's frequency over its width, such as the `q` of an `Episode`.

    Returns:
        Z; an array if `q` is one.

    Raises:
        InputError: If a Q is not positive.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), section 6.2.4.

    Example:
        >>> import volcseis as vs
        >>> vs.source.impedance_from_q([105, 36.4]).round().tolist()
        [67.0, 23.0]
    """
    return _number_or_array(1 / np.tanh(np.pi / 2 / _positive(q=q)[0]))


def crack_stiffness(
    *, bulk_modulus: ArrayLike, rigidity: ArrayLike, length_m: ArrayLike, thickness_m: ArrayLike
) -> Any:
    """The crack stiffness C, which with the impedance contrast sets how a fluid-filled crack rings.

        C = b L / (μ d)

    Args:
        bulk_modulus: b, the fluid's bulk modulus, in Pa.
        rigidity: μ, the rock's shear modulus, in Pa.
        length_m: L, the crack's length, in m.
        thickness_m: d, the crack's thickness, in m.

    Returns:
        C, which has no unit; an array if any argument is one.

    Raises:
        InputError: If a value is not positive, or the shapes of the arrays do not match.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), equation 6.1.

    Example:
        >>> import volcseis as vs
        >>> crack = {"length_m": 200, "thickness_m": 0.02}
        >>> round(vs.source.crack_stiffness(bulk_modulus=1e8, rigidity=1e10, **crack))
        100
    """
    fluid, rock, length, thickness = _positive(
        bulk_modulus=bulk_modulus, rigidity=rigidity, length_m=length_m, thickness_m=thickness_m
    )
    return _number_or_array(fluid * length / (rock * thickness))


def force(
    displacement_m: ArrayLike, distance_km: ArrayLike, *, vp_km_s: ArrayLike, density: ArrayLike
) -> Any:
    """The least single force whose P wave has a given amplitude at a station.

    It is the least because the station is taken to lie in the direction of greatest radiation, with
    no attenuation on the way.

    Args:
        displacement_m: The P wave's amplitude, in m.
        distance_km: From the source to the station, in km.
        vp_km_s: The rock's P speed, in km/s.
        density: The rock's density, in kg/m³.

    Returns:
        The force in newtons; an array if any argument is one.

    Raises:
        InputError: If a value is not positive, a speed looks like m/s, the rock's density looks
            like g/cm³, or the shapes of the arrays do not match.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), equation 6.3.

    Example:
        >>> import volcseis as vs
        >>> newtons = vs.source.force(1.227e-6, 38.15, vp_km_s=4.07, density=3000)
        >>> print(f"{newtons:.2e}")
        2.92e+10
    """
    size, distance, speed, rho = _positive(
        displacement_m=displacement_m, distance_km=distance_km, vp_km_s=vp_km_s, density=density
    )
    return _number_or_array(4e9 * np.pi * rho * speed**2 * distance * size)


def moment(
    displacement_m: ArrayLike,
    distance_km: ArrayLike,
    *,
    vp_km_s: ArrayLike,
    density: ArrayLike,
    vp_vs: ArrayLike = 3**0.5,
) -> Any:
    """The least moment of a double couple that leaves a given static displacement at a station.

    Args:
        displacement_m: The displacement, in m.
        distance_km: From the source to the station, in km.
        vp_km_s: The rock's P speed, in km/s.
        density: The rock's density, in kg/m³.
        vp_vs: The ratio of the P speed to the S speed.

    Returns:
        The seismic moment in N m; an array if any argument is one.

    Raises:
        InputError: For the same causes as `force`, or if `vp_vs` is not over 1.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), section 6.2.1.

    Example:
        >>> import volcseis as vs
        >>> moment = vs.source.moment(1.227e-6, 38.15, vp_km_s=4.07, density=3000)
        >>> print(f"{moment:.1e}")
        2.8e+14
    """
    ratio, distance = _positive(vp_vs=vp_vs, distance_km=distance_km)
    if (ratio <= 1).any():
        raise InputError(f"vp_vs must be over 1, not {np.nanmin(ratio):g}")
    newtons = force(displacement_m, distance_km, vp_km_s=vp_km_s, density=density)
    return _number_or_array(newtons * 2e3 * distance / (3 * ratio**2 - 1))


def magnitude(moment_n_m: ArrayLike) -> Any:
    """The moment magnitude of a seismic moment.

        Mw = 2/3 log10(M0) - 10.7, with M0 in dyne centimetres

    Args:
        moment_n_m: The seismic moment, in N m. It is converted here.

    Returns:
        Mw; an array if the moment is one.

    Raises:
        InputError: If a moment is not positive.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), section 6.2.1.

    Example:
        >>> import volcseis as vs
        >>> round(vs.source.magnitude(2.82e14), 1)
        3.6
    """
    return _number_or_array(2 / 3 * (np.log10(_positive(moment_n_m=moment_n_m)[0]) + 7) - 10.7)


def reduced_displacement(peak_to_peak_m: ArrayLike, distance_km: ArrayLike) -> Any:
    """The reduced displacement of body waves, a size of tremor that does not depend on distance.

    It is the RMS of a sine wave with this peak-to-peak displacement, times the distance.

    Args:
        peak_to_peak_m: The displacement from trough to peak, in m.
        distance_km: From the source to the station, in km.

    Returns:
        The reduced displacement in cm²; an array if any argument is one.

    Raises:
        InputError: If a value is not positive, or the shapes of the arrays do not match.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), equation 4.1.

    Example:
        >>> import volcseis as vs
        >>> round(vs.source.reduced_displacement(1e-6, 1), 2)
        3.54
    """
    peak_to_peak, distance = _positive(peak_to_peak_m=peak_to_peak_m, distance_km=distance_km)
    return _number_or_array(1e7 * peak_to_peak * distance / 8**0.5)
