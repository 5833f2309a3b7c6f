"""Picks from a table with a line for each, and the checks for the usual mistakes in one."""

import numpy as np
import pandas as pd

from volcseis._checks import Floats, Records
from volcseis._errors import InputError, counted, warn
from volcseis._times import SECOND
from volcseis.io.tables.columns import DATE, EVENT_NAMES, SECONDS, STATION_NAMES, Column, in_utc
from volcseis.io.tables.reader import read_table
from volcseis.io.tables.values import TextTable
from volcseis.results.picks import PICK, Picks, events_without_origins

_ERRORS = (
    *("error", "err", "unc", "std", "sigma"),
    *("pickuncertainty", "pickerror", "timeerror", "timeuncertainty"),
)
_TIME = Column(
    "time",
    in_utc("time", "picktime", "timepick", "arrivaltime", "phasetime", "peaktime", "datetime"),
)
_COLUMNS = (
    Column("event", EVENT_NAMES, required=False, fallbacks=("orid", "id"), holds_ids=True),
    Column("station", (*STATION_NAMES, "seedid", "traceid")),
    Column("phase", ("phasehint", "phasetype"), fallbacks=("type",)),
    _TIME,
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


def table_picks(source: str | pd.DataFrame, name: str) -> Picks:
    """Read a table's picks. Without a column of events, they are one event called `name`."""
    table = read_table(source, _COLUMNS)
    if rivals := [heading for heading in table.others if _TIME.unit_of(heading) is not None]:
        raise InputError(
            f"the columns time and {rivals[0]} could each be the pick's time; keep one"
        )
    if "event" in table.cells:
        table = _associated(table)
    table.refuse_empty("station")
    codes, ids = pd.factorize(
        np.array(table.cells.get("event") or [name] * len(table.lines), object)
    )
    picked = [text.lower() not in _NOT_PICKED for text in table.texts("time")]
    table = table.where(picked)

    picks = np.zeros(len(table.lines), PICK)
    picks["event"] = codes[picked]
    sites = zip(table.texts("network"), table.texts("station"), strict=True)
    picks["station"] = [f"{net}.{code}" if net and "." not in code else code for net, code in sites]
    picks["phase"] = table.texts("phase")
    picks["time"] = table.times("time", exact=True)
    _check_times(picks)
    stated = table.numbers("uncertainty")
    picks["uncertainty_s"] = np.where(stated > 0, stated, np.nan)
    picks["weight"] = _weights(table)
    if "event" not in table.cells:
        _check_one_event(picks)
    return Picks(events_without_origins(ids), picks)


def _associated(table: TextTable) -> TextTable:
    """The table without the picks of event -1, which associators give to those of no event."""
    table.refuse_empty("event")
    kept = [name != "-1" for name in table.cells["event"]]
    if not all(kept):
        warn(f"left out {counted(kept.count(False), 'pick')} of event -1, as not associated")
    return table.where(kept)


def _check_times(picks: Records) -> None:
    if len(picks) > 3 and not np.any(picks["time"] % (60 * SECOND)):
        raise InputError("every pick is on a whole minute; a spreadsheet may have cut the seconds")
    repeated = (np.diff(picks["time"]) == 0)[np.diff(picks["event"]) == 0]
    if len(repeated) > 3 and repeated.all():
        warn("all of each event's picks have one time; is the column time the origin's?")


def _weights(table: TextTable) -> Floats:
    weights = np.nan_to_num(np.abs(table.numbers("weight")), nan=1)
    table.refuse(
        weights > 1,
        "weight",
        "; weights run from 0 (unused) to 1 (full), so Hypo71's codes 0 to 4 are 1, 0.75, 0.5, "
        "0.25 and 0",
    )
    if np.sum(weights == 0) >= max(4, len(weights) / 3):
        warn(
            "a third or more of the picks have weight 0, so are not used; in Hypo71's codes 0 "
            "is best"
        )
    if "evaluation_status" in table.cells:
        weights[[text.lower() == "rejected" for text in table.cells["evaluation_status"]]] = 0
    return weights


def _check_one_event(picks: Records) -> None:
    if len(picks) and np.ptp(picks["time"]) > _LONGEST_EVENT_S * SECOND:
        raise InputError("there is no column for event, and the picks are not of one event")
    if pd.DataFrame(picks[["station", "phase"]]).duplicated().sum() > len(picks) / 3:
        raise InputError(
            "there is no column for event, and most stations are picked again and again"
        )
