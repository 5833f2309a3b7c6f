"""Picks from a table, or from any of the formats of catalogues."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from obspy import Catalog
from obspy.core.event import Event

from volcseis._checks import PathLike, one_or_many
from volcseis._errors import InputError
from volcseis._files import as_path, expanded, read_text, reading
from volcseis._times import NO_TIME
from volcseis.io.catalogs import hypodd, hypodd_tables, nonlinloc
from volcseis.io.catalogs.from_obspy import catalog_picks, file_picks
from volcseis.io.catalogs.pick_tables import table_picks
from volcseis.io.results import rows
from volcseis.io.results.files import parsed_table
from volcseis.io.tables.header import NoHeaderError
from volcseis.results.arrivals import Arrivals
from volcseis.results.locations import Locations
from volcseis.results.picks import EVENT, PICK, Picks

PicksLike: TypeAlias = (
    Picks | Locations | Catalog | Event | pd.DataFrame | PathLike | Iterable[PathLike]
)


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
    events = list(source) if isinstance(source, list | tuple) else [source]
    if events and all(isinstance(one, Event) for one in events):
        source = Catalog(events)
    if isinstance(source, Catalog):
        parts = [catalog_picks(source)]
    elif isinstance(source, Locations):
        parts = [_from_locations(source)]
    elif isinstance(source, pd.DataFrame):
        parts = [table_picks(source, "1")]
    else:
        names = one_or_many(source, bytes)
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
            return table_picks(arrivals.to_dataframe(), file.stem) if arrivals else _no_picks()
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
            return table_picks(text, file.stem)
        except NoHeaderError as error:
            formats = "it is no catalogue that ObsPy reads, nor a hypoDD or NonLinLoc phase file"
            return file_picks(file, InputError(f"{formats}, and {error}"))
        except InputError:
            with suppress(InputError):
                return file_picks(file, None)
            raise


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
