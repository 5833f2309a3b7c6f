"""TauP's models of nodes: .tvel, and named discontinuities."""

import re
from dataclasses import replace

import numpy as np

from volcseis._errors import InputError, warn
from volcseis.earth.frame import DEEPEST_KM
from volcseis.earth.model import VelocityModel
from volcseis.io.earth.layers import COLUMNS, model_of
from volcseis.io.known_formats import NAMED_DISCONTINUITY
from volcseis.io.tables import cells
from volcseis.io.tables.reader import read_table

_NAMES = ("depth_km", "vp", "vs", "density", "qp", "qs")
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
    table = table.where(kept.tolist())
    if "qp" in names and not (table.numbers("qp").all() and table.numbers("qs").all()):
        table = replace(table, cells={name: table.cells[name] for name in ("depth", "vp", "vs")})
    return model_of(table, True, extrapolate)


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
