"""Dates as people and spreadsheets spell them, turned into ISO 8601."""

import re
import unicodedata
from collections.abc import Iterable

from volcseis._errors import InputError

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?:(?:T|_|,? +)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d?(?:[.,]\d*)?))?"
    r" ?(?P<half>[AP])?(?(half)\.? ?M\.?) ?(?:Z|UTC|GMT)? ?(?P<zone>[-+]\d\d?(?::?\d\d)?)?)?"
)
_NAME = r"(?P<month>[A-Z]{3,9})\.?"
_FORMS = [
    re.compile(date + _CLOCK, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[A-Z]{3})[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        rf"(?P<day>\d\d?)\.?[- /]{_NAME},?[- /](?P<year>\d{{4}})",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_AMBIGUOUS_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4})(.*)", re.DOTALL)
_SHORT_YEAR = re.compile(r"\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d\d?(?!\d)")
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")
_REMEDY = "write it as 2018-04-28T13:07:00"


def day_first(texts: Iterable[str]) -> bool | None:
    """Whether a column's dates, such as 14/02/2003, have the day first; None if none shows it."""
    pairs = [
        (int(parts[1]), int(parts[2])) for text in texts if (parts := _AMBIGUOUS_ORDER.match(text))
    ]
    days, months = (any(pair[place] > 12 for pair in pairs) for place in (0, 1))
    if days and months:
        raise InputError(f"some dates have the day first and some the month; {_REMEDY}")
    return days if days or months else None


def iso_text(name: str, text: str, is_day_first: bool | None = None) -> str:
    """A date or time as ISO 8601. Text in a form that is not known here is returned as it is.

    `is_day_first` is the order that the rest of the column shows. Without it, an ambiguous date is
    refused.
    """
    given, text = text, " ".join(unicodedata.normalize("NFKC", text).split())
    if parts := _AMBIGUOUS_ORDER.fullmatch(text):
        order = day_first([text]) if is_day_first is None else is_day_first
        if order is None and int(parts[1]) != int(parts[2]):
            raise InputError(
                f"{name} is {given!r}, which could have the day or the month first; {_REMEDY}"
            )
        day, month = (parts[1], parts[2]) if order else (parts[2], parts[1])
        text = f"{parts[3]}-{month}-{day}{parts[4]}"
    elif _SHORT_YEAR.match(text):
        raise InputError(f"{name} is {given!r}, whose year is not clear; {_REMEDY}")
    elif _SERIAL.fullmatch(text):
        raise InputError(f"{name} is {given!r}, perhaps a spreadsheet's count of days; {_REMEDY}")
    for form in _FORMS:
        if (found := form.fullmatch(text)) and (number := _month(found["month"])):
            date = f"{found['year']}-{number:02}-{int(found['day']):02}"
            return date if found["hour"] is None else f"{date}T{_clock(found)}"
    return text


def _month(text: str) -> int:
    """A month's number from its digits or the start of its name; 0 if it is neither."""
    if text.isdigit():
        return int(text)
    names = enumerate(_MONTHS.split(), 1)
    return next((number for number, name in names if name.startswith(text.lower())), 0)


def _clock(found: re.Match[str]) -> str:
    """The time of day on the 24-hour clock. An impossible one is left for the parser to refuse."""
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "P") if hour <= 12 else 99
    whole, _, fraction = (found["second"] or "0").replace(",", ".").partition(".")
    zone = re.fullmatch(r"([-+])(\d\d??):?(\d\d)?", found["zone"] or "")
    offset = f"{zone[1]}{int(zone[2]):02}:{zone[3] or '00'}" if zone else ""
    return f"{hour:02}:{found['minute']}:{int(whole):02}{'.' * bool(fraction)}{fraction}{offset}"
