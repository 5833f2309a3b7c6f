"""VELEST's converted archives (.cnv), which ObsPy writes and does not read."""

import re

from volcseis._times import NO_TIME, SECOND, calendar_nanoseconds
from volcseis.io.catalogs.collecting import Collector, parsing
from volcseis.results.picks import Picks

_DECIMAL = r"-?\d{0,4}\.\d"
_ORIGIN = re.compile(
    r" ?(\d{4}|[ \d]?\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d]\d) {0,3}"
    rf"({_DECIMAL}+) {{0,4}}({_DECIMAL}+)([NSns]) {{0,4}}({_DECIMAL}+)([EWew])"
    rf" *({_DECIMAL}{{1,3}})(?: *({_DECIMAL}{{1,2}}))?"
)
_ID = re.compile(r"EVID: *(\S+)")
# Station codes have four letters, or more in later versions of the program.
_PICKS = [
    re.compile(rf"(.{{{width}}})([PSMpsm-])([ \d])(?=.{{3}}\.)([-\d .]{{6}})")
    for width in (4, 5, 6, 7, 8)
]
_PHASES = {"M": "PmP", "-": "S-P"}
_WANTED = "VELEST's origin, nor its picks of station, phase, weight and travel time"


def is_cnv(text: str) -> bool:
    return bool(_ORIGIN.match(text.lstrip("\r\n")))


def read_cnv(text: str) -> Picks:
    """Read the events: an origin, and lines of travel times from it."""
    events = Collector()
    for number, line in enumerate(text.splitlines(), 1):
        with parsing(number, line, _WANTED):
            if origin := _ORIGIN.match(line):
                events.close()
                _describe(events, origin)
            elif line.strip() not in ("", "9999"):
                _add(events, line.rstrip())
    return events.picks()


def _describe(events: Collector, origin: re.Match[str]) -> None:
    year, month, day, hour, minute = map(int, origin.groups()[:5])
    events.time = calendar_nanoseconds(year, month, day, hour, minute, float(origin[6]))
    latitude = float(origin[7]) * (-1 if origin[8] in "Ss" else 1)
    longitude = float(origin[9]) * (-1 if origin[10] in "Ww" else 1)
    if latitude or longitude:
        events.place = (latitude, longitude, float(origin[11]))
    events.magnitude = float(origin[12] or "nan")
    if name := _ID.search(origin.string):
        events.name = name[1]


def _add(events: Collector, line: str) -> None:
    for pattern in _PICKS:
        found = list(pattern.finditer(line))
        if sum(len(one[0]) for one in found) == len(line) and events.time != NO_TIME:
            break
    else:
        raise ValueError
    for station, phase, code, seconds in (one.groups() for one in found):
        # VELEST weights a squared residual by a quarter for each class, and takes none from 4 on.
        grade = int(code.strip() or 0)
        time = events.time + round(float(seconds) * SECOND)
        name = _PHASES.get(phase.upper(), phase.upper())
        events.add(station.strip(), name, time, 0.5**grade if grade < 4 else 0)
