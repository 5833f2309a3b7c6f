"""What a tremor locator finds in a batch of windows, and what the model's error adds to that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats, Ints, Mask

Columns = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class StationTimes:
    """When the signal reached each station. The residuals tell how wrong the model is.

    Attributes:
        seconds: (rows, stations), up to a constant. NaN for a station that takes no part.
        errors: Their standard errors from noise, in seconds.
        periods: For each row, the time in seconds after which its signal repeats, so that the
            times are known only up to whole periods. Otherwise infinity.
        decide: The rows whose sources are to go where these times put them, with the model's
            error in the weights. The others stay, and their errors reach that far.
    """

    seconds: Floats
    errors: Floats
    periods: Floats
    decide: Mask

    @classmethod
    def of(cls, seconds: Floats, errors: Floats, used: Mask, decide: bool = False) -> Self:
        """For a signal that does not repeat."""
        periods, rows = np.full(len(seconds), np.inf), np.full(len(seconds), decide)
        return cls(np.where(used, seconds, np.nan), errors, periods, rows)

    def of_rows(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, one.name)[rows] for one in fields(self)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fits:
    """The best source for each row. The driver turns them into locations with a status.

    Attributes:
        points: (rows, 3): km east, north and down. NaN where there is no answer.
        covariances: (rows, 3, 3), in km squared, without the model's error.
        fit: The method's own measure of the fit.
        p_values: The chance that noise alone would fit as well. Where it is above the method's
            `level`, the source could be anywhere, and the row is ``unconstrained``.
        used: (rows, stations): which took part.
        poor: Which rows the stations contradict. They become ``poor_fit``.
        times: If the method measures them.
        inconsistent: (rows, stations): which were left out because the others contradict them.
        windows: The window of each row, if a window can give several rows or none.
        columns: Further columns of the result.
        measured: (rows, stations) for the result's ``measurements``, the measurement itself first.
        extras: Whatever else the method needs in `field` or `finish`.
    """

    points: Floats
    covariances: Floats
    fit: Floats
    p_values: Floats
    used: Mask
    poor: Mask
    times: StationTimes | None = None
    inconsistent: Mask | None = None
    windows: Ints | None = None
    columns: Columns = field(default_factory=dict)
    measured: Columns = field(default_factory=dict)
    extras: Columns = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Response:
    """How what each station measures changes, for sources at some points.

    Attributes:
        times: (rows, stations): the travel times.
        gradients: (rows, stations, 3), for each km that the source moves.
        per_second: (rows, stations), for each second by which the model's travel time is wrong.
        fitted: (rows, stations), for one standard error of a further unknown; 0 if there is none.
        error: The standard error of one station's value, if the method knows it.
    """

    times: Floats
    gradients: Floats
    per_second: Floats
    fitted: Floats
    error: float | None = None


@dataclass(frozen=True, eq=False)
class Refit:
    """The sources that fit the times best, with the model's error in the weights.

    Attributes:
        points: (rows, 3). NaN for a row that has no times, or no source.
        scales: The factor on the travel times.
        shown: The share of the model's variance that the residuals bear out, and the weights hold.
    """

    points: Floats
    scales: Floats
    shown: Floats

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls(np.full((rows, 3), np.nan), np.ones(rows), np.ones(rows))


@dataclass(frozen=True, eq=False, kw_only=True)
class Allowance:
    """Some fits' errors, with the model's.

    Attributes:
        refit: Where the times put each source.
        moved: Which rows go there.
        covariances: (rows, 3, 3): the whole error.
        shared: The part of it that is the model's. No further window or method reduces that.
        sizes: Of the model's error.
        skipped: Which rows the model's error could have moved by a period.
    """

    refit: Refit
    moved: Mask
    covariances: Floats
    shared: Floats
    sizes: Floats
    skipped: Mask


def joined(parts: Sequence[Any]) -> Any:
    """Several batches of any of these, or of their fields, as one."""
    first = parts[0]
    if isinstance(first, Mapping):
        return {name: joined([part[name] for part in parts]) for name in first}
    if is_dataclass(first) and not isinstance(first, type):
        names = (one.name for one in fields(first))
        return replace(first, **{n: joined([getattr(part, n) for part in parts]) for n in names})
    return None if first is None else np.concatenate(parts)
