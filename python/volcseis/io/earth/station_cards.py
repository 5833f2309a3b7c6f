"""Stations in degrees and minutes, in the fixed columns of Hypoinverse, HYPO71 and SEISAN."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from volcseis._errors import InputError, warn
from volcseis.earth.stations import Station, Stations
from volcseis.io.earth.station_lists import Listed, elevation_in, gathered, is_delay
from volcseis.io.known_formats import HYPO71_STATION, HYPOINVERSE_STATION, OLD_HYPOINVERSE_STATION
from volcseis.io.tables.fortran import field, on_line

_PREAMBLE = re.compile(r"\s*(RESET\s+TEST|[A-Z]* *TEST *\(|HEAD\s|HEAD$|[#!]|$)", re.IGNORECASE)
_PHASE_CARD = re.compile(r".{5}P.{3}[ \d]{9}\d")
# A test that HYPO71 lacks; a layer with an S speed or a named interface; the agency's code.
_SEISAN_TEST = re.compile(r"TEST *\( *(?:[2-9]\d|1\d\d) *\)", re.IGNORECASE)
_SEISAN_LINE = re.compile(r"(?: *\d+\.\d*\b){2}(?: +[1-5]\.\d+ *| +(?:[\d.]+ *)?[NB])|[A-Z]{3}")
_NOWHERE = slice(0, 0)


class _Layout(NamedTuple):
    """Where a card has each field. Columns count from 0."""

    name: str
    pattern: str
    code: slice
    weight: slice
    degrees: tuple[int, int]
    """Of the latitude, which take two columns, and of the longitude, which take three."""
    minutes: tuple[int, int]
    width: int
    """Of the minutes. The hemisphere follows them, and the elevation follows the second."""
    delay: tuple[int, int]
    network: slice = _NOWHERE
    channel: slice = _NOWHERE
    location: slice = _NOWHERE
    minus: slice = _NOWHERE
    """For the sign of an elevation that fills its four columns."""


_HYPOINVERSE = _Layout(
    "Hypoinverse",
    HYPOINVERSE_STATION,
    code=slice(5),
    weight=slice(14, 15),
    degrees=(15, 26),
    minutes=(18, 30),
    width=7,
    delay=(49, 54),
    network=slice(6, 8),
    channel=slice(10, 13),
    location=slice(80, 82),
    minus=slice(85, 86),
)
_OLD_HYPOINVERSE = _Layout(
    "Hypoinverse",
    OLD_HYPOINVERSE_STATION,
    code=slice(4),
    weight=slice(4, 5),
    degrees=(5, 14),
    minutes=(8, 18),
    width=5,
    delay=(35, 40),
    network=slice(66, 68),
    channel=slice(69, 72),
    location=slice(72, 74),
)
_HYPO71 = _Layout(
    "HYPO71 and SEISAN",
    HYPO71_STATION,
    code=slice(1, 6),
    weight=slice(1, 2),
    degrees=(6, 14),
    minutes=(8, 17),
    width=5,
    delay=(27, 33),
    minus=slice(1),
)


class Deck(NamedTuple):
    """A file of cards, in its parts. Each line comes with its number."""

    layout: _Layout
    preamble: list[str]
    cards: list[tuple[int, str]]
    rest: list[tuple[int, str]]
    """For HYPO71 and SEISAN: the model, the control line and whatever follows."""
    is_seisan: bool

    @property
    def may_have_model(self) -> bool:
        return self.layout is _HYPO71


def deck_of(text: str, name: str) -> Deck | None:
    """The file's parts, if its first card is a station's. `name` is the file's."""
    texts = text.replace("\N{NO-BREAK SPACE}", " ").splitlines()
    start = next((i for i, line in enumerate(texts) if not _is_preamble(line)), None)
    if start is None or (layout := _layout_of(texts[start])) is None:
        return None
    lines, preamble, stop = list(enumerate(texts, 1)), texts[:start], len(texts)
    if layout is _HYPO71:
        blanks = (i for i in range(start + 1, stop) if not uncommented(lines[i - 1][1]))
        ends = (i for i in blanks if uncommented(lines[i][1]) and not _fits(layout, lines[i][1]))
        stop = next(ends, stop)
    cards = [(number, line) for number, line in lines[start:stop] if uncommented(line)]
    has_heading = any(line.upper().startswith("HEAD") for line in preamble)
    has_signs = (
        _has_seisan_cards(cards)
        or any(map(_SEISAN_TEST.search, preamble))
        or any(_SEISAN_LINE.fullmatch(uncommented(line)[:80]) for line in texts[stop:])
    )
    is_seisan = (
        layout is _HYPO71
        and (name.lower().endswith(".hyp") or (has_signs and not has_heading))
        and not any(map(_PHASE_CARD.match, texts[stop:]))
    )
    return Deck(layout, preamble, cards, lines[stop:], is_seisan)


