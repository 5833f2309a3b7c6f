"""What an inventory says of a channel through time, with one answer at each moment."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from obspy import Inventory, UTCDateTime

from volcseis._channels import ChannelId, blank_location
from volcseis._errors import InputError
from volcseis._spans import FAR, Span

MOTION_UNITS = ("m", "m/s", "m/s**2")

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_PRESSURES = {"pa": 1.0, "pascal": 1.0, "pascals": 1.0, "hpa": 100.0, "mbar": 100.0, "kpa": 1e3}
_PER_TIME = {"": 0, "/s": 1, "/s**2": 2, "/s^2": 2, "/s2": 2, "/s/s": 2, "/s²": 2}
# What the second letter of a SEED channel code allows a sensor to measure. Any seismic response
# may be given for displacement, and L has served for accelerometers too.
_MEASURES = {"H": ("m/s", "m"), "N": ("m/s**2", "m"), "D": ("Pa",)}
_STEEPEST_DIP = 80


@dataclass(frozen=True, eq=False)
class Epoch:
    """A period in which a channel had one instrument. What the inventory does not give is None."""

    start: UTCDateTime | None
    end: UTCDateTime | None
    response: Any
    code: str = ""
    dip: float | None = None
    azimuth: float | None = None
    rate: float | None = None
    rivals: tuple["Epoch", ...] = ()
    """The epochs with another response that the inventory also gives for this period."""

    @property
    def span(self) -> Span:
        start = -FAR if self.start is None else self.start.ns
        end = FAR if self.end is None else self.end.ns
        return min(max(start, -FAR), FAR), min(max(end, -FAR), FAR)

    @property
    def sign(self) -> int:
        """-1 for a vertical sensor that counts downwards."""
        return -1 if (self.dip or 0) >= _STEEPEST_DIP else 1

    @property
    def stages(self) -> list[Any]:
        return list(getattr(self.response, "response_stages", None) or ())

    @property
    def overall(self) -> Any:
        """ObsPy's InstrumentSensitivity, if there is one with a value."""
        found = getattr(self.response, "instrument_sensitivity", None)
        return found if found and found.value and math.isfinite(found.value) else None

    @property
    def stage_product(self) -> float | None:
        gains = [stage.stage_gain for stage in self.stages]
        product = math.prod(map(float, gains)) if gains and all(gains) else 0.0
        return product if product and math.isfinite(product) else None

    @property
    def stated_units(self) -> tuple[str, str]:
        """The input units of the sensitivity and the first stage. Either stands in for both."""
        overall = getattr(getattr(self.response, "instrument_sensitivity", None), "input_units", "")
        first = self.stages[0].input_units if self.stages else ""
        return overall or first or "", first or overall or ""

    @property
    def unit_by_code(self) -> str | None:
        """Of two stated units that measure different things, the one that the code bears out."""
        kinds = [si_name(text) for text in self.stated_units]
        fits = [self.suits_code(kind) for kind in kinds]
        product, overall = self.stage_product, self.overall
        is_one_number = product and overall and math.isclose(product, overall.value, rel_tol=0.1)
        if all(kinds) and sum(fits) == 1 and is_one_number:
            return self.stated_units[fits.index(True)]
        return None

    @property
    def stated_unit(self) -> str:
        return self.unit_by_code or self.stated_units[0]

    @property
    def unit(self) -> str:
        """The SI unit of what the sensor measures; empty if that is neither motion nor pressure."""
        return si_name(self.stated_unit)

    def suits_code(self, unit: str) -> bool:
        return len(self.code) != 3 or unit in _MEASURES.get(self.code[1].upper(), (unit,))

    def sensitivity(self) -> tuple[float, str]:
        """The counts per SI unit, and the name of that unit."""
        if self.overall is not None:
            gain, (scale, unit) = float(self.overall.value), si_unit(self.stated_unit)
        elif self.stage_product is not None:
            gain, (scale, unit) = self.stage_product, si_unit(self.stated_units[1])
        else:
            raise InputError("its response has no sensitivity")
        return self.sign * gain / scale, unit


