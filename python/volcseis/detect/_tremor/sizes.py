"""One channel's samples in an episode, and their size in physical units."""

import math
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._checks import Floats, Mask, choice
from volcseis._errors import InputError, keeping_warnings, warn
from volcseis._times import SECOND, first_sample
from volcseis.detect._tremor.description import within
from volcseis.earth.frame import checked_place, geodesics
from volcseis.earth.stations import Stations
from volcseis.io.waveforms.prepared import Preparer, automatic_removal
from volcseis.io.waveforms.source import Waveforms
from volcseis.signal.filters import Band
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.response import inventory_of
from volcseis.source import reduced_displacement

SAMPLES_PER_PERIOD = 2.5


class Sizing:
    """The options that put an amplitude into physical units, checked."""

    def __init__(self, stations: Any, source: Any, remove: str | None) -> None:
        if remove is not None:
            choice("remove", remove, ("auto", "sensitivity", "response"))
        self.stations, self.remove = None if stations is None else Stations(stations), remove
        self.place = None if source is None else checked_place("source", source)
        if self.stations is None and (source is not None or remove not in ("auto", None)):
            raise InputError("source and remove need the stations")
        if remove not in ("auto", None):
            inventory_of(self.stations)


class Reader:
    def __init__(
        self, data: Waveforms, groups: Any, band: Band, sizing: Sizing, threads: int
    ) -> None:
        self._data, self._groups, self.band, self._threads = data, groups, band, threads
        self._stations, self._remove, self.place = sizing.stations, sizing.remove, sizing.place
        self.rate = float(math.ceil(SAMPLES_PER_PERIOD * band[1]))

    def read(
        self, name: str, span: tuple[int, int], remove: str | None = None
    ) -> tuple[Floats, Mask, str]:
        recipe = Preprocessing(self.rate, self.band, remove)
        (record,) = Preparer(recipe, self._stations, self._threads).records(
            self._data, [name], [span]
        )
        part = slice(*(first_sample(time, self.rate) - record._first for time in span))
        return record.data[0, part], record.valid[0, part], record.units[0]

    def sizes(
        self, name: str, span: tuple[int, int], loud: Band, raw: tuple[Floats, Mask, str]
    ) -> dict[str, Any]:
        ways = [] if self._remove in (None, "auto") else [self._remove]
        if self._remove == "auto" and self._stations:
            in_counts = automatic_removal(self._data, self._groups[name], [name], self._stations)
            ways = ["response", "sensitivity"] if in_counts else []
        readings = (self.read(name, span, way) for way in ways)
        with keeping_warnings() as said:
            found = next((one for one in readings if one[1].any()), None)
        # A way that fails is no matter if the next one serves.
        for message in said if found is None or not np.array_equal(found[1], raw[1]) else ():
            warn(message)
        data, valid, unit = found or raw
        clear = within(data, self.rate, loud)[valid]
        peak = float(np.abs(clear).max())
        rms = peak * float(np.sqrt(np.mean((clear / peak) ** 2))) if peak else 0.0
        columns = {"unit": unit, "peak": peak, "rms": rms}
        columns["energy"] = rms * rms * (span[1] - span[0]) / SECOND
        if self.place is not None and self._stations:
            entries = self._stations.find(
                name, start=UTCDateTime(ns=span[0]), end=UTCDateTime(ns=span[1])
            )
            if unit != "m/s" or not entries:
                warn(
                    f"{name} has no {'position' if unit == 'm/s' else 'response'}, so no reduced "
                    "displacement"
                )
            else:
                ends = np.array([*self.place[:2], entries[0].latitude, entries[0].longitude])
                km = math.hypot(geodesics(*ends)[1], self.place[2] - entries[0].depth_km)
                swing = float(np.ptp(within(data, self.rate, loud, integrated=True)[valid]))
                columns["reduced_displacement_cm2"] = reduced_displacement(swing, max(km, 1e-6))
        return columns