def uncommented(line: str) -> str:
    return "" if line.startswith("#") else line.partition("!")[0].strip()


def _is_preamble(line: str) -> bool:
    # A station may be called HEAD.
    return bool(_PREAMBLE.match(line)) and not ("HEAD" in line[:6].upper() and _layout_of(line))


def _layout_of(line: str) -> _Layout | None:
    return next(
        (one for one in (_HYPOINVERSE, _OLD_HYPOINVERSE, _HYPO71) if _fits(one, line)), None
    )


def _fits(layout: _Layout, line: str) -> bool:
    return bool(re.match(layout.pattern, line.ljust(40)))


def _has_seisan_cards(cards: list[tuple[int, str]]) -> bool:
    """Whether the cards have what only SEISAN allows: five letters, or thousandths of a minute."""
    minutes = [line[start : start + 5] for _, line in cards for start in _HYPO71.minutes]
    bare = [int(text) for text in minutes if text.strip().isdecimal()]
    return (
        any(line[0] == "-" or line[1:2].isalpha() for _, line in cards)
        or max(bare, default=0) > 6000
        or 0 < len(bare) < len(minutes)
    )


def read_cards(deck: Deck) -> Stations:
    if deck.layout is _HYPO71 and any(not line[22:23].strip() for _, line in deck.cards):
        side, program = ("east", "SEISAN") if deck.is_seisan else ("west", "HYPO71")
        warn(f"a longitude without E or W is taken as {side}, as {program} takes it")
    return gathered(listed(deck))


def listed(deck: Deck) -> Iterator[Listed]:
    for number, line in deck.cards:
        with on_line(number):
            yield _card(line.partition("!")[0].ljust(86), deck.layout, deck.is_seisan)


def _card(line: str, layout: _Layout, is_seisan: bool) -> Listed:
    letters = [line[start + layout.width].upper() for start in layout.minutes]
    if letters[0] not in "NS " or letters[1] not in "EW ":
        raise InputError(f"{line.strip()!r} is not a station in the columns of {layout.name}")
    decimals = 3 if is_seisan else layout.width - 3
    angles = []
    for first, digits, start in zip(layout.degrees, (2, 3), layout.minutes, strict=True):
        degrees = field(line, first, first + digits)
        minutes = field(line, start, start + layout.width, decimals)
        if degrees < 0 or not 0 <= minutes <= 60 or line[first + digits : start].strip():
            raise InputError(
                f"{line[first : start + layout.width].strip()!r} is not degrees and minutes in "
                f"the columns of {layout.name}"
            )
        angles.append(degrees + minutes / 60)
    if not line[layout.degrees[0] : layout.minutes[1] + layout.width].strip():
        raise InputError(f"{line.strip()!r} has no coordinates")
    # Hypoinverse and HYPO71 count longitude westwards.
    is_west = letters[1] == "W" or (letters[1] == " " and not is_seisan)
    at = layout.minutes[1] + layout.width + 1
    (elevation, more), weight = elevation_in(line, at, at + 4), line[layout.weight]
    # A long elevation pushes the rest of the card along, unless it was typed over the next field.
    is_typed_over = line[layout.delay[1] - 3] == "."
    line = (line[: at + 4] + " " * more * is_typed_over + line[at + 4 + more :]).ljust(86)
    if layout is _HYPO71 and re.match(r"\d\d\.(?!\d\d)", line[at + 3 :]):
        raise InputError(f"the elevation {line[at:].split()[0]} must be whole metres")
    station = Station(
        line[layout.code].strip().lstrip("*"),
        -angles[0] if letters[0] == "S" else angles[0],
        -angles[1] if is_west else angles[1],
        -abs(elevation) if line[layout.minus] == "-" else elevation,
        network=line[layout.network].strip(),
        location_code=line[layout.location].strip() or None,
        channel=line[layout.channel].strip() or None,
    )
    return Listed(
        station,
        has_delay=is_delay(line[slice(*layout.delay)]),
        is_weighted=weight == "*" or (weight.isdecimal() and layout is not _HYPO71),
        has_elevation=bool(line[at : at + 4].strip()),
    )
