"""The one reader of tables that people type or export."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import compress
from operator import methodcaller

import numpy as np
import pandas as pd

from volcseis._checks import Floats, Ints, Mask, PathLike
from volcseis._errors import InputError, listing
from volcseis._files import read_text, reading
from volcseis._times import NO_TIME, nanoseconds, usual_nanoseconds
from volcseis.io.rows import VERSION_COLUMN, check_version

SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}

_SEPARATORS = (",", ";", "\t", "|", None)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# A spreadsheet's #REF! or #N/A is a damaged value and no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_MOST_TITLE_LINES = 50
# Of the tables that volcseis writes and people may edit.
_OWN_VERSION = 1
_MISSING = ("", "nan", "na", "n/a", "none", "null", "-")
_NOT_NUMERIC = re.compile(r"[^-+.0-9eE]")


# The header's line, separator and headings, and each column's place and unit.
_Header = tuple[int, str | None, list[str], dict[str, tuple[int, str]]]


class NoHeaderError(InputError):
    """No line names any of the required columns."""


@dataclass(frozen=True)
class Column:
    """What a column may be called, in lower case and without punctuation."""

    name: str
    synonyms: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)
    """What may follow the name, with the factor to the column's own unit."""
    required: bool = True

    def unit_of(self, heading: str) -> str | None:
        """The heading's unit, '' if it has none, or None if it is not this column's."""
        words = _plain(heading)
        for name in (_plain(self.name), *self.synonyms):
            unit = words.removeprefix(name)
            if words.startswith(name) and (unit == "" or unit in self.units):
                return unit
        return None


@lru_cache(4096)
def _plain(heading: str) -> str:
    return re.sub(
        r"[\W_]", "", re.sub(r"\bin\b", "", unicodedata.normalize("NFKC", heading).lower())
    )


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str]
    scales: Mapping[str, float]
    decimal_comma: bool

    def text(self, name: str) -> str:
        return self.cells.get(name, "")

    def number(self, name: str, hemispheres: str = "") -> float:
        """The cell in the column's own unit. `hemispheres` is 'NS' or 'EW' for a coordinate."""
        text = self.text(name).replace("\N{MINUS SIGN}", "-")
        if not text:
            raise InputError(f"{name} is empty")
        sign = 1
        if hemispheres:
            text = text.replace("\N{DEGREE SIGN}", "").upper()
            bare = text.strip(hemispheres + " ")
            if len(text.replace(" ", "")) == len(bare) + 1 and not bare.startswith("-"):
                sign, text = -1 if hemispheres[1] in text[0] + text[-1] else 1, bare
        if self.decimal_comma:
            text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(f"{name} is {self.text(name)!r}, which is not a decimal number")
        if self.scales[name] < 0 and sign * float(text) < 0:
            raise InputError(
                f"{name} is {self.text(name)!r} under a heading that says south or west already; "
                "keep only one of the two"
            )
        return sign * float(text) * self.scales[name]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the line's number before any error."""
        try:
            yield
        except InputError as error:
            raise InputError(f"line {self.line}: {error}") from None


@dataclass(frozen=True)
class Table:
    lines: Sequence[int]
    cells: Mapping[str, Sequence[str]]
    """For each column that is present."""
    units: Mapping[str, str]
    """The unit in each one's heading, or ''."""
    scales: Mapping[str, float]
    decimal_comma: bool
    others: Sequence[str]
    """The headings that were passed over."""

    @cached_property
    def rows(self) -> Sequence[Row]:
        return [self.row(index) for index in range(len(self.lines))]

    def row(self, index: int) -> Row:
        cells = {name: column[index] for name, column in self.cells.items()}
        return Row(self.lines[index], cells, self.scales, self.decimal_comma)

    def where(self, kept: Sequence[bool]) -> "Table":
        cells = {name: list(compress(column, kept)) for name, column in self.cells.items()}
        return replace(self, lines=list(compress(self.lines, kept)), cells=cells)

    def texts(self, name: str) -> Sequence[str]:
        return self.cells.get(name) or [""] * len(self.lines)

    def numbers(self, name: str) -> Floats:
        """A column in its own unit, with NaN where it is empty."""
        if name not in self.cells:
            return np.full(len(self.lines), np.nan)
        texts = self.cells[name]
        if self.scales[name] > 0 and not _NOT_NUMERIC.search("".join(texts)):
            with suppress(ValueError):
                values = np.array([float(text or "nan") for text in texts])
                if not np.isinf(values).any():
                    return np.asarray(values * self.scales[name])
        values = np.full(len(texts), np.nan)
        for index, text in enumerate(texts):
            if text.lower() not in _MISSING:
                with (row := self.row(index)).blamed():
                    values[index] = row.number(name)
        return values

    def times(self, name: str) -> Ints:
        """Nanoseconds since 1970, with NO_TIME where the column is empty."""
        texts = self.texts(name)
        values = usual_nanoseconds(texts)
        for index in np.flatnonzero(values == NO_TIME).tolist():
            if text := texts[index]:
                with self.row(index).blamed():
                    values[index] = nanoseconds(name, text.replace(",", "."))
        return values

    def refuse(self, wrong: Mask | Sequence[bool], name: str, complaint: str) -> None:
        """Raise an error about the first row that is `wrong`."""
        if np.any(wrong):
            row = self.row(int(np.argmax(wrong)))
            value = repr(row.text(name)) if row.text(name) else "empty"
            raise InputError(f"line {row.line}: {name} is {value}{complaint}")


