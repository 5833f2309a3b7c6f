"""The stations that a run uses, with their waveforms or with a table of measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis._errors import InputError
from volcseis._times import SECOND, first_sample, sample_time
from volcseis._windows.request import Request
from volcseis._windows.schedule import Cut, Schedule, schedule
from volcseis._windows.sensors import Sensor, choose_sensors, epoch_span, listed_stations
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.io.tables.measurements import StationValues
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import as_waveforms
from volcseis.signal.filters import Band
from volcseis.signal.record import Record

# Waveforms are read and filtered in blocks of about this many samples, so that memory stays flat.
_BLOCK_SAMPLES = 2**14


@dataclass(frozen=True, eq=False)
class Batch:
    """Some consecutive windows of prepared waveforms.

    Attributes:
        indices: Which windows of the run they are.
        data: (windows, stations, samples), with 0 where there is no data.
        valid: Which of those samples are data.
    """

    indices: range
    data: Floats
    valid: Mask


class Recording:
    """One channel for each station, which is read a batch of windows at a time."""

    def __init__(self, request: Request, band: Band, least: int) -> None:
        """`band` is what the channels must be able to record, and `least` the fewest stations."""
        self._request, self.least = request, least
        asked, stations = request.windowing, request.volcano.stations
        self.source = as_waveforms(request.waveforms)
        self.extents, start, end = self.source.select(asked.channels, asked.start, asked.end)
        self._span = start, end
        self.sensors: list[Sensor] = choose_sensors(
            self.extents, stations, band, least, verticals=asked.channels is None
        )
        _keep_inside_model(self, request.volcano, least)

    @property
    def names(self) -> list[str]:
        return [sensor.id for sensor in self.sensors]

    @property
    def stations(self) -> tuple[Station, ...]:
        return tuple(sensor.station for sensor in self.sensors)

    def keep(self, indices: Sequence[int]) -> None:
        self.sensors = [self.sensors[index] for index in indices]

    def schedule(self, rate: float, moveout_s: float = 0) -> Schedule:
        """The windows that leave `moveout_s` seconds of data after them."""
        starts = sorted(sensor.start for sensor in self.sensors)
        ends = sorted(sensor.end for sensor in self.sensors)
        available = starts[self.least - 1], ends[-self.least]
        if available[1] <= available[0]:
            raise InputError(f"there is no time at which {self.least} stations all have data")
        return schedule(self._request.windowing, self._span, available, moveout_s, rate)

    def settings(self, windows: Schedule) -> dict[str, Any]:
        return {
            "window": windows.length / SECOND,
            "step": windows.step / SECOND,
            "channels": ",".join(dict.fromkeys(self.names)),
        }

    def batches(self, windows: Schedule, cut: Cut) -> Iterator[Batch]:
        samples = cut.samples(windows.length)
        size = cut.batch_size(windows.length, len(self.sensors))
        rate = cut.recipe.final_rate
        blocks = _blocks(windows.count, windows.step * cut.recipe.rate / SECOND, size, samples)

        def first_of(index: int) -> int:
            return first_sample(windows.start(index), rate) - cut.lead

        spans = (
            (sample_time(first_of(own[0]), rate), sample_time(first_of(own[-1]) + samples, rate))
            for own in blocks
        )
        ids = sorted(set(self.names))
        preparer = Preparer(cut.recipe, self._request.volcano.stations, self._request.core_threads)
        for indices, record in zip(blocks, preparer.records(self.source, ids, spans), strict=True):
            data, valid = self._rows_of(record, ids)
            firsts = [first_of(index) - record._first for index in indices]
            for at in range(0, len(indices), size):
                cuts = [slice(first, first + samples) for first in firsts[at : at + size]]
                yield Batch(
                    indices[at : at + size],
                    np.stack([data[:, own] for own in cuts]),
                    np.stack([valid[:, own] for own in cuts]),
                )

    def _rows_of(self, record: Record, ids: Sequence[str]) -> tuple[Floats, Mask]:
        """A row for each sensor. A station that moved has data in one row at a time."""
        rows = [ids.index(name) for name in self.names]
        data, valid = record.data[rows], record.valid[rows]
        for row, sensor in enumerate(self.sensors):
            if sensor.epochs:
                times = record.start.ns + np.arange(valid.shape[1]) * (SECOND / record.rate)
                epochs = map(epoch_span, sensor.epochs)
                valid[row] &= np.any([(a <= times) & (times < b) for a, b in epochs], axis=0)
        if not valid.all():
            data[~valid] = 0
        return data, valid


def _blocks(count: int, stride: float, size: int, samples: int) -> list[range]:
    """The windows that are read together: whole batches, unless the windows lie far apart."""
    if stride * size <= 8 * max(_BLOCK_SAMPLES, samples):
        block = size * max(1, int(_BLOCK_SAMPLES / (stride * size)))
    else:
        block = max(1, int(8 * _BLOCK_SAMPLES / stride))
    return [range(at, min(count, at + block)) for at in range(0, count, block)]


@dataclass(eq=False)
class Tabulated:
    """A table that was measured elsewhere. Each of its rows stands for a window."""

    table: StationValues
    stations: tuple[Station, ...]

    @classmethod
    def placed(cls, table: StationValues, volcano: Volcano, least: int) -> Self:
        """With only those columns whose stations have coordinates, inside the velocity model."""
        found = listed_stations(table.names, volcano.stations, table.span, least)
        data = cls(_columns(table, list(found)), tuple(found.values()))
        _keep_inside_model(data, volcano, least)
        return data

    @property
    def names(self) -> list[str]:
        return list(self.table.names)

    def keep(self, indices: Sequence[int]) -> None:
        self.table = _columns(self.table, list(indices))
        self.stations = tuple(self.stations[index] for index in indices)


def _keep_inside_model(data: Recording | Tabulated, volcano: Volcano, least: int) -> None:
    """Stations outside a three-dimensional model are left out, unless too few would remain."""
    if (~volcano._outside(data.stations)).sum() < least:
        volcano._require_inside(data.stations)
    data.keep(volcano._inside(data.stations))


def _columns(table: StationValues, indices: list[int]) -> StationValues:
    names = [table.names[index] for index in indices]
    return replace(table, names=names, values=table.values[:, indices])
