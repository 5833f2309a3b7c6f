"""What a channel is at each time: its kind of sensor, its unit, its orientation and its gain.

The inventory says so where it can, and the channel's code otherwise.
"""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from obspy import Inventory

from volcseis._channels import ChannelId
from volcseis._errors import InputError
from volcseis._spans import ALWAYS, FAR, Span
from volcseis._times import SECOND
from volcseis.signal.epochs import MOTION_UNITS, Epoch, channel_epochs

Kind: TypeAlias = Literal[
    "seismometer",
    "low-gain seismometer",
    "geophone",
    "unknown",
    "accelerometer",
    "pressure",
    "tilt",
    "mass position",
    "state of health",
    "log",
    "other",
]
Orientation: TypeAlias = Literal["vertical", "unstated", "oblique", "horizontal"]

LONG_PERIOD = 2.0
"""The most samples per second of a long-period channel, such as LHZ."""

_GROUND: tuple[Kind, ...] = (
    "seismometer",
    "low-gain seismometer",
    "geophone",
    "unknown",
    "accelerometer",
)
# By the second letter of a SEED code.
_KINDS: dict[str, Kind] = {
    "H": "seismometer",
    "L": "low-gain seismometer",
    "P": "geophone",
    **dict.fromkeys("NG", "accelerometer"),
    "D": "pressure",
    "A": "tilt",
    "M": "mass position",
    **dict.fromkeys("CEIK", "state of health"),
    **dict.fromkeys("BFJOQRSTUVW", "other"),
}
_WORDS: dict[str, Kind] = {
    **dict.fromkeys(("LOG", "ACE", "OCF"), "log"),
    "SOH": "state of health",
    **dict.fromkeys(("DF", "MIC", "INF", "AIR", "PRS"), "pressure"),
}
# Japanese networks name both ends of the axis. KiK-net adds 1 for the borehole and 2 for the top.
_AXES = {"UD": "Z", "UP": "Z", "NS": "N", "EW": "E"}
_AXIS = re.compile(r"(UD|UP|NS|EW)([12]?)")
_FAST_BANDS = "FGDCESHB"
# The most samples per second that the first letter of a SEED code allows.
_SLOW_BANDS = {"M": 10.0, "L": LONG_PERIOD, "V": 1.0, "U": 0.1, "W": 0.01, "R": 0.001}
_NEAR_DEG = 10
# Epochs that end at 23:59:59 leave a hole before the next.
_JOIN = 60 * SECOND
_ALIKE = 0.1


@dataclass(frozen=True)
class Instrument:
    """What records one channel for some time.

    Attributes:
        component: ``Z``, ``N`` or ``E``, however the code spells them; else the code's own letter.
        unit: The SI unit of what it measures; empty if that is not known.
        gain: Counts for one of that unit, if the inventory has them.
        sign: -1 for a vertical that counts downwards.
        poles: The sizes of the sensor's poles, which tell two sensors of one gain apart.
    """

    kind: Kind
    orientation: Orientation = "unstated"
    component: str = ""
    unit: str = ""
    gain: float | None = None
    sign: int = 1
    azimuth: float | None = None
    poles: tuple[float, ...] = ()

    @property
    def senses(self) -> Literal["ground", "pressure", "other"]:
        if self.kind in _GROUND:
            return "ground"
        return "pressure" if self.kind == "pressure" else "other"

    @property
    def rank(self) -> int:
        """Lower for a sensor that shows weak ground motion better."""
        return (*_GROUND, "pressure", self.kind).index(self.kind)

    def is_like(self, other: "Instrument") -> bool:
        """Whether the same ground motion gives about the same counts."""
        mine, theirs = (self.gain or 0, *self.poles), (other.gain or 0, *other.poles)
        return (
            (self.kind, self.orientation, self.unit) == (other.kind, other.orientation, other.unit)
            and len(mine) == len(theirs)
            and all(
                math.isclose(abs(a), abs(b), rel_tol=_ALIKE)
                for a, b in zip(mine, theirs, strict=True)
            )
        )


Timeline: TypeAlias = list[tuple[Span, Instrument]]


def by_code(channel_id: str, others: Collection[str] = ()) -> Instrument:
    """What the code says. The `others` tell a triaxial sensor's U and V from a vertical's."""
    found = _decoded(_code(channel_id))
    if found.orientation == "oblique" and found.component in ("U", "V"):
        letters = {name[-1].upper() for name in others if name[:-1] == channel_id[:-1]}
        if not letters & (set("UVW") - {found.component}):
            return replace(found, orientation="vertical", component="Z")
    return found


