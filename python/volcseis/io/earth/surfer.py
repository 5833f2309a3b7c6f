"""Surfer's grids: ASCII, and the binary ones of versions 6 and 7. Their first row is the south."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from volcseis._checks import number
from volcseis._errors import InputError
from volcseis.io.earth.heights import Heights, check_size

BINARY_TAGS = (b"DSBB", b"DSRB")

# A blank node has 1.70141e38, which programs round in different ways.
_BLANK = 1.7e38
_HEADER_6 = struct.Struct("<4s2h6d")
_SECTION = struct.Struct("<4sI")
_HEADER_7 = struct.Struct("<2i8d")
_CUT = "the Surfer grid is cut short"


def read_ascii(text: str) -> Heights:
    words = text.split()
    if len(words) < 9:
        raise InputError(_CUT)
    columns, rows, *limits = (number("each value of its header", word) for word in words[1:7])
    try:
        values = np.array(words[9:], np.float64)
    except ValueError as error:
        raise InputError(f"the grid holds something that is not a number: {error}") from None
    return _grid(int(rows), int(columns), limits, values)


def read_binary(file: Path) -> Heights:
    check_size(1, file.stat().st_size // 4)
    raw = file.read_bytes()
    try:
        if raw.startswith(b"DSRB"):
            return _version_7(raw)
        _, columns, rows, *limits = _HEADER_6.unpack_from(raw)
    except struct.error:
        raise InputError(_CUT) from None
    return _grid(rows, columns, limits[:4], _values(raw, _HEADER_6.size, "<f4", rows * columns))


def _version_7(raw: bytes) -> Heights:
    """The file is a row of tagged sections, and the data that follow GRID are the nodes."""
    at, header = 0, None
    while True:
        tag, size = _SECTION.unpack_from(raw, at)
        at += _SECTION.size
        if tag == b"GRID":
            header = _HEADER_7.unpack_from(raw, at)
        elif tag == b"DATA" and header:
            break
        elif not tag.isalpha():
            raise InputError("the Surfer grid is damaged")
        at += size
    rows, columns, west, south, dx, dy, _, _, rotation, blank = header
    if rotation:
        raise InputError("the Surfer grid is turned; it must have north up")
    values = _values(raw, at, "<f8", rows * columns)
    values[values == blank] = np.nan
    limits = west, west + dx * (columns - 1), south, south + dy * (rows - 1)
    return _grid(rows, columns, limits, values)


def _values(raw: bytes, start: int, kind: str, most: int) -> Any:
    count = max(0, min(most, (len(raw) - start) // np.dtype(kind).itemsize))
    return np.frombuffer(raw, kind, count, start).copy()


def _grid(rows: int, columns: int, limits: Sequence[float], values: Any) -> Heights:
    if min(rows, columns) < 1 or values.size != rows * columns:
        raise InputError(
            f"the header promises {rows} x {columns} values, and the file has {values.size}"
        )
    if not all(abs(limit) < 1e9 for limit in limits):
        raise InputError("the Surfer grid's header is damaged")
    values[values >= _BLANK] = np.nan
    x, y = np.linspace(limits[0], limits[1], columns), np.linspace(limits[2], limits[3], rows)
    return Heights(x, y, values.reshape(rows, columns))
