"""What all results share: rows, the settings behind them, data frames and files."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, Protocol, Self, TypeVar, overload

import pandas as pd
from obspy import UTCDateTime

from volcseis._checks import PathLike
from volcseis._times import as_time
from volcseis.results import dispatch


class ResultRow(Protocol):
    def _row(self) -> dict[str, Any]: ...
    def _document(self) -> dict[str, Any]: ...


R = TypeVar("R", bound=ResultRow)


def parsed(name: str, value: Any, kind: Any) -> Any:
    """A value from a file as a `kind`: str, int, float or a time. Empty is "", NaN or None."""
    if kind is str:
        return "" if value is None else str(value)
    if value is None or (isinstance(value, str) and not value):
        return math.nan if kind is float else None
    return kind(value) if kind in (int, float) else as_time(name, value)


@dataclass(frozen=True, eq=False)
class FlatRow:
    """A row whose columns are its public fields."""

    @classmethod
    @cache
    def _types(cls) -> dict[str, Any]:
        return {part.name: part.type for part in fields(cls) if not part.name.startswith("_")}

    @classmethod
    def _type_of(cls, column: str) -> Any:
        return cls._types().get(column)

    def _row(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._types()}

    def _document(self) -> dict[str, Any]:
        return self._row()

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> Self:
        return cls(**{name: parsed(name, row[name], kind) for name, kind in cls._types().items()})


class ResultTable(Sequence[R]):
    """A sequence of results.

    Attributes:
        settings: What the method ran with, defaults resolved, as JSON can hold it.
    """

    _KIND: ClassVar[str]
    _ROW: ClassVar[Any]
    _VERSION: ClassVar[int] = 1
    _SUFFIXES: ClassVar[tuple[str, ...]] = (".csv", ".json", ".xml")
    _TIMES: ClassVar[tuple[str, ...]] = ("time",)

    def __init__(self, rows: Iterable[R], *, settings: Mapping[str, Any] | None = None) -> None:
        self._rows: Sequence[R] = tuple(rows)
        self.settings: Mapping[str, Any] = dict(settings or {})

    @overload
    def __getitem__(self, index: int) -> R: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> R | Self:
        return self._with(self._rows[index]) if isinstance(index, slice) else self._rows[index]

    def __iter__(self) -> Iterator[R]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} rows>"

    def to_dataframe(self) -> pd.DataFrame:
        """The rows, with the columns of the CSV file and times in UTC."""
        rows = [row._row() for row in self]
        frame = pd.DataFrame(rows, columns=self._columns())
        for name in set(self._TIMES) & set(frame.columns):
            times: list[UTCDateTime | None] = [row.get(name) for row in rows]
            stamps = [None if time is None else time.datetime for time in times]
            frame[name] = pd.to_datetime(pd.Series(stamps, dtype=object), utc=True)
        return frame

    def write(self, path: PathLike) -> None:
        """Write the format that the extension names, whole or not at all."""
        dispatch.io.write_table(self, path)

    def _columns(self) -> list[str]:
        return list(self._ROW._types())

    def _with(self, rows: Iterable[R]) -> Self:
        """Other rows from the same run."""
        result = copy(self)
        result._rows = tuple(rows)
        return result
