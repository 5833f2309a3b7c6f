"""Numbers in fixed columns, as Fortran reads them."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

from volcseis._errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)", re.ASCII)
# Digits that end before the next field does, or that push a field such as 0.2 along.
_RUNNING_ON = re.compile(r"\d+(?![\d.])|\d+?(?=\d\.\d)", re.ASCII)


def field(line: str, start: int, stop: int, decimals: int = 0, *, blank: float = 0) -> float:
    """The number anywhere in some columns, counted from 0.

    Without a point, its last `decimals` digits are the fraction.
    """
    if not (text := line[start:stop].strip()):
        return float(blank)
    if not _NUMBER.fullmatch(text):
        raise InputError(f"columns {start + 1} to {stop} hold {text!r}, which is not a number")
    return float(text) / (1 if "." in text else 10**decimals)


def optional(line: str, start: int, stop: int, decimals: int = 0) -> float:
    """The same for a value that can be done without: NaN if the columns hold no number."""
    is_number = _NUMBER.fullmatch(line[start:stop].strip())
    return field(line, start, stop, decimals) if is_number else math.nan


def is_overflow(text: str) -> bool:
    """Whether a field has the stars that Fortran writes for a number that does not fit."""
    return set(text.strip()) == {"*"}


def overrun(line: str, stop: int) -> int:
    """By how many columns a whole number runs past the end of its field.

    Where Fortran would write stars, other languages and people write all the digits.
    """
    more = _RUNNING_ON.match(line, stop) if line[stop - 1 : stop].isdecimal() else None
    return len(more[0]) if more else 0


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
