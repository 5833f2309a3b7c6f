"""Absolute time, kept in whole nanoseconds since 1970 so that nothing is lost to rounding."""

import math
from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError

TimeLike: TypeAlias = UTCDateTime | datetime | np.datetime64 | str | float
SECOND = 10**9


def as_time(name: str, value: TimeLike) -> UTCDateTime:
    """A time from ISO 8601 text, a datetime (UTC if naive), or seconds since 1970."""
    given: Any = value
    try:
        if isinstance(value, np.datetime64):
            given = str(value)
        if value is None or value != value:
            raise ValueError
        return UTCDateTime(given)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be a time such as 2018-04-28T13:07:00, not {value!r}"
        ) from None


def as_times(name: str, values: Any) -> list[UTCDateTime]:
    """From one time or several."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [as_time(name, value) for value in (values if several else [values])]


def label(time: UTCDateTime) -> str:
    """A name made of a time, to the millisecond."""
    return str(time.strftime("%Y%m%dT%H%M%S.%f")[:-3])


def exact_rate(rate: float) -> Fraction:
    """The fraction that a rate stands for: 1/10 for 0.1, whose float is a little more."""
    return Fraction(rate).limit_denominator(10**7)


def sample_position(ns: int, rate: float) -> Fraction:
    """Samples since 1970, on the grid of this rate."""
    return Fraction(ns, SECOND) * exact_rate(rate)


def first_sample(ns: int, rate: float) -> int:
    """The first sample of the grid at or after a time, forgiving the rounding of that time."""
    return math.ceil(sample_position(ns, rate) - Fraction(1, 10_000))


def sample_time(index: int, rate: float) -> int:
    return round(index * SECOND / exact_rate(rate))
