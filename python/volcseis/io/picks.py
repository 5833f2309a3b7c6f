"""Picks from a table, or from any catalogue that ObsPy reads."""

from dataclasses import dataclass, field
from typing import Any

import obspy
import pandas as pd
from obspy import UTCDateTime

from volcseis._errors import InputError
from volcseis._files import read_text, reading
from volcseis._times import as_time
from volcseis.io.table import Column, read_table

_COLUMNS = (
    Column("event", ("eventid", "id")),
    Column("station", ("sta", "code")),
    Column("phase", ("phasehint", "type")),
    Column("time", ("picktime", "arrivaltime")),
)


@dataclass(frozen=True)
class Pick:
    station: str
    phase: str
    """In capitals, such as P, PG or S."""
    time: UTCDateTime


@dataclass(frozen=True)
class PickedEvent:
    id: str
    origin: UTCDateTime | None = None
    picks: list[Pick] = field(default_factory=list)


def read_picked_events(source: Any) -> list[PickedEvent]:
    """From a Catalog, an Event, a data frame, or a file of either kind."""
    if isinstance(source, obspy.core.event.Event):
        source = obspy.Catalog([source])
    if isinstance(source, obspy.Catalog):
        return [_from_event(event) for event in source]
    if isinstance(source, pd.DataFrame):
        return _from_table(source)
    with reading(source) as file:
        try:
            with file.open("rb") as handle:
                return [_from_event(event) for event in obspy.read_events(handle)]
        except (
            Exception
        ):  # ObsPy raises bare Exceptions, among others; the table's error is clearer
            return _from_table(read_text(file))


def _from_event(event: Any) -> PickedEvent:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    phases = {arrival.pick_id: arrival.phase for arrival in (origin.arrivals if origin else ())}
    picks = [
        Pick(
            f"{pick.waveform_id.network_code or ''}.{pick.waveform_id.station_code}",
            (pick.phase_hint or phases.get(pick.resource_id) or "").upper(),
            pick.time,
        )
        for pick in event.picks
        if pick.waveform_id and pick.time is not None and pick.evaluation_status != "rejected"
    ]
    name = str(event.resource_id).rsplit("/", 1)[-1].rsplit("=", 1)[-1]
    return PickedEvent(name, origin.time if origin else None, picks)


def _from_table(source: str | pd.DataFrame) -> list[PickedEvent]:
    events: dict[str, PickedEvent] = {}
    for row in read_table(source, _COLUMNS).rows:
        with row.blamed():
            if not row.text("event"):
                raise InputError("event is empty")
            time = as_time("time", row.text("time"))
        event = events.setdefault(row.text("event"), PickedEvent(row.text("event")))
        event.picks.append(Pick(row.text("station"), row.text("phase").upper(), time))
    return list(events.values())