def channel_epochs(inventory: Inventory, channel_id: str) -> list[Epoch]:
    """A channel's epochs in order of time, cut so that none overlap.

    Where two hold at once, the later start wins, since the usual cause is an epoch that was never
    closed. One that ends before it starts holds at no time.
    """
    listed = [one for one in _listed(inventory, channel_id) if one.span[0] < one.span[1]]
    listed.sort(key=lambda one: (not _has_gain(one), -one.span[0], not one.stages))
    spans = [one.span for one in listed]
    pieces: list[tuple[int, int, Epoch, tuple[Epoch, ...]]] = []
    for start, end in pairwise(sorted({time for span in spans for time in span})):
        holding = [one for one, (a, b) in zip(listed, spans, strict=True) if a <= start < b]
        if not holding:
            continue
        best, rivals = holding[0], tuple(one for one in holding[1:] if _differ(holding[0], one))
        if pieces and pieces[-1][1:] == (start, best, rivals):
            start = pieces.pop()[0]
        pieces.append((start, end, best, rivals))
    return [
        replace(best, start=_time(start), end=_time(end), rivals=rivals)
        for start, end, best, rivals in pieces
    ]


def backward_epochs(inventory: Inventory, channel_id: str) -> list[Epoch]:
    """A channel's epochs that end before they start."""
    return [one for one in _listed(inventory, channel_id) if one.span[0] > one.span[1]]


def _time(ns: int) -> UTCDateTime | None:
    return None if abs(ns) == FAR else UTCDateTime(ns=ns)


def _listed(inventory: Inventory, channel_id: str) -> list[Epoch]:
    wanted = ChannelId.parse(channel_id)
    sites = [
        site
        for network in inventory
        for site in network
        if wanted.likeness(ChannelId(network.code, site.code, None, None))
    ]
    found = []
    for site in sites:
        # The dates of a station's only epoch add nothing, and are often careless.
        start, end = (site.start_date, site.end_date) if len(sites) > 1 else (None, None)
        found += [
            Epoch(
                start if channel.start_date is None else channel.start_date,
                end
                if channel.start_date is None and channel.end_date is None
                else channel.end_date,
                channel.response,
                channel.code,
                None if channel.dip is None else float(channel.dip),
                None if channel.azimuth is None else float(channel.azimuth),
                float(channel.sample_rate or 0) or None,
            )
            for channel in site
            if wanted.location in (None, blank_location(channel.location_code))
            and (wanted.channel or channel.code).upper() == channel.code.upper()
        ]
    if len({one.code for one in found}) > 1:
        found = [one for one in found if one.response is not None]
    if len({one.code.upper() for one in found}) > 1:
        raise InputError("its id names no channel, and the station has several")
    return found


def _has_gain(epoch: Epoch) -> bool:
    return epoch.overall is not None or bool(epoch.stages)


def _differ(first: Epoch, second: Epoch) -> bool:
    """Whether two responses would give different ground motion. A file may list one twice."""
    try:
        (gain, unit), (other_gain, other_unit) = first.sensitivity(), second.sensitivity()
    except InputError:
        return False
    poles = [
        sorted(abs(pole) for pole in getattr(one.stages[0], "poles", ()))
        for one in (first, second)
        if one.stages
    ]
    is_same_shape = len(poles) < 2 or (
        len(poles[0]) == len(poles[1])
        and all(math.isclose(a, b, rel_tol=0.01) for a, b in zip(*poles, strict=True))
    )
    return not (
        unit == other_unit and math.isclose(gain, other_gain, rel_tol=0.01) and is_same_shape
    )


def si_unit(unit: str | None) -> tuple[float, str]:
    """How many SI units one of these is, and the SI unit's name."""
    text = re.sub(r"[\s()]", "", (unit or "").lower()).replace("sec", "s")
    if text in _PRESSURES:
        return _PRESSURES[text], "Pa"
    match = re.fullmatch(r"([cmuµμn]?)m(.*)", text)
    if match is None or match[2] not in _PER_TIME:
        raise InputError(f"its response is in {unit!r}, which is neither motion nor pressure")
    return _PREFIXES[match[1]], MOTION_UNITS[_PER_TIME[match[2]]]


def si_name(unit: str | None) -> str:
    """The name of the SI unit; empty for what is neither motion nor pressure."""
    try:
        return si_unit(unit)[1]
    except InputError:
        return ""
