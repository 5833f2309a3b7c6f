"""The phase cards of HYPO71, and the phase files, archives and summaries of Hypoinverse.

Their fields are in fixed columns, and may touch. A number without a point has implied decimals.
West is positive. The older layout of Hypoinverse is HYPO71's, with more columns filled.
"""

import math
import re
from typing import NamedTuple

from volcseis._times import SECOND, calendar_nanoseconds
from volcseis.io.catalogs.collecting import NO_CLOCK, Collector, code_weight, sensor_name
from volcseis.io.known_formats import HYPO71_STATION
from volcseis.io.tables.fortran import field, is_overflow, optional
from volcseis.results.picks import Picks


class _Card(NamedTuple):
    """Where the fields of a station's card start, counted from 0."""

    sign: re.Pattern[str]
    p_remark: int
    year: int
    p_seconds: int
    s_seconds: int


_MONTH_TO_MINUTE = r"[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d"
_Y2000 = _Card(
    re.compile(rf"(?! {{5}})[\w -]{{12}}.{{4}}[ \d](19|20)\d\d{_MONTH_TO_MINUTE}"), 13, 17, 29, 41
)
_OLDER = _Card(
    re.compile(rf"(?! {{4}})[\w -]{{4}}.{{3}}[ \d].[ \d]\d{_MONTH_TO_MINUTE}"), 4, 9, 19, 31
)
_ORIGIN = r"[-\d .]{4}[ \d]\d[ NS][\d .]{4}[ \d]{2}\d[ EW][\d .]{4}[-+*\d .]{5}"
_SUMMARY = re.compile(rf"(?P<century>19|20)?[ \d]\d{_MONTH_TO_MINUTE}{_ORIGIN}")
_DATED = re.compile(rf"(?P<century>19|20)?[ \d]\d{_MONTH_TO_MINUTE}")
_OLDER_CODES = re.compile(r"([A-Z\d ])([A-Z][A-Z\d ]{2})([A-Z\d ]{2})")
# Shadow cards, and the comments of several programs.
_SKIPPED = ("$", "*", "#", "C*")
_LATE = re.compile(r"[1-9]\d\d\.\d\d")
_COMMENT = re.compile(r"\s[#!](?: |[A-Za-z]{2}).*")
# What comes before the model in HYPO71's input.
_BEFORE_MODEL = re.compile(rf"HEAD\b|RESET\b|{HYPO71_STATION}")
_MOST_LEADING_LINES = 2000
_WANTED = "a phase card of HYPO71 or Hypoinverse"


def is_summary(text: str) -> bool:
    """Whether the text starts with a summary card. With blanks for zeros, it looks like numbers."""
    card = _SUMMARY.match(text)
    return card is not None and "." not in card[0]


def is_cards(text: str) -> bool:
    """Whether there are phase cards, perhaps after HYPO71's stations and model, or summaries."""
    lines = text[:200_000].splitlines()[:_MOST_LEADING_LINES]
    if _SUMMARY.match(next(filter(str.strip, lines), "")):
        return True
    return any(
        (card := _layout(line))
        and "P" in line[card.p_remark : card.p_remark + 2].upper()
        and not math.isnan(optional(line, card.p_seconds, card.p_seconds + 5))
        for line in lines
    )


def _layout(line: str) -> _Card | None:
    return next((card for card in (_OLDER, _Y2000) if card.sign.match(line)), None)


def read_cards(text: str, file: object) -> Picks:
    """Read the events. Each may begin with a summary, and ends at a card that has no station."""
    lines = text.replace("\N{NO-BREAK SPACE}", " ").splitlines()
    layout = next(filter(None, map(_layout, lines)), None)
    events = Collector()
    for number, line in enumerate(lines, 1):
        with events.sparing(number, line, _WANTED):
            _read_card(events, _COMMENT.sub("", line), layout)
    return events.picks(file)


def _read_card(events: Collector, line: str, layout: _Card | None) -> None:
    if line.startswith(_SKIPPED):
        return
    if card := _layout(line):
        _add(events, line.ljust(120), card)
    elif dated := _SUMMARY.match(line) or _DATED.match(line):
        events.close()
        _summary(events, line.ljust(180), bool(dated["century"]), layout)
    elif not line[:4].strip():
        if re.fullmatch(r" *\d+ *", name := line[62:72]) and int(name):
            events.name = name.strip()
        events.close()
    # Between events there may be titles, or the stations and the model of HYPO71's input.
    elif events.has_picks or (
        re.search(r"(?<![.\d])\d{6}", line[:30]) and not _BEFORE_MODEL.match(line.ljust(40))
    ):
        raise ValueError


def _number(line: str, start: int, width: int, decimals: int = 2) -> float:
    """A field's number, or NaN if it is blank or did not fit."""
    if is_overflow(line[start : start + width]):
        return math.nan
    return field(line, start, start + width, decimals, blank=math.nan)


