"""The one reader of tables that people type or export."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from volcseis._checks import PathLike
from volcseis._errors import InputError, listing, warn
from volcseis._files import GuessedText, read_text, reading
from volcseis.io.results.rows import VERSION_COLUMN, check_version
from volcseis.io.tables import cells
from volcseis.io.tables.columns import Column, normalised
from volcseis.io.tables.header import given_header, header
from volcseis.io.tables.layout import body
from volcseis.io.tables.qualifiers import qualified
from volcseis.io.tables.thousands import refuse_thousands
from volcseis.io.tables.values import TextTable

# Of the tables that volcseis writes and people may edit.
_OWN_VERSION = 1


class _FrameText(str):
    """A data frame's, whose numbers have no thousands separator."""


def _text_of(frame: pd.DataFrame) -> str:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return _FrameText((frame.reset_index(named) if named else frame).to_csv(index=False))


@contextmanager
def table_text(source: PathLike | pd.DataFrame) -> Iterator[str]:
    """Yield a file's text, or a data frame as CSV. Errors about a file get its name."""
    if isinstance(source, pd.DataFrame):
        yield _text_of(source)
    else:
        with reading(source) as file:
            yield read_text(file)


def read_table(
    source: str | pd.DataFrame, columns: Sequence[Column], headings: str | None = None
) -> TextTable:
    """Read a data frame, or text split by commas, semicolons, tabs, bars or spaces.

    The header names every required column. Titles before it, empty lines, lines that start with #
    and columns that are not asked for and qualify no other are passed over. `headings`, with
    commas between them, stand in for a header that is missing or unusual.
    """
    text = _text_of(source) if isinstance(source, pd.DataFrame) else source
    lines = text.splitlines()
    start, separator, names, found = (
        header(lines, columns) if headings is None else given_header(lines, columns, headings)
    )
    which = f"the header, on line {start + 1}," if headings is None else "the list of columns"
    numbers, flat = body(lines, start + 1, separator, names, which)
    if not flat:
        raise InputError("the table has a header and no rows")
    named = {name: flat[index :: len(names)] for name, (index, _) in found.items()}
    if names[-1] == VERSION_COLUMN:
        for version in set(flat[len(names) - 1 :: len(names)]) - {""}:
            check_version(version, _OWN_VERSION)
        named = {name: [c.removeprefix("'") for c in own] for name, own in named.items()}
    used = {index for index, _ in found.values()}
    table = TextTable(
        numbers,
        named,
        {name: unit for name, (_, unit) in found.items()},
        {name: names[index] for name, (index, _) in found.items()},
        {column.name: column for column in columns if column.name in found},
        [column for column in columns if column.name not in found],
        separator != ",",
        isinstance(text, _FrameText),
        [name for index, name in enumerate(names) if name and index not in used],
    )
    table = _with_row_of_units(table)
    refuse_thousands(table)
    first = (len(numbers) - len(table.lines)) * len(names)
    others = {i: flat[first + i :: len(names)] for i in range(len(names)) if i not in used}
    table = qualified(table, names, others)
    if isinstance(text, GuessedText):
        _warn_of_guesses(table)
    return table


def _with_row_of_units(table: TextTable) -> TextTable:
    """Units may stand in a row of their own, under the header."""
    first = {name: column[0] for name, column in table.cells.items()}
    units = {
        name: unit
        for name, text in first.items()
        if (unit := normalised(text)) in table.columns[name].units
    }
    has_numbers = any(cells.NUMBER.fullmatch(text.replace(",", ".")) for text in first.values())
    is_blank = not any(map(normalised, first.values()))
    if len(table.lines) < 2 or has_numbers or not (units or is_blank):
        return table
    for name, column in table.columns.items():
        if column.units and normalised(first[name]) and name not in units:
            table.refuse([True], name, f" in the row of units; it takes {listing(column.units)}")
        if name in units and table.units[name] and column.units[units[name]] != table.scale(name):
            table.refuse([True], name, ", under a heading with another unit")
    rest = table.where([index > 0 for index in range(len(table.lines))])
    return replace(rest, units={**table.units, **units})


def _warn_of_guesses(table: TextTable) -> None:
    names = (text for column in table.cells.values() for text in column if not text.isascii())
    if odd := [text for text in names if any(map(str.isalpha, re.sub("[ -~]", "", text)))]:
        warn(f"the table is not UTF-8, and is read as Windows-1252: check {listing(odd, 3)}")
