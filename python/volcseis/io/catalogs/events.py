"""Origins alone: from a table of hypocentres, or from anything that has picks."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from volcseis._checks import Records
from volcseis._errors import InputError
from volcseis.io.catalogs import hypodd_tables
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.tables.columns import (
    DATE,
    EVENT_NAMES,
    KILOMETRES,
    LATITUDE,
    LONGITUDE,
    Column,
    in_utc,
)
from volcseis.io.tables.measurements import as_table
from volcseis.io.tables.reader import read_table, table_text
from volcseis.results.locations import Locations
from volcseis.results.picks import EVENT

_HYPODD_SUFFIXES = (".dat", ".sel", ".loc", ".reloc", ".txt")
_COLUMNS = (
    Column("time", in_utc("time", "origintime", "origin", "datetime")),
    Column("id", EVENT_NAMES, required=False, holds_ids=True),
    DATE,
    replace(LATITUDE, required=False),
    replace(LONGITUDE, required=False),
    Column("depth", ("dep",), KILOMETRES, required=False),
    Column("magnitude", ("mag",), required=False, fallbacks=("ml",)),
)


def read_events(source: Any, *, named: bool = False) -> Records:
    """Read origins as rows of EVENT. A table without ids is numbered, or refused if `named`."""
    if isinstance(source, Locations):
        return source._origins()
    one = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if isinstance(one, str | os.PathLike) and Path(one).suffix.lower() in _HYPODD_SUFFIXES:
        with table_text(one, "events") as text:
            if not text.strip() and Path(one).suffix.lower() in (".loc", ".reloc"):
                return np.empty(0, EVENT)
            if hypodd_tables.is_origins(text):
                return hypodd_tables.read_origins(text)
    table = as_table(source)
    if table is not None:
        with table_text(table, "events") as text:
            if not text.lstrip().startswith("#") or "time" in text[:2000].lower():
                found = read_table(text, _COLUMNS)
                if named and "id" not in found.cells:
                    raise InputError("there is no column id or event to find the events' times by")
                events = np.zeros(len(found.lines), EVENT)
                events["id"] = found.cells.get("id") or [str(n + 1) for n in range(len(events))]
                events["time"], events["depth_km"] = found.times("time"), found.numbers("depth")
                for name in ("latitude", "longitude", "magnitude"):
                    events[name] = found.numbers(name)
                return events
    return read_picks(source)._events