def sensor_of(channel_id: str) -> tuple[str, str | None, str]:
    """What the ids of one sensor's components share."""
    parts, code = ChannelId.parse(channel_id), _code(channel_id)
    axis = _AXIS.fullmatch(code)
    return parts.site, parts.location, axis[2] if axis else code[:-1]


def may_replace(other: str, wanted: str, stations: Any = None) -> bool:
    """Whether one channel may be another under a new name: the same motion at the same station."""
    first, second = ChannelId.parse(other), ChannelId.parse(wanted)
    if first.station.upper() != second.station.upper() or not (first.channel and second.channel):
        return False
    if first.number != second.number:
        return False
    # The microphones of an array differ only in their location codes.
    is_elsewhere = first.location and second.location and first.location != second.location
    return any(
        (ours.senses == "ground" or not is_elsewhere)
        and (_code(other) == _code(wanted) or _show_the_same(ours, theirs))
        for _, ours in timeline(other, stations)
        for _, theirs in timeline(wanted, stations)
    )


def _show_the_same(ours: Instrument, theirs: Instrument) -> bool:
    if ours.senses != theirs.senses or ours.senses == "other":
        return False
    if ours.senses == "pressure":
        return ours.component == theirs.component
    if (ours.kind == "accelerometer") != (theirs.kind == "accelerometer"):
        return False
    are_level = ours.orientation == theirs.orientation == "horizontal"
    if are_level and ours.azimuth is not None and theirs.azimuth is not None:
        return abs((ours.azimuth - theirs.azimuth + 180) % 360 - 180) <= 2 * _NEAR_DEG
    return bool(ours.component) and ours.component == theirs.component


def highest_rate(channel_id: str) -> float:
    """The most samples per second that a channel of this code can have."""
    code = _code(channel_id)
    return _SLOW_BANDS.get(code[0], math.inf) if len(code) == 3 else math.inf


def timeline(channel_id: str, stations: Any, others: Collection[str] = ()) -> Timeline:
    """A channel's instruments, with spans that cover all time in order.

    `stations` is an Inventory, Stations or None. Outside its epochs a channel keeps the kind and
    the orientation of the last one, and its gain is not known.
    """
    coded, epochs = by_code(channel_id, others), []
    if entry := win_station(channel_id, stations):
        # WIN's table of channels gives a component, such as U or wN, in place of a location.
        letter = (entry.location_code or "")[-1:].upper().replace("U", "Z")
        coded = _along("unknown", letter) if letter in ("Z", "N", "E", "X", "Y") else coded
    inventory = (
        stations if isinstance(stations, Inventory) else getattr(stations, "inventory", None)
    )
    if inventory is not None:
        with suppress(InputError):
            epochs = channel_epochs(inventory, channel_id)
    if inventory is None or not epochs:
        return [(ALWAYS, coded)]
    found: Timeline = []

    def add(end: int, instrument: Instrument) -> None:
        start = found[-1][0][1] if found else -FAR
        if found and (found[-1][1] == instrument or end - start <= _JOIN):
            (start, _), instrument = found.pop()
        if end > start:
            found.append(((start, end), instrument))

    for epoch in epochs:
        own = _oriented(_measuring(coded, epoch), epoch, channel_id, inventory)
        add(epoch.span[0], replace(found[-1][1] if found else own, gain=None, poles=()))
        add(epoch.span[1], own)
    add(FAR, replace(found[-1][1], gain=None, poles=()))
    return found


def win_station(channel_id: str, stations: Any) -> Any:
    """The Station that has a WIN channel's number; None for any other channel."""
    is_numbered = ChannelId.parse(channel_id).number and hasattr(stations, "find")
    return next(iter(stations.find(channel_id)), None) if is_numbered else None


def instrument_at(instruments: Timeline, time: int) -> Instrument:
    return next((one for span, one in instruments if time < span[1]), instruments[-1][1])


def _code(channel_id: str) -> str:
    """Without SEISAN's blanks, as in ``S  Z``, or the dash of ``U-D``. WIN's number is no code."""
    parts = ChannelId.parse(channel_id)
    return "" if parts.number else re.sub(r"[\s_-]", "", (parts.channel or "").upper())


@lru_cache(4096)
def _decoded(code: str) -> Instrument:
    if code in _WORDS:
        return _with_unit(Instrument(_WORDS[code]))
    if axis := _AXIS.fullmatch(code):
        return _along("seismometer", _AXES[axis[1]])
    if not code or (code.isdigit() and len(code) > 1):
        return Instrument("unknown")
    letter = code[-1]
    if len(code) == 3:
        kind = _KINDS.get(code[1], "unknown")
        # Older names, such as BBZ for broadband and SMZ for strong motion, only look like SEED's.
        if code[0] in _FAST_BANDS and code[1] in "BM" and letter in "ZNE":
            kind = "accelerometer" if code[:2] == "SM" else "unknown"
    else:
        kind = "accelerometer" if len(code) > 1 and code[0] == "A" else "seismometer"
    if kind in _GROUND and letter in "ZNERTXY123UVWABC":
        return _along(kind, letter)
    return _with_unit(Instrument(kind if len(code) == 3 else "unknown", component=letter))


