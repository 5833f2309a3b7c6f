"""NonLinLoc's observations (NLLOC_OBS) and its files of hypocentres, which hold the same lines.

ObsPy reads only the second kind. It fails if an optional line is missing, and it gives the weights
of the finished location in place of the analyst's.
"""

import math
import re

from volcseis._ledger import Reason, file_entry
from volcseis._times import calendar_nanoseconds
from volcseis.io.catalogs.collecting import (
    NO_CLOCK,
    NO_PLACE,
    Collector,
    code_weight,
    parsing,
    short_id,
)
from volcseis.io.tables.fortran import is_overflow
from volcseis.results.picks import Picks

QUALITY_CODE = Reason(
    "quality_code",
    "doubtful",
    "the errors of {} are NonLinLoc's QUAL codes, so 0 to 4 are read as weights of 1 to 0; to "
    "follow your LOCQUAL2ERR, give errors in seconds, as GAU",
)
UNFINISHED = Reason(
    "unfinished_event", "doubtful", "the last event of {} has no END_NLLOC, so it may lack picks"
)

_OBSERVATION = re.compile(
    r"^[ \t]*(\S+[ \t]+){6}\d{6,8}[ \t]+\d{1,4}[ \t]+\S+[ \t]+(GAU|QUAL|BOX|FIX|NON)\s",
    re.MULTILINE,
)
_FIELDS = "'station instrument component onset phase motion yyyymmdd hhmm seconds GAU error'"
_KEYWORDS = re.compile(
    r"SIGNATURE|COMMENT|GRID|SEARCH|HYPOCENTER|MAXIMUM_LIKELIHOOD|VPVSRATIO|STATISTICS|STAT_GEOG"
    r"|TRANS|TRANSFORM|QML_\w+|FOCALMECH|PHASE|END_PHASE|GEOGRAPHIC|QUALITY"
)
# The result of a location, or a comment at the end of a line.
_AFTERWORD = re.compile(r">.*|(?<=[\d.])\s*(?:#|\s!|\s//).*")
_ENDS = ("!END_EVENT", "!END_FILE", "END_EVENT", "END_FILE", "END_NLLOC")
# Errors such as 9999 are the convention for a pick that is not to be used.
_UNUSED_S = 999


def is_observations(text: str) -> bool:
    return text.lstrip().startswith("NLLOC ") or bool(_OBSERVATION.search(text[:20_000]))


def read_observations(text: str, file: object) -> Picks:
    """Read the events, which empty lines separate, or NLLOC and END_NLLOC enclose."""
    events = Collector()
    in_block = in_phases = is_rejected = False
    for number, line in enumerate(text.splitlines(), 1):
        word, *cells = _AFTERWORD.sub("", line).split() or [""]
        if word.startswith("#") or (in_block and not word):
            continue
        if _OBSERVATION.match(line):
            with events.sparing(number, line, _FIELDS):
                _add(events, [word, *cells])
        elif word == "NLLOC" or word in _ENDS:
            events.close()
            in_block, in_phases = word == "NLLOC", False
            is_rejected = bool(re.search(r'"(REJECTED|ABORTED|IGNORED)"', line))
        elif word in ("", "PUBLIC_ID"):
            if events.has_picks and not in_block:
                events.close()
            if cells and cells[0] != "None":
                events.name, events.public_id = short_id(cells[0]), cells[0]
        elif _KEYWORDS.fullmatch(word):
            in_phases = word == "PHASE"
            with parsing(number, line, f"NonLinLoc's {word} line"):
                _describe(events, word, cells, is_rejected)
        elif in_phases or not in_block:
            with events.sparing(number, line, _FIELDS):
                _add(events, [word, *cells])
    picks = events.picks(file)
    if in_block:
        picks._notes.append((-1, file_entry(UNFINISHED, file)))
    return picks


def _add(events: Collector, cells: list[str]) -> None:
    if is_overflow(cells[8]):
        events.add_overflow(cells[0], cells[4])
        return
    day, clock, error = int(cells[6]), int(cells[7]), float(cells[10])
    date = (day // 10_000, day // 100 % 100, day % 100)
    time = calendar_nanoseconds(*date, *divmod(clock, 100), float(cells[8]))
    weight = min(1.0, max(0.0, float(cells[14]))) if len(cells) > 14 else 1.0
    stated, reason = math.nan, None
    if cells[9] == "QUAL":
        weight *= code_weight(str(max(0, round(error))))
        reason = QUALITY_CODE if weight else None
    elif not abs(error) < _UNUSED_S:
        weight = 0
    elif error not in (0, -1):
        stated = abs(error)  # NonLinLoc uses only its square
    if cells[1].startswith("*"):
        weight, reason = 0, NO_CLOCK
    events.add(cells[0], cells[4], time, weight, stated, reason)


def _describe(events: Collector, word: str, cells: list[str], is_rejected: bool) -> None:
    """Take the origin and the magnitude from the lines that have them."""
    if word == "GEOGRAPHIC":
        try:
            year, month, day, hour, minute = map(int, cells[1:6])
            time = calendar_nanoseconds(year, month, day, hour, minute, float(cells[6]))
            latitude, longitude, depth = map(float, cells[8:13:2])
        except ValueError:
            if is_rejected:  # A search that was given up leaves any numbers here.
                return
            raise
        events.time = time
        if abs(latitude) <= 90 and not is_rejected:
            events.place = (latitude, longitude, depth)
    elif word.startswith("TRANS") and cells[:1] == ["NONE"]:
        events.place = NO_PLACE  # Its Lat and Long are then kilometres.
    elif word == "QUALITY":
        sizes = (float(cells[cells.index(name) + 1]) for name in ("Mamp", "Mdur") if name in cells)
        events.magnitude = next((size for size in sizes if size > -9), math.nan)
