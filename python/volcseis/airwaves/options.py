"""The options of `airwave`, as its parts pass them on."""

from collections.abc import Sequence
from dataclasses import dataclass

from volcseis._errors import InputError
from volcseis.signal.filters import Band, checked_band

PICKING_RATE = 20.0
"""Onsets are picked, and displacement is measured, at about this many samples a second."""


@dataclass(frozen=True, kw_only=True)
class AirwaveOptions:
    vent: Sequence[float]
    temperature_k: float | None
    wind: Sequence[float]
    mach: Sequence[float]
    band: Band
    length: float
    density: float
    recorded: str | None
    channels: str | None
    threads: int | None


def checked_displacement_band(band: Sequence[float]) -> Band:
    corners = checked_band(band, PICKING_RATE, "the displacement")
    if corners[0] == 0:
        raise InputError("displacement needs a band that starts above 0 Hz")
    return corners
