"""Picks from a table, or from any of the formats of catalogues."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from obspy import Catalog
from obspy.core.event import Event

from volcseis._checks import PathLike
from volcseis._errors import InputError, counted, warn
from volcseis._files import as_path, expanded, read_text, reading
from volcseis._times import NO_TIME, SECOND
from volcseis.io.catalogs import hypodd, hypodd_tables, nonlinloc
from volcseis.io.catalogs.from_obspy import catalog_picks, file_picks
from volcseis.io.results import rows
from volcseis.io.results.files import parsed_table
from volcseis.io.tables.columns import DATE, EVENT_NAMES, SECONDS, STATION_NAMES, Column, in_utc
from volcseis.io.tables.header import NoHeaderError
from volcseis.io.tables.reader import read_table
from volcseis.results.arrivals import Arrivals
from volcseis.results.locations import Locations
from volcseis.results.picks import EVENT, PICK, Picks

PicksLike: TypeAlias = (
    Picks | Locations | Catalog | Event | pd.DataFrame | PathLike | Iterable[PathLike]
)

_ERRORS = (
    "error",
    "err",
    "unc",
    "std",
    "pickuncertainty",
    "pickerror",
    "timeerror",
    "timeuncertainty",
    "sigma",
)
_COLUMNS = (
    Column("event", EVENT_NAMES, required=False, fallbacks=("orid", "id"), holds_ids=True),
    Column("station", (*STATION_NAMES, "seedid", "traceid")),
    Column("phase", ("phasehint", "phasetype"), fallbacks=("type",)),
    Column(
        "time",
        in_utc("time", "picktime", "timepick", "arrivaltime", "phasetime", "peaktime", "datetime"),
    ),
    DATE,
    Column("network", ("net", "networkcode"), required=False),
    Column(
        "uncertainty",
        _ERRORS,
        SECONDS,
        required=False,
        hint="^(pick|phase|arrival)?(time)?(unc|err|sigma|std)",
    ),
    Column("weight", required=False),
    Column("evaluation_status", required=False),
)
_NOT_PICKED = ("", "-1", "-1.0", "nan", "nat", "na", "n/a")
_LONGEST_EVENT_S = 600


def read_picks(source: PicksLike) -> Picks:
    """Read the picks of some events, with the hypocentres that come with them.

    Event ids are text, so ``007`` is not ``7``. Only ``1.0`` is taken as ``1``, since pandas and
    spreadsheets turn one into the other. A line that starts with ``#`` and a space is a comment.

    Args:
        source: A table or data frame with ``event,station,phase,time`` and optionally
            ``uncertainty_s`` and ``weight``; a hypoDD phase file; NonLinLoc observations; QuakeML,
            Nordic or any other catalogue that ObsPy reads; a Catalog; or Locations. Several
            files, a folder or a wildcard are read in turn.

    Returns:
        The picks, grouped by event.

    Raises:
        InputError: If the format is unknown, a column is missing, or a value is ambiguous or cannot
            be read. The message names the line and the value.

    Example:
        >>> import volcseis as vs
        >>> picks = vs.read_picks("picks.csv")
        >>> picks.events[:3]
        ('1', '2', '3')
    """
    if isinstance(source, Picks):
        return source
    if isinstance(source, Event):
        source = Catalog([source])
    elif (
        isinstance(source, list | tuple)
        and source
        and all(isinstance(one, Event) for one in source)
    ):
        source = Catalog(list(source))
    if isinstance(source, Catalog):
        parts = [catalog_picks(source)]
    elif isinstance(source, Locations):
        parts = [_from_locations(source)]
    elif isinstance(source, pd.DataFrame):
        parts = [_from_table(source, "1")]
    else:
        one = isinstance(source, str | bytes | os.PathLike) or not isinstance(source, Iterable)
        names: Iterable[Any] = [source] if one else source  # type: ignore[assignment]
        files = dict.fromkeys(file for name in names for file in expanded(as_path(name)))
        parts = [_from_file(file) for file in files]
        if not parts:
            raise InputError("there are no files of picks")
    return Picks._joined(parts)


def _no_picks() -> Picks:
    return Picks(np.empty(0, EVENT), np.empty(0, PICK))


def _from_file(path: Path) -> Picks:
    with reading(path, "picks") as file:
        text = read_text(file)
        if rows.is_json(text, Locations._KIND):
            return _from_locations(parsed_table(Locations, file, text))
        if rows.is_json(text, Arrivals._KIND):
            arrivals = parsed_table(Arrivals, file, text)
            return _from_table(arrivals.to_dataframe(), file.stem) if arrivals else _no_picks()
        if not text.strip():
            # A phase file has no header, so one without events is empty.
            if file.suffix.lower() == ".pha":
                return _no_picks()
            raise InputError("it is empty")
        if hypodd.is_phase_text(text):
            return hypodd.read_phases(text)
        if hypodd_tables.is_origins(text):
            raise InputError("it holds hypoDD's origins, and no picks")
        if nonlinloc.is_observations(text):
            return nonlinloc.read_observations(text)
        if text.lstrip().startswith("<"):
            return file_picks(file, None)
        try:
            return _from_table(text, file.stem)
        except NoHeaderError as error:
            formats = "it is no catalogue that ObsPy reads, nor a hypoDD or NonLinLoc phase file"
            return file_picks(file, InputError(f"{formats}, and {error}"))
        except InputError:
            with suppress(InputError):
                return file_picks(file, None)
            raise


def _from_table(source: str | pd.DataFrame, name: str) -> Picks:
    """Without a column of events, the table is one event called `name`."""
    table = read_table(source, _COLUMNS)
    if rivals := [name for name in table.others if _COLUMNS[3].unit_of(name) is not None]:
        raise InputError(
            f"the columns time and {rivals[0]} could each be the pick's time; keep one"
        )
    if "event" in table.cells:
        table.refuse([not text for text in table.texts("event")], "event", "")
        # Associators give this id to the picks that belong to no event.
        loose = [name == "-1" for name in table.cells["event"]]
        if any(loose):
            warn(f"left out {counted(sum(loose), 'pick')} of event -1, as not associated")
            table = table.where([not one for one in loose])
    table.refuse([not text for text in table.texts("station")], "station", "")
    codes, ids = pd.factorize(
        np.array(table.cells.get("event") or [name] * len(table.lines), object)
    )
    picked = [text.lower() not in _NOT_PICKED for text in table.texts("time")]
    table = table if all(picked) else table.where(picked)

    picks = np.zeros(len(table.lines), PICK)
    picks["event"] = codes[picked]
    sites = zip(table.texts("network"), table.texts("station"), strict=True)
    picks["station"] = [f"{net}.{code}" if net and "." not in code else code for net, code in sites]
    picks["phase"] = table.texts("phase")
    picks["time"] = table.times("time", exact=True)
    if len(picks) > 3 and not np.any(picks["time"] % (60 * SECOND)):
        raise InputError("every pick is on a whole minute; a spreadsheet may have cut the seconds")
    stated, weights = table.numbers("uncertainty"), np.abs(table.numbers("weight"))
    picks["uncertainty_s"] = np.where(stated > 0, stated, np.nan)
    table.refuse(
        weights > 1,
        "weight",
        "; weights run from 0 (unused) to 1 (full), so Hypo71's codes 0 to 4 are 1, 0.75, 0.5, "
        "0.25 and 0",
    )
    picks["weight"] = np.nan_to_num(weights, nan=1)
    if "evaluation_status" in table.cells:
        picks["weight"][
            [text.lower() == "rejected" for text in table.cells["evaluation_status"]]
        ] = 0
    again = (np.diff(picks["time"]) == 0)[np.diff(picks["event"]) == 0]
    if len(again) > 3 and again.all():
        warn("all of each event's picks have one time; is the column time the origin's?")
    if np.sum(weights == 0) >= max(4, len(weights) / 3):
        warn(
            "a third or more of the picks have weight 0, so are not used; in Hypo71's codes 0 "
            "is best"
        )
    if "event" not in table.cells and len(picks) and np.ptp(picks["time"]) > _LONGEST_EVENT_S * 1e9:
        raise InputError("there is no column for event, and the picks are not of one event")
    if (
        "event" not in table.cells
        and pd.DataFrame(picks[["station", "phase"]]).duplicated().sum() > len(picks) / 3
    ):
        raise InputError(
            "there is no column for event, and most stations are picked again and again"
        )
    return Picks(np.array([(name, NO_TIME, *[math.nan] * 4) for name in ids], EVENT), picks)


def _from_locations(locations: Locations) -> Picks:
    events = locations._origins()
    events["time"][["failed" in at.flags for at in locations]] = NO_TIME
    arrivals = locations.arrivals._records
    picks = np.zeros(len(arrivals), PICK)
    picks["event"] = np.arange(len(events)).repeat([len(at.arrivals) for at in locations])
    picks["station"] = np.where(arrivals["channel"] == "", arrivals["station"], arrivals["channel"])
    for name in ("phase", "time", "uncertainty_s", "weight"):
        picks[name] = arrivals[name]
    return Picks(events, picks)
