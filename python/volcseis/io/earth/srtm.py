"""SRTM's .hgt tiles, plain, zipped or gzipped."""

import gzip
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from volcseis._errors import InputError, counted, warn
from volcseis.io.earth.heights import Heights, check_size

_CORNER = re.compile(r"([NS])(\d\d)([EW])(\d{3})", re.IGNORECASE)
_NAME = re.compile(r"\.hgt(\.gz)?$", re.IGNORECASE)
_VOID = -32768
# A tile at one second of arc. Nothing larger is unpacked.
_MOST_BYTES = 2 * 3601**2

# By the latitude and longitude of its south-west corner, a tile with north in its first row.
Tiles = dict[tuple[int, int], NDArray[np.int16]]


def is_tile(file: Path) -> bool:
    """The format has no header, so only its name tells it."""
    return bool(_NAME.search(file.name)) or file.suffix.lower() == ".zip"


def read_tiles(file: Path) -> Tiles:
    try:
        return {_corner(name, file.name): _tile(raw) for name, raw in _members(file)}
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"the archive cannot be unpacked ({error})") from None
    except UnicodeError:
        raise InputError("the archive cannot be unpacked (a name in it is damaged)") from None


def _members(file: Path) -> Iterator[tuple[str, bytes]]:
    if file.suffix.lower() != ".zip":
        with gzip.open(file) if file.suffix.lower() == ".gz" else file.open("rb") as handle:
            yield file.name, handle.read(_MOST_BYTES + 1)
        return
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".hgt")]
        names = [name for name in names if not name.rpartition("/")[2].startswith(".")]
        if not names:
            raise InputError("the archive has no .hgt tile; unpack it, and give the grid itself")
        check_size(len(names), archive.getinfo(names[0]).file_size // 2)
        for name in names:
            with archive.open(name) as member:
                yield name.rpartition("/")[2], member.read(_MOST_BYTES + 1)


def _corner(*names: str) -> tuple[int, int]:
    if not (parts := next(filter(None, map(_CORNER.search, names)), None)):
        raise InputError("an .hgt tile's name must give its south-west corner, as N19W156.hgt does")
    north, east = (1 if letter.upper() in "NE" else -1 for letter in (parts[1], parts[3]))
    return north * int(parts[2]), east * int(parts[4])


def _tile(raw: bytes) -> NDArray[np.int16]:
    side = math.isqrt(len(raw) // 2)
    # North of 50 degrees, some tiles at one second of arc have every other column.
    shape = (3601, 1801) if len(raw) == 2 * 3601 * 1801 else (side, side)
    if side < 2 or 2 * shape[0] * shape[1] != len(raw):
        raise InputError(
            f"an .hgt tile has 1,201 or 3,601 rows and columns of two bytes, and this one's "
            f"{len(raw):,} bytes make no square; it may be cut short"
        )
    return np.frombuffer(raw, ">i2").reshape(shape)


def joined(tiles: Tiles) -> Heights:
    """One grid. Neighbouring tiles share their edge, and SRTM has no tiles of open sea."""
    if len(shapes := {tile.shape for tile in tiles.values()}) > 1:
        raise InputError("the tiles differ in resolution; give those of one")
    rows, columns = (size - 1 for size in shapes.pop())
    latitudes = [north for north, _ in tiles]
    longitudes = _on_one_side([east for _, east in tiles])
    top, west = max(latitudes) + 1, min(longitudes)
    high, wide = top - min(latitudes), max(longitudes) + 1 - west
    check_size(high * rows + 1, wide * columns + 1)
    if absent := high * wide - len(tiles):
        warn(f"the elevation grid lacks {counted(absent, 'tile')}, taken as sea level")
    values = np.zeros((high * rows + 1, wide * columns + 1), np.float32)
    for north, east, tile in zip(latitudes, longitudes, tiles.values(), strict=True):
        row, column = (top - 1 - north) * rows, (east - west) * columns
        values[row : row + rows + 1, column : column + columns + 1] = tile
    values[values == _VOID] = np.nan
    x, y = west + np.arange(values.shape[1]) / columns, top - np.arange(len(values)) / rows
    return Heights(x, y, values, "EPSG:4326")


def _on_one_side(longitudes: Sequence[int]) -> list[int]:
    """From 0 to 360, if the tiles straddle the antimeridian."""
    wraps = max(longitudes) - min(longitudes) > 180
    return [east % 360 if wraps else east for east in longitudes]
