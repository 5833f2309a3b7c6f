"""The one reader of tables that people type or export."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from volcseis._errors import InputError, listing

_SEPARATORS = (",", ";", "\t", "|", None)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# A spreadsheet's #REF! or #N/A is a damaged value and no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_MOST_TITLE_LINES = 50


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
    rows: Sequence[Row]
    units: Mapping[str, str]
    """For each column that is present, the unit in its heading, or ''."""
    others: Sequence[str]
    """The headings that were passed over."""


def read_table(source: str | pd.DataFrame, columns: Sequence[Column]) -> Table:
    """Read a data frame, or text split by commas, semicolons, tabs, bars or spaces.

    The header is the first line that names every required column. Lines before it, empty lines,
    lines that start with # and columns that are not asked for are passed over.
    """
    text = source.to_csv(index=False) if isinstance(source, pd.DataFrame) else source
    lines = text.splitlines()
    start, separator, headings, found = _header(lines, columns)
    scales = {
        column.name: column.units.get(found[column.name][1], 1.0)
        for column in columns
        if column.name in found
    }
    rows = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _split(line, separator)
        if not any(cells) or _COMMENT.match(cells[0]) or cells == headings:
            continue
        if any(cells[len(headings) :]) or (separator is None and len(cells) < len(headings)):
            raise InputError(
                f"line {number} has {len(cells)} values and the header has {len(headings)}"
            )
        cells += [""] * (len(headings) - len(cells))
        named = {name: cells[index] for name, (index, _) in found.items()}
        rows.append(Row(number, named, scales, decimal_comma=separator != ","))
    if not rows:
        raise InputError("the table has a header and no rows")
    _refuse_thousands(rows, [column.name for column in columns if column.units])
    used = {index for index, _ in found.values()}
    others = [heading for index, heading in enumerate(headings) if heading and index not in used]
    return Table(rows, {name: unit for name, (_, unit) in found.items()}, others)


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        # A unit in brackets belongs to the heading before it.
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _header(
    lines: Sequence[str], columns: Sequence[Column]
) -> tuple[int, str | None, list[str], dict[str, tuple[int, str]]]:
    """The header's line, separator and headings, and each column's place and unit."""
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
        raise InputError(f"no line is a header that names the columns {listing(required)}")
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


def _refuse_thousands(rows: Sequence[Row], names: Sequence[str]) -> None:
    """Where other numbers have a decimal point, 1,234 is not 1.234."""
    numeric = [(row, name, row.text(name)) for row in rows for name in names]
    if any("." in text for _, _, text in numeric):
        for row, name, text in numeric:
            if "," in text:
                raise InputError(
                    f"line {row.line}: {name} is {text!r}, but the table also has decimal points; "
                    "use one decimal sign and no thousands separator"
                )
