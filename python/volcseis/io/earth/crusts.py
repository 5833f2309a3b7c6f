"""The layered models of Hypoinverse, HYPO71 and SEISAN."""

import re
from itertools import takewhile

import numpy as np

from volcseis._errors import InputError, warn
from volcseis.earth.model import VelocityModel
from volcseis.io.earth.station_cards import Deck, listed, uncommented
from volcseis.io.tables.fortran import field, leading_numbers, on_line

_TWO_FIELDS = re.compile(r"\s*[\d.]+[-+\d.\s,]*(?:\s[^-+.\d\s].*)?")
_FROM_HIGHEST = re.compile(r"RESET\s+TEST\s*\(\s*40\s*\)\s*=\s*([-+.\d]*)", re.IGNORECASE)


def read_crust(text: str, gradient: bool, extrapolate: bool) -> VelocityModel | None:
    """Read Hypoinverse's title and lines of speed and depth; None if the text is not that."""
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if lines and _speed_and_depth(lines[0][1]) is None:
        lines = lines[1:]
    top = _speed_and_depth(lines[0][1]) if lines else None
    if top is None or not top[1] <= 0 < top[0]:
        return None
    rows = []
    for number, line in lines:
        if (row := _speed_and_depth(line)) is None:
            raise InputError(f"line {number} is {line.strip()!r}, and not a speed and a depth")
        rows.append(row)
    vp, depths = np.array(rows).T
    model = VelocityModel(depths, vp, gradient=gradient, extrapolate=extrapolate)
    _warn_of_datum("Hypoinverse", model)
    return model


def _speed_and_depth(line: str) -> list[float] | None:
    if len(line) > 200 or not _TWO_FIELDS.fullmatch(line):
        return None
    try:
        row = leading_numbers(line, (5, 5), 2)
    except InputError:
        return None
    words = list(takewhile(lambda word: word[0] in "+-.0123456789", line.split()))
    return row if len(row) == 2 and len(words) <= 2 else None


def read_deck(deck: Deck) -> VelocityModel:
    """Read the layers that follow the stations, and Vp/Vs from the control line after them."""
    layers = list(takewhile(lambda pair: uncommented(pair[1]), deck.rest))
    if not layers:
        raise InputError("it lists stations, and no velocity model follows them")
    rows = []
    for number, line in layers:
        with on_line(number):
            row = leading_numbers(line.partition("!")[0], (7, 7, 7), 3)
            if not 2 <= len(row) <= 3:
                raise InputError(f"{line.strip()!r} is not a P speed, a depth and an S speed")
        rows.append([*row, 0.0][:3])
    vp, depths, vs = np.array(rows).T
    ratio = _vp_vs([pair for pair in deck.rest[len(layers) :] if uncommented(pair[1])])
    # SEISAN takes the S speeds only if the first layer has one.
    vs = np.where((vs > 0) & (vs[0] > 0), vs, vp / ratio)
    if deck.is_seisan and depths[0] and len(depths) > 1:
        warn(
            f"SEISAN uses only the layers' thicknesses, so the first depth of {depths[0]:g} km is "
            "taken as 0, and the others move with it"
        )
        depths = depths - depths[0]
    settings = [found[1] for line in deck.preamble if (found := _FROM_HIGHEST.search(line))]
    if settings and re.search("[1-9]", settings[-1]):
        # TEST(40) puts depth 0 at the highest station of the list.
        depths = depths - max(one.station.elevation_m for one in listed(deck)) / 1000
    model = VelocityModel(depths, vp, vs)
    if not deck.is_seisan:
        _warn_of_datum("HYPO71", model)
    return model


def _vp_vs(lines: list[tuple[int, str]]) -> float:
    if not lines:
        return float(np.sqrt(3))
    number, line = lines[0]
    with on_line(number):
        words = uncommented(line).split()
        is_spaced = len(words) > 3 and all(re.fullmatch(r"\d+\.?\d*", word) for word in words[:4])
        ratio = float(words[3]) if is_spaced and "." in words[3] else 0.0
        if not 1 < ratio < 4:
            ratio = field(line, 15, 20, 2)
        if not 1 < ratio < 4:
            raise InputError("the control line must give Vp/Vs in its columns 16 to 20")
    return ratio


def _warn_of_datum(program: str, model: VelocityModel) -> None:
    if len(model.depth_km) > 1 and model.depth_km[0] >= 0:
        warn(
            f"{program} counts a model's depths from the ground at the stations, and they are "
            "read as below sea level; subtract that height from each depth, or drape the model"
        )