@contextmanager
def table_text(source: PathLike | pd.DataFrame) -> Iterator[str]:
    """Yield a file's text, or a data frame as CSV. Errors about a file get its name."""
    if isinstance(source, pd.DataFrame):
        yield source.to_csv(index=False)
    else:
        with reading(source) as file:
            yield read_text(file)


def read_table(
    source: str | pd.DataFrame, columns: Sequence[Column], headings: str | None = None
) -> Table:
    """Read a data frame, or text split by commas, semicolons, tabs, bars or spaces.

    The header is the first line that names every required column. Lines before it, empty lines,
    lines that start with # and columns that are not asked for are passed over. `headings`, with
    commas between them, stand in for a header that is missing or unusual.
    """
    text = source.to_csv(index=False) if isinstance(source, pd.DataFrame) else source
    lines = text.splitlines()
    start, separator, names, found = (
        _header(lines, columns) if headings is None else _given_header(lines, columns, headings)
    )
    numbers, flat = _body(lines, start + 1, separator, names)
    if not flat:
        raise InputError("the table has a header and no rows")
    named = {name: flat[index :: len(names)] for name, (index, _) in found.items()}
    if names[-1] == VERSION_COLUMN:
        for version in set(flat[len(names) - 1 :: len(names)]) - {""}:
            check_version(version, _OWN_VERSION)
        named = {name: [c.removeprefix("'") for c in cells] for name, cells in named.items()}
    present = [column for column in columns if column.name in found]
    used = {index for index, _ in found.values()}
    table = Table(
        numbers,
        named,
        {name: unit for name, (_, unit) in found.items()},
        {column.name: column.units.get(found[column.name][1], 1.0) for column in present},
        separator != ",",
        [name for index, name in enumerate(names) if name and index not in used],
    )
    _refuse_thousands(table, [column.name for column in present if column.units])
    return table


def _body(
    lines: list[str], first: int, separator: str | None, names: list[str]
) -> tuple[Sequence[int], list[str]]:
    """The numbers of the lines that are rows, and all their cells in one list."""
    width, rest = len(names), lines[first:]
    # Millions of picks are split at once, if no line needs more care.
    if separator and set(map(methodcaller("count", separator), rest)) == {width - 1}:
        text = separator.join(rest)
        if '"' not in text and "#" not in text:
            flat = list(map(str.strip, text.split(separator)))
            if not {"", names[0]} & set(flat[::width]):
                return range(first + 1, len(lines) + 1), flat
    numbers, flat = [], []
    for number, line in enumerate(rest, first + 1):
        cells = _split(line, separator)
        if not any(cells) or cells == names or _COMMENT.match(cells[0]):
            continue
        if any(cells[width:]) or (separator is None and len(cells) < width):
            raise InputError(f"line {number} has {len(cells)} values and the header has {width}")
        numbers.append(number)
        flat += (cells + [""] * width)[:width]
    return numbers, flat


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        # A unit in brackets belongs to the heading before it.
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _given_header(lines: Sequence[str], columns: Sequence[Column], headings: str) -> _Header:
    """The rows start at the first line that has a value for each heading, and a number."""
    if not isinstance(headings, str):
        raise InputError(f"columns must be names with commas between them, not {headings!r}")
    _, _, names, found = _header([headings], columns)
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            numeric = any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)
            if len(cells) == len(names) and numeric and not _COMMENT.match(cells[0]):
                return index - 1, separator, names, found
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) == len(cells) > 1:
                raise InputError(
                    f"line {index + 1} has {len(cells)} values, and {len(names)} columns are named"
                )
    raise InputError(f"no line has {len(names)} values, one for each of {listing(names)}")


def _header(lines: Sequence[str], columns: Sequence[Column]) -> _Header:
    required = [column.name for column in columns if column.required]
    closest: tuple[int, list[str], list[str]] = (0, required, [])
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            headings = _split(line.lstrip("# "), separator)
            matches = {
                column.name: [
                    (place, unit)
                    for place, heading in enumerate(headings)
                    if (unit := column.unit_of(heading)) is not None
                ]
                for column in columns
            }
            missing = [name for name in required if not matches[name]]
            if missing:
                if len(required) - len(missing) > closest[0]:
                    closest = (len(required) - len(missing), missing, headings)
                continue
            found = {
                name: _one(name, places, headings) for name, places in matches.items() if places
            }
            return index, separator, headings, found
    _, missing, headings = closest
    if not headings:
        raise NoHeaderError(f"no line is a header that names the columns {listing(required)}")
    raise InputError(
        f"there is no column for {listing(missing)}; the header has {listing(headings)}"
    )


def _one(name: str, places: list[tuple[int, str]], headings: list[str]) -> tuple[int, str]:
    """Of several headings that could be a column, the one that uses its own name."""
    own = [place for place in places if _plain(headings[place[0]]) == _plain(name) + place[1]]
    if len(own or places) > 1:
        rivals = " and ".join(headings[place] for place, _ in own or places)
        raise InputError(f"the columns {rivals} could each be the {name}; remove or rename one")
    return (own or places)[0]


def _refuse_thousands(table: Table, names: Sequence[str]) -> None:
    """Where other numbers have a decimal point, 1,234 is not 1.234."""
    if any("." in "".join(table.cells[name]) for name in names):
        for name in names:
            table.refuse(
                ["," in text for text in table.cells[name]],
                name,
                ", but the table also has decimal points; use one decimal sign and no thousands "
                "separator",
            )
