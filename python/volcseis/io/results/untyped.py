"""Getting a column's values back from CSV and QuakeML, which hold only text.

A result declares the types of its usual columns. In any other column the text must tell, so the
writers mark text that would be read as something else, such as the remark ``1.10``.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from volcseis._times import as_time

_INTEGER = re.compile(r"[-+]?\d{1,30}")
# Python reads 007 and 1_2 as numbers, but no program writes a number like that.
_CODE = re.compile(r"[-+]?0\d|.*_")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z")
_BOOLEANS = {"True": True, "False": False, "TRUE": True, "FALSE": False}


def typed(text: str, kind: Any) -> Any:
    """An unmarked cell as JSON would have held it, in a column of a declared `kind` or None.

    Declared floats and times stay text, which the row converts, or refuses with a message.
    """
    if kind not in (int, None):
        return text
    if not text:
        return None
    if not _CODE.match(text):
        with suppress(ValueError):
            if _TIME.fullmatch(text):
                return as_time("a time", text)
            if _INTEGER.fullmatch(text):
                return int(text)
            # pandas writes 3 as 3.0 in a column that has an empty cell.
            number = float(text)
            return int(number) if kind is int and number.is_integer() else number
    return _BOOLEANS.get(text, text)


def needs_mark(value: Any, kind: Any) -> bool:
    """Whether a value is text that would not be read back as text."""
    return isinstance(value, str) and not isinstance(typed(value, kind), str)


def fill_empty_text(rows: Sequence[dict[str, Any]]) -> None:
    """In a column that has some text, make the empty cells text too, and not missing numbers."""
    gaps = {name for row in rows for name, value in row.items() if value is None}
    for name in gaps:
        if any(isinstance(row.get(name), str) for row in rows):
            for row in rows:
                if name in row and row[name] is None:
                    row[name] = ""
