"""Refusing a 1,234 or 1.234 that could be one thousand or one."""

import re
from collections.abc import Sequence

from volcseis.io.tables import cells
from volcseis.io.tables.values import TextTable

_LABELS = (
    *("station", "event", "id", "first", "second", "location_code"),
    *("time", "date", "start", "end"),
)
_GROUP = {sign: re.compile(rf"-?[1-9]\d{{0,2}}\{sign}\d{{3}}") for sign in ",."}
_HUNDREDS = re.compile(r"-?[1-9]\d\d")
_METRES = ("m", "masl", "mamsl", "mmsl", "mbsl", "metres", "meters", "ft", "feet")


def refuse_thousands(table: TextTable) -> None:
    names = [name for name in table.cells if name not in _LABELS]
    _refuse_both_signs(table, names)
    for name in names:
        if name not in ("latitude", "longitude"):
            refuse_groups(table, [name])


def refuse_groups(table: TextTable, names: Sequence[str]) -> None:
    """In columns of one quantity, 1.641 is doubtful beside 930, or as a height in metres."""
    unit = table.units[names[0]]
    is_height = names[0] in ("elevation", "depth") and unit in _METRES
    if not is_height and (table.from_frame or names[0] == "depth" or unit == "km"):
        return
    for sign, group in _GROUP.items():
        own = [text for name in names for text in table.cells[name]]
        marked = [text for text in own if sign in text]
        if not marked or not all(map(group.fullmatch, marked)):
            continue
        sizes = [abs(int(text[:-4])) for text in marked]
        # No station is 10 km up, and 95.125 beside 120 is of the same size as it stands.
        if is_height:
            is_doubtful = max(sizes) < (10 if names[0] == "elevation" else 100)
        else:
            is_doubtful = min(sizes) < 30 and any(map(_HUNDREDS.fullmatch, own))
        for name in names if is_doubtful else ():
            table.refuse(
                [sign in text for text in table.cells[name]],
                name,
                ", which could be in thousands; leave out any thousands separator, or write a "
                "fourth decimal",
            )


def _refuse_both_signs(table: TextTable, names: Sequence[str]) -> None:
    """Where other numbers have a decimal point, 1,234 is not 1.234; nor the other way round."""
    signs = {name: "".join(table.cells[name]) for name in names}
    if not all(any(sign in text for text in signs.values()) for sign in ",."):
        return

    def marked(name: str, sign: str) -> list[bool]:
        texts = [cells.without_unit(cells.tidy(text))[0] for text in table.cells[name]]
        return [
            sign in text and not cells.is_grouped(text) and cells.decimal(text, True) is not None
            for text in texts
        ]

    if any(any(marked(name, ".")) for name in signs):
        for name in signs:
            table.refuse(
                marked(name, ","),
                name,
                ", but the table also has decimal points; use one decimal sign and no thousands "
                "separator",
            )