def _along(kind: Kind, letter: str) -> Instrument:
    level: Orientation = "horizontal" if letter in "NERTXY12" else "oblique"
    azimuth = {"N": 0.0, "E": 90.0}.get(letter)
    found = Instrument(kind, "vertical" if letter == "Z" else level, letter, azimuth=azimuth)
    return _with_unit(found)


def _with_unit(instrument: Instrument) -> Instrument:
    units = {"accelerometer": "m/s**2", "pressure": "Pa"}
    return replace(instrument, unit=units.get(instrument.kind, ""))


def _measuring(coded: Instrument, epoch: Epoch) -> Instrument:
    """With the epoch's unit and gain."""
    kind, unit = coded.kind, epoch.unit
    # A mass position, a creep meter and a tide gauge are stated in units of motion too.
    is_slow = (epoch.rate or math.inf) < 10 or (epoch.code.upper() or "H")[0] not in _FAST_BANDS
    # A microphone has no direction, whatever response was copied to it.
    is_microphone = kind == "pressure" and coded.component not in tuple("ZNE123")
    if unit == "Pa" or is_microphone:
        kind = "pressure"
    elif unit in MOTION_UNITS and (coded.senses != "other" or not (is_slow or unit == "m")):
        if unit == "m/s**2":
            kind = "accelerometer"
        elif kind not in _GROUND[:3] and (kind, unit) != ("accelerometer", "m"):
            kind = "seismometer"
    elif "rad" in epoch.stated_unit.lower():
        kind = "other" if "/" in epoch.stated_unit else "tilt"
    elif kind == "unknown" and not unit and _is_another_quantity(epoch.stated_unit):
        kind = "state of health"
    gain = None
    with suppress(InputError):
        gain = epoch.sign * epoch.sensitivity()[0]
    poles = getattr(epoch.stages[0], "poles", ()) if epoch.stages else ()
    sizes = tuple(sorted(float(abs(pole)) for pole in poles))
    return replace(coded, kind=kind, unit=unit or coded.unit, gain=gain, poles=sizes)


def _is_another_quantity(unit: str) -> bool:
    """A response that lacks its sensor's stage starts at volts or counts, which say nothing."""
    return unit.lower() not in ("", "v", "volt", "volts", "count", "counts", "unknown")


def _oriented(found: Instrument, epoch: Epoch, channel_id: str, inventory: Inventory) -> Instrument:
    """With the epoch's dip and azimuth, unless those are only a default for every channel."""
    if found.senses != "ground":
        return replace(found, orientation="unstated")
    # An east component that points north has an azimuth that was never filled in.
    is_unset = epoch.azimuth is None or (epoch.azimuth == 0 and found.component == "E")
    azimuth = found.azimuth if is_unset else epoch.azimuth
    if epoch.dip is None:
        return replace(found, azimuth=azimuth)
    stated = _orientation(epoch.dip)
    if stated != found.orientation and "vertical" in (stated, found.orientation):
        # A sensor has one vertical. The code stands if the dips would give it none, or several.
        has_another = _has_another_vertical(epoch, channel_id, inventory)
        if stated != "oblique" and has_another == (stated == "vertical"):
            return found
    component = "Z" if stated == "vertical" else found.component.replace("Z", "3")
    return replace(found, orientation=stated, component=component, sign=epoch.sign, azimuth=azimuth)


def _orientation(dip: float) -> Orientation:
    if abs(dip) >= 90 - _NEAR_DEG:
        return "vertical"
    return "horizontal" if abs(dip) <= _NEAR_DEG else "oblique"


def _has_another_vertical(epoch: Epoch, channel_id: str, inventory: Inventory) -> bool:
    wanted = ChannelId.parse(channel_id)
    codes = {
        channel.code
        for network in inventory
        for site in network
        if site.code.upper() == wanted.station.upper()
        for channel in site
        if channel.code != epoch.code and channel.code[:-1] == epoch.code[:-1]
    }
    names = (f"{wanted.network}.{wanted.station}.{wanted.location or ''}.{code}" for code in codes)
    return any(
        other.dip is not None
        and _orientation(other.dip) == "vertical"
        and min(other.span[1], epoch.span[1]) - max(other.span[0], epoch.span[0]) > _JOIN
        for name in names
        for other in channel_epochs(inventory, name)
    )
