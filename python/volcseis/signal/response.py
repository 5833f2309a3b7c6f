"""From counts to ground motion or pressure, epoch by epoch."""

import math
import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from obspy import Inventory, UTCDateTime
from scipy import fft

from volcseis._channels import ChannelId, blank_location
from volcseis._checks import Floats
from volcseis._errors import InputError
from volcseis._times import first_sample
from volcseis.signal.filters import Band, band_taper, convolve
from volcseis.signal.gaps import runs

if TYPE_CHECKING:
    from volcseis.signal.record import Record

MOTIONS = {"displacement": 0, "velocity": 1, "acceleration": 2}
MOTION_UNITS = ("m", "m/s", "m/s**2")

# ObsPy's evalresp keeps its state in globals, so only one thread may use it at a time.
_EVALUATING = threading.Lock()
_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}
_PRESSURES = {"pa": 1.0, "pascal": 1.0, "pascals": 1.0, "hpa": 100.0, "mbar": 100.0, "kpa": 1e3}
_PER_TIME = {"": 0, "/s": 1, "/s**2": 2, "/s^2": 2, "/s2": 2, "/s/s": 2}


@dataclass(frozen=True, eq=False)
class Epoch:
    """A period in which a channel had one instrument response."""

    start: UTCDateTime | None
    end: UTCDateTime | None
    response: Any
    sign: int
    """-1 for a vertical sensor that counts downwards."""

    def sensitivity(self) -> tuple[float, str]:
        """The counts per SI unit, and the name of that unit."""
        overall = self.response.instrument_sensitivity
        if overall is None or not overall.value:
            raise InputError("its response has no sensitivity")
        scale, unit = _si(overall.input_units)
        return self.sign * float(overall.value) / scale, unit

    def inverse_filter(self, band: Band, rate: float, motion: str) -> tuple[Floats, str]:
        """The taps that undo the response within the band, and the unit that they give."""
        stages = self.response.response_stages
        if not stages:
            raise InputError("its response has no stages, so only the sensitivity can be removed")
        scale, unit = _si(stages[0].input_units or self.response.instrument_sensitivity.input_units)
        reach = math.ceil(response_reach(band, rate) * rate)
        size = fft.next_fast_len(2 * reach + 1, real=True)
        frequencies = fft.rfftfreq(size, 1 / rate)
        taper = band_taper(frequencies, band, rate / 2)
        passed = taper > 0
        gain = self.sign * _evaluate(self.response, frequencies[passed]) / scale
        if unit in MOTION_UNITS:
            order = MOTION_UNITS.index(unit) - MOTIONS[motion]
            gain *= (2j * np.pi * frequencies[passed]) ** order
            unit = MOTION_UNITS[MOTIONS[motion]]
        if not (np.isfinite(gain).all() and gain.all()):
            raise InputError("its response is zero or undefined in the band")
        inverse = np.zeros(len(frequencies), np.complex128)
        inverse[passed] = taper[passed] / gain
        taps = np.roll(fft.irfft(inverse, size), reach)[: 2 * reach + 1]
        # Truncated taps would pass a little of the data's offset, which can be huge, so their sum
        # is made zero.
        weight = np.hanning(len(taps))
        return taps - weight * taps.sum() / weight.sum(), unit


def response_reach(band: Band, rate: float) -> float:
    """Seconds to each side that the inverse filter needs: 20 over its narrower taper's width."""
    low, high = band
    return 20 / min(low / 2, high / 2, rate / 2 - high)


def inventory_of(stations: Any) -> Inventory:
    inventory = (
        stations if isinstance(stations, Inventory) else getattr(stations, "inventory", None)
    )
    if inventory is None:
        raise InputError("removing a response needs StationXML or an Inventory as the stations")
    return inventory


