"""Numbers in fixed columns, as Fortran reads them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

from volcseis._errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)", re.ASCII)


def field(line: str, start: int, stop: int, decimals: int = 0) -> float:
    """The number in some columns, counted from 0. Blanks are 0.

    Without a point, its last `decimals` digits are the fraction.
    """
    text = line[start:stop].strip()
    if text and not _NUMBER.fullmatch(text):
        raise InputError(f"columns {start + 1} to {stop} hold {text!r}, which is not a number")
    return float(text or 0) / (1 if "." in text else 10**decimals)


def leading_numbers(line: str, widths: Sequence[int], decimals: int) -> list[float]:
    """The numbers in the first fields of a line, which may have been typed out of their columns.

    Numbers with a point and spaces between them mean the same anywhere. Fields that touch, or
    have no point and end where they should, are read by their columns.
    """
    stops = list(accumulate(widths))
    words = []
    for word in re.finditer(r"[^\s,]+", line):
        if word.start() >= stops[-1] or word[0][0] not in "+-.0123456789":
            break
        words.append(word)
    if all(_NUMBER.fullmatch(w[0]) and ("." in w[0] or w.end() not in stops) for w in words):
        return [float(word[0]) for word in words]
    pairs = zip([0, *stops], stops, strict=False)
    return [field(line, start, stop, decimals) for start, stop in pairs if line[start:stop].strip()]


@contextmanager
def on_line(number: int) -> Iterator[None]:
    """Put the line's number before any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"line {number}: {error}") from None
