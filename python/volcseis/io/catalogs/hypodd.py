"""hypoDD's phase files.

ObsPy is not used for them. It takes longer to read the events than volcseis takes to locate them,
and its writer silently changes ids and drops network codes.
"""

import math
import re

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError, listing, warn
from volcseis._times import calendar_nanoseconds
from volcseis.results.locations import Location, Locations
from volcseis.results.picks import EVENT, PICK, Picks, event_id, phase_kind

_HEADER = re.compile(r"\s*#\s*\d{2,4}(\s+\d\d?){4}(\s+[-+\w.]+){9}")
_EVENT_FIELDS = "# year month day hour minute second lat lon depth magnitude eh ez rms id"
_LONGEST_STATION = 7


def is_phase_text(text: str) -> bool:
    return bool(_HEADER.match(text[:2000].replace(",", " ")))


def read_phases(text: str) -> Picks:
    """Read a phase file. A weight's sign, which only tells ph2dt to keep the pick, is dropped."""
    events: list[tuple[str, int, float, float, float, float]] = []
    picks = []
    for number, line in enumerate(text.splitlines(), 1):
        cells = line.replace("#", "# ", 1).replace(",", " ").split()
        try:
            if cells and cells[0] == "#":
                year, month, day, hour, minute = map(int, cells[1:6])
                second, latitude, longitude, depth, magnitude = map(float, cells[6:11])
                time = calendar_nanoseconds(year, month, day, hour, minute, second)
                events.append((cells[14], time, latitude, longitude, depth, magnitude))
            elif cells:
                seconds, weight = float(cells[1]), float(cells[2])
                if not (abs(seconds) < 1e6 and math.isfinite(weight)):
                    raise ValueError
                time = events[-1][1] + round(seconds * 1e9)
                picks.append((len(events) - 1, cells[0], cells[3], time, math.nan, abs(weight)))
        except (ValueError, IndexError, OverflowError):
            wanted = _EVENT_FIELDS if cells[0] == "#" else "station seconds weight phase"
            raise InputError(f"line {number} is {line.strip()!r}, and not {wanted!r}") from None
    return Picks(np.array(events, EVENT), np.array(picks, PICK))


def is_event_number(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,8}|0", name))


def event_numbers(ids: list[str]) -> list[int]:
    """The ids as hypoDD needs them: distinct whole numbers of up to nine digits."""
    ids = [event_id(name) for name in ids]
    if all(map(is_event_number, ids)) and len(set(ids)) == len(ids):
        return [int(name) for name in ids]
    warn("hypoDD needs ids of up to nine digits, so the events are numbered from 1 in their order")
    return list(range(1, len(ids) + 1))


def station_label(name: str) -> str:
    """A station's name as hypoDD needs it: ``AV.REF`` becomes ``AVREF``."""
    text = name.replace(".", "")
    if not re.fullmatch(rf"[A-Za-z0-9_-]{{1,{_LONGEST_STATION}}}", text):
        raise InputError(
            f"station {name} does not fit hypoDD's {_LONGEST_STATION} letters and digits; rename "
            "it, or write another format"
        )
    return text


def phase_text(locations: Locations) -> str:
    """A phase file of the located events, with the picks that were used, uncorrected."""
    if locations and not any(at.arrivals for at in locations):
        raise InputError(
            "these locations have no picks for a phase file; write .csv, .json or .xml"
        )
    if failed := [at.id for at in locations if "failed" in at.flags]:
        warn(f"a phase file needs a hypocentre, so it lacks the failed events {listing(failed)}")
    numbers = event_numbers([at.id for at in locations])
    default = locations.settings.get("uncertainty", math.nan)
    return "".join(
        _block(at, number, default)
        for at, number in zip(locations, numbers, strict=True)
        if "failed" not in at.flags
    )


def _block(at: Location, number: int, default: float) -> str:
    origin = UTCDateTime(ns=round(at.time.ns, -5))
    magnitude, across, down, rms = np.nan_to_num(
        [
            at.details.get("magnitude", 0),
            math.hypot(at.error_east_km, at.error_north_km),
            at.error_depth_km,
            at.details.get("rms_s", 0),
        ]
    )
    lines = [
        f"# {origin.strftime('%Y %m %d %H %M %S.%f')[:-2]} "
        f"{at.latitude:10.6f} {at.longitude:11.6f} "
        f"{at.depth_km:8.4f} {magnitude:5.2f} {across:6.3f} {down:6.3f} {rms:6.3f} {number:9}"
    ]
    for arrival in at.arrivals:
        if arrival.used:
            # The format has no uncertainty, so a pick less certain than the default loses weight.
            ratio = default / arrival.uncertainty_s
            weight = arrival.weight * (ratio if ratio < 1 else 1)
            lines.append(
                f"{station_label(arrival.station):7} {arrival.time - origin:9.4f} "
                f"{max(weight, 1e-3):6.3f} {phase_kind(arrival.phase)}"
            )
    return "\n".join(lines) + "\n"
