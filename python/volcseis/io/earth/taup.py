"""TauP's models of nodes: .tvel, and named discontinuities."""

import re
from dataclasses import replace

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import InputError, warn
from volcseis.earth.frame import DEEPEST_KM
from volcseis.earth.model import FASTEST_KM_S, VelocityModel
from volcseis.io.earth.layers import COLUMNS, model_of
from volcseis.io.known_formats import NAMED_DISCONTINUITY
from volcseis.io.tables import cells
from volcseis.io.tables.reader import read_table
from volcseis.io.tables.values import TextTable

_NAMES = ("depth_km", "vp", "vs", "density", "qp", "qs")
# Longer steps than this are taken for metres in a model whose unit is in doubt.
_LONGEST_STEP_KM = 400
# A speed under the second figure is not found below the first, in km.
_TOO_SLOW = ((50, 5), (_LONGEST_STEP_KM, 7))
_COMMENT = re.compile(r"(#|//).*")


def is_nd(text: str, suffix: str) -> bool:
    """Whether the text has rows with no header, and is parted by a name such as ``mantle``."""
    rows = filter(None, (_COMMENT.sub("", line).split() for line in text.splitlines()))
    first = next((row for row in rows if len(row) > 1 or "," in row[0]), [])
    return _is_row(first) and bool(
        suffix == ".nd" or re.search(NAMED_DISCONTINUITY, text.replace("\r", "\n"), re.MULTILINE)
    )


def read_nodes(text: str, extrapolate: bool, *, is_tvel: bool) -> VelocityModel:
    """Read the nodes down to the deepest source. A row may be repeated."""
    rows = _rows(text, is_tvel)
    # The density and Q may be left off the end of any row.
    width = min((len(row) for row in rows if _is_row(row)), default=3)
    names = _NAMES if width >= len(_NAMES) and not is_tvel else _NAMES[:3]
    lines = [" ".join(row[: len(names)]) for row in rows]
    table = read_table("\n".join(lines), COLUMNS, ",".join(names))
    values = np.column_stack([table.numbers(name) for name in ("depth", "vp", "vs")])
    kept = np.diff(values, axis=0, prepend=np.nan).any(axis=1) & (values[:, 0] <= DEEPEST_KM)
    if not kept.any():
        raise InputError(f"it has no depth above {DEEPEST_KM:g} km; give depths, and not radii")
    if (fluid := kept & (values[:, 2] == 0)).any():
        raise InputError(
            f"line {table.lines[int(fluid.argmax())]} has an S speed of 0; remove the water, since "
            "the speeds of the first row of rock go on upwards"
        )
    table, values = table.where(kept.tolist()), values[kept]
    depth, vp = values[:, 0], values[:, 1]
    table.refuse(vp > FASTEST_KM_S, "vp", ", which is faster than any rock; give km/s")
    too_slow = np.any([(depth >= km) & (vp < speed) for km, speed in _TOO_SLOW], axis=0)
    table.refuse(too_slow, "depth", ", which at that speed looks like metres; give km")
    table = _in_short_steps(table, values)
    if "qp" in names and not (table.numbers("qp").all() and table.numbers("qs").all()):
        table = replace(table, cells={name: table.cells[name] for name in ("depth", "vp", "vs")})
    return model_of(table, True, extrapolate)


def _in_short_steps(table: TextTable, values: Floats) -> TextTable:
    """The same model, with nodes added on the straight line between two that are far apart."""
    counts = np.ceil(np.diff(values[:, 0], append=0) / _LONGEST_STEP_KM).clip(1, 3).astype(int)
    counts[-1] = 1
    if counts.max() == 1:
        return table
    rows = np.repeat(np.arange(len(values)), counts).tolist()
    places = np.concatenate([row + np.arange(count) / count for row, count in enumerate(counts)])
    texts = {name: [own[row] for row in rows] for name, own in table.cells.items()}
    for name, column in zip(("depth", "vp", "vs"), values.T, strict=True):
        texts[name] = [f"{one:.6f}" for one in np.interp(places, range(len(values)), column)]
    return replace(table, lines=[table.lines[row] for row in rows], cells=texts)


def _rows(text: str, is_tvel: bool) -> list[list[str]]:
    """Each line's words; none for a title of a .tvel, or for a name between the rows of an .nd."""
    signs = str.maketrans(",;|", "   " if re.search(r"\d\.\d", text) else ".  ")
    rows = [_COMMENT.sub("", line).translate(signs).split() for line in text.splitlines()]
    if not is_tvel:
        return [[] if len(row) < 2 or row[0][0].isalpha() else row for row in rows]
    if len(rows) > 1 and all(map(_is_row, rows[:2])):
        warn("the .tvel's first two lines are numbers and not titles, so they are read as rows")
    return [row if index > 1 or _is_row(row) else [] for index, row in enumerate(rows)]


def _is_row(words: list[str]) -> bool:
    """Whether a line is mostly numbers. A damaged row is still a row, and is refused as one."""
    count = sum(bool(cells.NUMBER.fullmatch(word)) for word in words)
    return len(words) >= 3 and 2 * count > len(words) and not words[0][0].isalpha()
