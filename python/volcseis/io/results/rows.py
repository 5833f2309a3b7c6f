"""Result tables as CSV and JSON, with the version of their format."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from volcseis._errors import InputError
from volcseis._version import __version__

VERSION_COLUMN = "format_version"

# A spreadsheet takes a cell that starts with one of these as a formula. An apostrophe before it
# keeps it text; so that this can be undone, a leading apostrophe gets one too.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_NAMES = ("id", "event", "station", "template")


def json_value(value: Any) -> Any:
    """A value as JSON holds it: times as ISO 8601, and null for NaN."""
    if isinstance(value, UTCDateTime):
        return str(value)
    if isinstance(value, datetime):
        return None if value != value else value.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, list):
        return [{name: json_value(cell) for name, cell in row.items()} for row in value]
    return value


def write_csv(
    file: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]], version: int
) -> None:
    with file.open("w", encoding="utf-8", newline="") as handle:
        writer = csv.writer(handle)
        writer.writerow([*columns, VERSION_COLUMN])
        for row in rows:
            writer.writerow([*(_cell(row.get(column)) for column in columns), version])


def _cell(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else json_value(value)


def separator_of(text: str, leading: Sequence[str]) -> str | None:
    """That of a table whose header has these columns, however it was saved again since."""
    line = text[:10_000].splitlines()[0].replace('"', "") if text.strip() else ""
    return next((mark for mark in ",;\t" if set(leading) <= set(line.split(mark))), None)


def read_csv(text: str, separator: str, version: int) -> list[dict[str, Any]]:
    def value(name: str, cell: str) -> str:
        is_number = separator != "," and name not in _NAMES and _DECIMAL_COMMA.fullmatch(cell)
        return cell.replace(",", ".") if is_number else cell.removeprefix("'")

    rows = []
    try:
        for row in csv.DictReader(io.StringIO(text, newline=""), delimiter=separator):
            check_version(row.pop(VERSION_COLUMN, None), version)
            # The index that pandas adds has no name.
            rows.append({name: value(name, str(cell)) for name, cell in row.items() if name != ""})
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}") from None
    return rows


def write_json(
    file: Path,
    kind: str,
    rows: Iterable[Mapping[str, Any]],
    settings: Mapping[str, Any],
    version: int,
) -> None:
    document = {
        "format": f"volcseis-{kind}",
        VERSION_COLUMN: version,
        "volcseis_version": __version__,
        "settings": dict(settings),
        kind: [{name: json_value(value) for name, value in row.items()} for row in rows],
    }
    file.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_json(text: str, kind: str, version: int) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The rows and the settings."""
    try:
        document = json.loads(text)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get(kind), list):
        raise InputError(f"it holds no {kind} written by volcseis")
    check_version(document.get(VERSION_COLUMN), version)
    return document[kind], document.get("settings", {})


def check_version(found: Any, version: int) -> None:
    if not str(found).isdecimal():
        raise InputError(f"it has no {VERSION_COLUMN}: it is cut short, or not from volcseis")
    if int(found) > version:
        raise InputError(
            f"it has format version {found}, and volcseis {__version__} reads up to {version}; "
            "upgrade volcseis"
        )