def _clock_correction(line: str) -> float:
    """The seconds to add to both times of an older card."""
    # An archive has residuals after the P, and other values where the correction was.
    if line[24:31].strip() or not re.search(r"[\d*]", line[65:70]):
        return 0
    # A long one starts a column early, and would lose its sign.
    return field(line, 64 if re.match(r"[-+]\d", line[64:66]) else 65, 70, 2)


def _with_late_s(line: str, at: int) -> str:
    """The card, with an S such as 100.75, which overruns its five columns, put back in them."""
    if _LATE.match(line, at):
        # It has pushed the remark along, or was typed over the remark's first letter.
        return (
            line[: at + 3] + line[at + 4 : at + 6] + " " * (line[at + 6] in "Ss") + line[at + 6 :]
        )
    if _LATE.match(line, at - 1) and not line[at - 7 : at - 1].strip():
        return f"{line[: at - 1]} {line[at - 1 : at + 2]}{line[at + 3 :]}"
    return line


def _minute(text: str) -> int:
    """Nanoseconds at the minute that a year of two or four digits and four pairs of digits give."""
    month, day, hour, minute = (int(text[at:][:2]) for at in range(-8, 0, 2))
    return calendar_nanoseconds(int(text[:-8]), month, day, hour, minute, 0)


def _add(events: Collector, line: str, card: _Card) -> None:
    """Add a card's P and S. Both count seconds from the card's minute, so they may pass 60."""
    minute = _minute(line[card.year : card.p_seconds])
    line = _with_late_s(line, card.s_seconds)
    p, s = (_number(line, at, 5) for at in (card.p_seconds, card.s_seconds))
    p_remark, p_code = line[card.p_remark :][:2].strip().upper(), line[card.p_remark + 3]
    s_remark, s_code = line[card.s_seconds + 5 :][:2].strip(), line[card.s_seconds + 8]
    # Writers fill the time of a phase that was not read with 0, 60 or 99.99.
    has_p = not math.isnan(p) and (bool(p_remark) or p % 60 != 0)
    has_p &= not (p in (0, 99.99) and code_weight(p_code) == 0)
    has_s = not math.isnan(s) and (s % 60 != 0 or (bool(s_remark) and not (has_p and s < p)))
    if card is _Y2000:
        name = sensor_name(*(line[a:b].strip() for a, b in ((5, 7), (0, 5), (111, 113), (9, 12))))
        p_code = p_code if p_remark else "4"  # Hypoinverse uses no P without a remark.
    else:
        codes = _OLDER_CODES.fullmatch(line[94:100])
        fifth, channel, network = map(str.strip, codes.groups()) if codes else ("", "", "")
        name = sensor_name(network, line[:4].strip() + fifth, "", channel)
        minute += round(_clock_correction(line) * SECOND)
    # HYPO71's code 9 asks for S-P alone.
    reason = NO_CLOCK if card is _OLDER and has_p and has_s and p_code == "9" else None
    for phase, is_read, seconds, code, at in (
        ("S" if p_remark.endswith("S") else "P", has_p, p, p_code, card.p_seconds),
        ("S", has_s, s, s_code, card.s_seconds),
    ):
        if is_overflow(line[at : at + 5]):
            events.add_overflow(name, phase)
        elif is_read:
            weight = 0 if reason else code_weight(code)
            events.add(name, phase, minute + round(seconds * SECOND), weight, reason=reason)


def _summary(events: Collector, line: str, has_century: bool, layout: _Card | None) -> None:
    """Take the origin from a summary card, which may hold no more than a date."""
    at = 12 if has_century else 10
    seconds = _number(line, at, 4)
    if math.isnan(seconds):
        return
    events.time = _minute(line[:at]) + round(seconds * SECOND)
    place = line[at + 4 : at + 24]
    latitude = _number(place, 0, 2, 0) + _number(place, 3, 4) / 60
    longitude = _number(place, 7, 3, 0) + _number(place, 11, 4) / 60
    depth = _number(place, 15, 5)
    # Since version 1.40, a depth below the model's top is marked M, and one below sea level added.
    if has_century and line[168] == "M" and line[174:179].strip():
        depth = _number(line, 174, 5)
    if latitude or longitude:
        north, east = -1 if place[2] == "S" else 1, 1 if place[10] == "E" else -1
        events.place = (north * latitude, east * longitude, depth)
    if has_century and layout is _OLDER:
        return  # Hypoellipse's summary, whose other columns differ
    name = line[136:146] if has_century else line[128:138]
    if re.fullmatch(r" *\d+", name) and int(name):
        events.name = name.strip()
    # The preferred magnitude, and then those from the coda and from amplitudes. Zero means none.
    fields = ((147, 3), (70, 3), (36, 3)) if has_century else ((139, 3), (67, 2), (34, 2))
    sizes = (optional(line, start, start + width, width - 1) for start, width in fields)
    events.magnitude = next((size for size in sizes if abs(size) > 0), math.nan)
