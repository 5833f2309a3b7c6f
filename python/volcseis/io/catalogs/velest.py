"""VELEST's phase files: converted archives (.cnv), and those with one pick a line (ised=1).

ObsPy writes the first kind, and reads neither.
"""

import re

from volcseis._times import NO_TIME, SECOND, calendar_nanoseconds
from volcseis.io.catalogs.collecting import Collector
from volcseis.io.tables.fortran import field, is_overflow, optional
from volcseis.results.picks import Picks

_DECIMAL = r"-?\d{0,4}\.\d"
_ORIGIN = re.compile(
    r" ?(\d{4}|[ \d]?\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d]\d) {0,3}"
    rf"({_DECIMAL}+) {{0,4}}({_DECIMAL}+)([NSns]) {{0,4}}({_DECIMAL}+)([EWew])"
    rf" *({_DECIMAL}{{1,3}}|\*{{5,7}})(?: *({_DECIMAL}{{1,2}}))?"
)
_DATED = re.compile(r" ?\d{0,2}[ \d]{5}\d [ \d]{3}\d")
_COMMENT = re.compile(r"(?:^|\s)[#!].*")
_ID = re.compile(r"EVID: *(\S+)")
# Station codes have four letters, or more in later versions of the program.
_PICKS = [
    re.compile(rf"(.{{{width}}})([PSMpsm-])([ \d])((?=.{{3}}\.)[-+\d .]{{6}}|\*{{6}})")
    for width in (4, 5, 6, 7, 8)
]
_ONE_PICK = re.compile(r"\s*(\S{1,12})\s+([PSMpsm-])\s+(\d)\s+([-+]?\d*\.\d*|\*+)")
_PHASES = {"M": "PmP", "-": "S-P"}
_WANTED = "VELEST's origin, nor its picks of station, phase, weight and travel time"


def is_cnv(text: str) -> bool:
    return bool(_ORIGIN.match(text.lstrip("\r\n")))


def read_cnv(text: str, file: object) -> Picks:
    """Read the events: an origin, and lines of travel times from it."""
    events = Collector()
    follows_blank = False
    for number, line in enumerate(text.splitlines(), 1):
        with events.sparing(number, line, _WANTED):
            if origin := _ORIGIN.match(line):
                events.close()
                _describe(events, origin)
            elif (bare := _COMMENT.sub("", line).rstrip()).strip() not in ("", "9999"):
                found = _picks_on(bare)
                # The picks after a damaged origin must not count from the one before it.
                if not found and (follows_blank or _DATED.match(line)):
                    events.close()
                _add(events, found)
        follows_blank = not line.strip()
    return events.picks(file)


def _describe(events: Collector, origin: re.Match[str]) -> None:
    year, month, day, hour, minute = map(int, origin.groups()[:5])
    events.time = calendar_nanoseconds(year, month, day, hour, minute, float(origin[6]))
    latitude = float(origin[7]) * (-1 if origin[8] in "Ss" else 1)
    longitude = float(origin[9]) * (-1 if origin[10] in "Ww" else 1)
    if latitude or longitude:
        events.place = (latitude, longitude, optional(origin.string, *origin.span(11)))
    events.magnitude = float(origin[12] or "nan")
    if name := _ID.search(origin.string):
        events.name = name[1]


def _picks_on(line: str) -> list[re.Match[str]]:
    if alone := _ONE_PICK.fullmatch(line):
        return [alone]
    for pattern in _PICKS:
        found = list(pattern.finditer(line))
        if sum(len(one[0]) for one in found) == len(line):
            return found
    return []


def _add(events: Collector, found: list[re.Match[str]]) -> None:
    if not found or events.time == NO_TIME:
        raise ValueError
    for station, phase, code, seconds in (one.groups() for one in found):
        name = _PHASES.get(phase.upper(), phase.upper())
        if is_overflow(seconds):
            events.add_overflow(station.strip(), name)
            continue
        # VELEST weights a squared residual by a quarter for each class, and takes none from 4 on.
        grade = int(code.strip() or 0)
        time = events.time + round(field(seconds, 0, 12) * SECOND)
        events.add(station.strip(), name, time, 0.5**grade if grade < 4 else 0)
