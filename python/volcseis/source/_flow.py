"""Tremor from flow through a channel with elastic walls (Julian 1994)."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from volcseis._checks import number, numbers, positive, require_memory
from volcseis._errors import InputError

_MOST_STEPS = 100_000


def flow(
    pressure: float | Sequence[float],
    *,
    duration: float = 60.0,
    rate: float = 100.0,
    outlet_pressure: float = 1e5,
    stiffness: float = 6e8,
    mass: float = 3e5,
    damping: float = 0.0,
    density: float = 2500.0,
    viscosity: float = 500.0,
    length_m: float = 10.0,
    thickness_m: float = 1.0,
) -> pd.DataFrame:
    """Integrate the flow speed v and the channel's thickness h, from rest.

        rho v' + 12 eta v / h² = (p1 - p2) / L
        (M + rho L³ / 12 h) h'' + (A + L³ / 12 h (12 eta / h² - rho h' / 2 h)) h' + k (h - h0)
            = L ((p1 + p2) / 2 - rho v² / 2)

    With the defaults the flow is steady at 3 MPa, and at 10 MPa the walls swing at 5.2 Hz.

    Args:
        pressure: p1, in Pa; or its first and last values, for a steady change.
        duration: Seconds.
        rate: Samples per second in the result.
        outlet_pressure: p2.
        stiffness: k, of the walls, for each metre along them; likewise `mass` and `damping`.
        mass: M.
        damping: A.
        density: rho, of the fluid.
        viscosity: eta, in Pa s.
        length_m: L.
        thickness_m: h0, without pressure.

    Returns:
        The columns ``seconds``, ``thickness_m``, ``wall_speed_m_s`` and ``flow_speed_m_s``.
    """
    ends = [pressure] * 2 if isinstance(pressure, Real) else pressure
    first, last = numbers("pressure", ends, ("first", "last"))
    duration, rate = positive("duration", duration), positive("rate", rate)
    outlet, drag = number("outlet_pressure", outlet_pressure), number("damping", damping)
    k, wall = positive("stiffness", stiffness), positive("mass", mass)
    rho, eta = positive("density", density), positive("viscosity", viscosity)
    length, rest = positive("length_m", length_m), positive("thickness_m", thickness_m)
    require_memory(100 * duration * rate, f"{duration * rate:,.0f} samples", "shorten the duration")

    def change(state: Any, time: float) -> tuple[float, float, float]:
        h, rise, v = state.tolist()
        h, inlet = max(h, 1e-9 * rest), first + (last - first) * time / duration
        film, friction = length**3 / (12 * h), 12 * eta / (h * h)
        push = length * (inlet + outlet - rho * v * v) / 2 - k * (h - rest)
        push -= (drag + film * (friction - rho * rise / (2 * h))) * rise
        return rise, push / (wall + rho * film), ((inlet - outlet) / length - friction * v) / rho

    seconds = np.arange(max(2, round(duration * rate))) / rate
    states, report = odeint(
        change, [rest, 0, 0], seconds, rtol=1e-8, atol=1e-9, mxstep=_MOST_STEPS, full_output=True
    )
    if "successful" not in report["message"] or not (states[:, 0] > 0).all():
        raise InputError("with these values the channel closes, or the flow runs away")
    columns = ("thickness_m", "wall_speed_m_s", "flow_speed_m_s")
    return pd.DataFrame({"seconds": seconds, **dict(zip(columns, states.T, strict=True))})