def sensitivities(inventory: Inventory, ids: Iterable[str]) -> list[float]:
    """The counts per SI unit in every epoch of these channels that states them."""
    found = []
    for name in ids:
        with suppress(InputError):
            found += [abs(epoch.sensitivity()[0]) for epoch in _epochs(inventory, name)]
    return found


def correct(
    record: "Record", inventory: Inventory, band: Band | None, motion: str, known: dict[Any, Any]
) -> "Record":
    """Remove the response inside a band or, without a band, only the sensitivity.

    `known` caches the filters already made for this inventory, band and rate.
    """
    data, valid = np.zeros_like(record.data), np.zeros_like(record.valid)
    units, faults = list(record.units), dict(record.faults)
    for row, name in enumerate(record.ids):
        try:
            for number, epoch in enumerate(_epochs(inventory, name)):
                covered = record.valid[row] & ~valid[row]
                if epoch.start is not None:
                    covered[: _index(record, epoch.start)] = False
                if epoch.end is not None:
                    covered[_index(record, epoch.end) :] = False
                if not covered.any():
                    continue
                if band is None:
                    gain, units[row] = epoch.sensitivity()
                    data[row, covered] = record.data[row, covered] / gain
                else:
                    with _EVALUATING:
                        if (name, number) not in known:
                            known[name, number] = epoch.inverse_filter(band, record.rate, motion)
                    taps, units[row] = known[name, number]
                    for start, stop in runs(covered):
                        data[row, start:stop] = convolve(record.data[row, start:stop], taps)
                valid[row] |= covered
            if (valid[row] != record.valid[row]).any():
                raise InputError("the inventory has no response for it at that time")
        except InputError as error:
            faults[name] = f"left out where its response is unknown: {error}"
    return replace(record, data=data, valid=valid, units=tuple(units), faults=faults)


def _index(record: "Record", time: UTCDateTime) -> int:
    return max(0, first_sample(time.ns, record.rate) - record._first)


def _epochs(inventory: Inventory, channel_id: str) -> list[Epoch]:
    wanted = ChannelId.parse(channel_id)
    found = []
    for network in inventory:
        for site in network:
            if not wanted.likeness(ChannelId(network.code, site.code, None, None)):
                continue
            for channel in site:
                if (
                    channel.response is not None
                    and wanted.location in (None, blank_location(channel.location_code))
                    and (wanted.channel or channel.code).upper() == channel.code.upper()
                ):
                    sign = -1 if channel.dip == 90 else 1
                    epoch = Epoch(channel.start_date, channel.end_date, channel.response, sign)
                    found.append((channel.code, epoch))
    if len({code for code, _ in found}) > 1:
        raise InputError("its id names no channel, and the station has several")
    return [epoch for _, epoch in found]


def _si(unit: str | None) -> tuple[float, str]:
    """How many SI units one of these is, and the SI unit's name."""
    text = re.sub(r"[\s()]", "", (unit or "").lower()).replace("sec", "s")
    if text in _PRESSURES:
        return _PRESSURES[text], "Pa"
    match = re.fullmatch(r"([cmuµn]?)m(.*)", text)
    if match is None or match[2] not in _PER_TIME:
        raise InputError(f"its response is in {unit!r}, which is neither motion nor pressure")
    return _PREFIXES[match[1]], MOTION_UNITS[_PER_TIME[match[2]]]


def _evaluate(response: Any, frequencies: Floats) -> Any:
    """The complex response, in counts per input unit.

    ObsPy rescales some units with a prefix, such as nm/s, and not others. So it is given a copy
    whose unit has no prefix, and the caller does the scaling.
    """
    plain = deepcopy(response)
    plain.response_stages[0].input_units = "M/S"
    try:
        # catch_warnings is avoided, since in a worker thread it can leave all warnings silenced.
        return plain.get_evalresp_response_for_frequencies(
            frequencies, output="VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:  # ObsPy raises bare Exceptions, among others
        raise InputError(f"ObsPy cannot evaluate its response ({error})") from error
