"""Columns that were not asked for, but change what another one means."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from volcseis._errors import InputError, warn
from volcseis.io.tables import cells
from volcseis.io.tables.columns import SECONDS, Column, normalised
from volcseis.io.tables.values import TextTable

_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W"}
_ARC_MINUTES = re.compile(r"(lat|latitude|lon|long|longitude)?(min|mins|minutes)")
_UTC = re.compile(r"(etc)?(utc|gmt|z)?0*")
_ZONED = r":.*(Z|UTC|[-+]\d\d:?(\d\d)?)$"
# Each has three patterns: the heading of a column that may hold part of a time, a cell that does
# hold that part, and a time that includes the part already.
_PARTS_OF_A_TIME = [
    tuple(map(re.compile, patterns))
    for patterns in (
        ("(time)?(s|secs?|seconds?)", r"[\d.,]+", r":\d\d:\d"),
        ("(time)?(m|u|n|milli|micro|nano)(s|secs?|seconds?)", r"\d+", r":\d\d[.,]\d*[1-9]"),
        ("tz|timezone|utcoffset", ".+", _ZONED),
        ("zone", r"[A-Z]{2,3}T|\w+/\w+|(UTC|GMT)?[-+][\d:]+", _ZONED),
    )
]


def qualified(
    table: TextTable, headings: Sequence[str], others: Mapping[int, Sequence[str]]
) -> TextTable:
    """Apply columns of hemispheres and units, and refuse those that hold part of a value.

    `others` has the cells of the columns that were not asked for, by their place among the
    `headings`.
    """
    names = {heading: name for name, heading in table.headings.items()}
    for place, texts in others.items():
        heading, before = headings[place], names.get(headings[place - 1]) if place else None
        table = _with_hemispheres(table, heading, texts, before)
        table = _with_units(table, heading, texts, before)
        _refuse_parts(table, heading, texts)
        for column in table.absent:
            if column.hint and re.search(column.hint, normalised(heading)):
                name = "_".join([column.name, *list(column.units)[:1]])
                warn(f"the column {heading} is not read; name it {name} if it is that")
    return table


def _joined(table: TextTable, name: str, texts: Sequence[str]) -> TextTable:
    """The table with some text appended to each cell of a column."""
    pairs = zip(table.cells[name], texts, strict=True)
    own = [f"{value} {text}".strip() if value else "" for value, text in pairs]
    return replace(table, cells={**table.cells, name: own})


def _with_hemispheres(
    table: TextTable, heading: str, texts: Sequence[str], before: str | None
) -> TextTable:
    """Join a column of N and S, or E and W, to its coordinate. `before` is its left neighbour."""
    for name in (name for name, column in table.columns.items() if column.hemispheres):
        positive, negative = tuple(table.columns[name].hemispheres)
        letters = [_WORDS.get(text.upper(), text.upper()) for text in texts]
        if negative not in letters or set(letters) - {positive, negative, ""}:
            continue
        if not re.search(f"^{name[:3]}|hem|^(ns|ew)$", normalised(heading)) and (
            heading or before != name
        ):
            doubt = f"the column {heading or 'without a name'} could be the {name}'s hemisphere"
            if before == name:
                raise InputError(f"{doubt}; name it {name[:3]}_hemisphere, or move it")
            warn(f"{doubt}, and is not read; name it {name[:3]}_hemisphere if it is that")
            continue
        # A coordinate that has a minus sign does not need its S or W as well.
        pairs = zip(letters, map(cells.tidy, table.cells[name]), strict=True)
        return _joined(table, name, ["" if (a, b[:1]) == (negative, "-") else a for a, b in pairs])
    return table


def _with_units(
    table: TextTable, heading: str, texts: Sequence[str], before: str | None
) -> TextTable:
    """Join a column of units to the column that it belongs to."""
    if not (parts := re.fullmatch("(.*)units?", normalised(heading))):
        return table
    units = set(map(normalised, texts)) - {""}

    def fits(name: str, column: Column) -> bool:
        if parts[1]:
            return column.unit_of(parts[1]) == ""
        # Normalising removes the slash, which would turn m/s into milliseconds.
        is_speed = column.units == SECONDS and "/" in "".join(texts)
        return bool(units & column.units.keys()) and not (table.units[name] or is_speed)

    fitting = [
        name
        for name, column in table.columns.items()
        if column.units and not column.hemispheres and fits(name, column)
    ]
    if fitting and not parts[1] and fitting != [before]:
        raise InputError(
            f"the column {heading} could be for {' or '.join(fitting)}; put units in the headings"
        )
    return _joined(table, fitting[0], [normalised(text) for text in texts]) if fitting else table


def _refuse_parts(table: TextTable, heading: str, texts: Sequence[str]) -> None:
    """Refuse minutes of arc, seconds or a time zone in a column of their own."""
    words = normalised(heading)
    degrees = table.cells.get("latitude") if _ARC_MINUTES.fullmatch(words) else None
    if degrees and all(re.fullmatch(r"\D*\d*(\.0)?\D*", text) for text in degrees):
        raise InputError(
            f"the column {heading} is not read; write degrees and minutes in one cell, as "
            "60:29.36 or 60°29.36'"
        )
    for name, is_part, is_whole in _PARTS_OF_A_TIME:
        if not name.fullmatch(words) or "time" not in table.cells:
            continue
        pairs = zip(table.cells["time"], texts, strict=True)
        table.refuse(
            [
                bool(is_part.fullmatch(text))
                and not (is_whole.search(time) or _UTC.fullmatch(normalised(text)))
                for time, text in pairs
            ],
            "time",
            f", and the column {heading} is not read; write the whole time in one cell, as "
            "2018-04-28T13:07:02.5+12:00",
        )
