"""Amplitudes as the locators take them: from waveforms or a table, over their site factors."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from volcseis._checks import Floats, Ints, choice, number, positive
from volcseis._errors import InputError, ScarceDataError, listing, warn
from volcseis._times import SECOND, TimeLike, as_times, labels
from volcseis._windows.recording import Recording, Span
from volcseis._windows.schedule import FEWEST_SAMPLES, Batch, Schedule, round_rate, taking_part
from volcseis._windows.sensors import listed_stations
from volcseis.earth.model import Phase, VelocityModel
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.io.results.site_factors import SiteFactorsLike, read_site_factors
from volcseis.io.tables.measurements import StationValues, as_table, read_amplitudes
from volcseis.io.waveforms.prepared import automatic_removal
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing

# Above about 5 Hz scattering evens out the radiation pattern.
DEFAULT_BAND = (5.0, 10.0)
# Without a Q the attenuation is fitted, starting from that of this one.
USUAL_Q = 50.0
_SAMPLES_PER_PERIOD = 4


@dataclass(frozen=True)
class Decay:
    """Amplitude falls as exp(-scale x) / distance^spreading, where x is a time, t* or distance."""

    spreading: float
    phase: Phase
    frequency: float | None
    scale: float
    along: str
    """``time``, ``t_star`` or ``distance``."""
    known: bool
    """False if the attenuation is only a guess."""
    settings: Mapping[str, Any]

    def attenuation(self, model: VelocityModel, sources: Floats, stations: Floats) -> Floats:
        """(sources, stations) in nepers, for points in one frame."""
        offsets = sources[:, None] - stations
        if self.along == "distance":
            return np.asarray(self.scale * np.linalg.norm(offsets, axis=-1))
        across = np.hypot(offsets[..., 0], offsets[..., 1])
        rays = model.rays(across, sources[:, 2:], stations[:, 2], phase=self.phase)
        return self.scale * (rays.t_star_s if self.along == "t_star" else rays.time_s)


def checked_decay(
    model: VelocityModel,
    wave: str,
    phase: Phase | None,
    frequency: float | None,
    q: float | None,
    attenuation: float | None,
) -> Decay:
    spreading = 1.0 if choice("wave", wave, ("body", "surface")) == "body" else 0.5
    phase = phase or ("P" if model._one_speed else "S")
    choice("phase", phase, ("P", "S"))
    frequency = None if frequency is None else positive("frequency", frequency)
    settings = {
        "wave": wave,
        "phase": phase,
        "q": None,
        "attenuation": None,
        "frequency": frequency,
    }
    if attenuation is not None:
        if q is not None:
            raise InputError("give q or attenuation, not both")
        if not 0 <= number("attenuation", attenuation) <= 100:
            raise InputError(f"attenuation must be from 0 to 100 per km, not {attenuation:g}")
        settings["attenuation"] = float(attenuation)
        return Decay(spreading, phase, frequency, float(attenuation), "distance", True, settings)
    layered = q is None and (model.qp if phase == "P" else model.qs) is not None
    known = layered or q is not None
    if frequency is None and known:
        raise InputError("with a Q, a table of amplitudes needs its frequency or band")
    scale = math.pi * (frequency or sum(DEFAULT_BAND) / 2)
    if layered:
        return Decay(spreading, phase, frequency, scale, "t_star", True, settings)
    quality = USUAL_Q if q is None else q if q == math.inf else positive("q", q)
    settings["q"] = None if q is None else min(float(q), 1e30)
    return Decay(spreading, phase, frequency, scale / quality, "time", known, settings)


class Amplitudes:
    """The stations of a run, and their RMS amplitudes a batch of windows at a time.

    Attributes:
        names: Of the channels, or of the table's columns.
        factors: What each one's amplitudes are to be divided by.
        factor_error: The median error that the site factors state, or NaN.
        band: None for a table that was given none.
    """

    def __init__(
        self,
        source: Any,
        volcano: Volcano,
        span: Span,
        band: Sequence[float] | None,
        site_factors: SiteFactorsLike | None,
        remove: str | None,
        least: int,
    ) -> None:
        self._recording: Recording | None = None
        self._table: StationValues | None = None
        self.settings: dict[str, Any] = {}
        table = as_table(source)
        self.band: Band | None = None
        if band is not None or table is None:
            self.band = checked_band(DEFAULT_BAND if band is None else band)
        stations: dict[int, Station]
        if table is None:
            assert self.band
            self._recording = Recording(source, volcano, span, self.band, least)
            names = [sensor.id for sensor in self._recording.sensors]
            stations = dict(enumerate(self._recording.stations))
        else:
            if any(option is not None for option in vars(span).values()) or remove not in (
                "auto",
                None,
            ):
                raise InputError("window, step, start, end, channels and remove are for waveforms")
            self._table = read_amplitudes(table)
            names = list(self._table.names)
            stations = listed_stations(names, volcano.stations, self._table.span, least)

        given = None if site_factors is None else read_site_factors(site_factors)
        rows = {index: given._find(names[index]) for index in stations} if given is not None else {}
        if lacking := [names[index] for index, row in rows.items() if row is None]:
            note = f"no site factor for {listing(lacking)}"
            if len(stations) - len(lacking) < least:
                have = listing(row.station for row in given or ())
                raise ScarceDataError(
                    f"{note}, which leaves too few stations; the factors are for {have}"
                )
            warn(f"{note}; left out")
        kept = [index for index in stations if rows.get(index, True)]
        found = [row for row in rows.values() if row]
        self.names, self.stations = [names[i] for i in kept], tuple(stations[i] for i in kept)
        self.factors = np.array([row.site_factor for row in found] or [1.0] * len(kept), float)
        errors = [row.error for row in found if row.error > 0]
        self.factor_error = float(np.median(errors)) if errors else math.nan
        if self._table:
            self._table = replace(self._table, values=self._table.values[:, kept])
        if self._recording:
            self._recording.sensors = [self._recording.sensors[index] for index in kept]
            for_counts = any(row.applies_to == "counts" for row in found)
            if for_counts and remove not in ("auto", None):
                raise InputError("these site factors include the gains, so nothing must be removed")
            if remove == "auto":
                source, ids = self._recording.source, self.names
                remove = (
                    None
                    if for_counts
                    else automatic_removal(source, self._recording.extents, ids, volcano.stations)
                )
            checked_preprocessing(None, self.band, remove, None)
            assert self.band
            self._recipe = Preprocessing(
                round_rate(self.band[1], _SAMPLES_PER_PERIOD), self.band, remove
            )
        self.settings |= {
            "band": self.band and list(self.band),
            "remove": None if table is not None else remove,
        }

    @property
    def frequency(self) -> float | None:
        return self.band and sum(self.band) / 2

    @property
    def is_table(self) -> bool:
        return self._table is not None

    def rows(self, moveout: float = 0) -> StationValues:
        """The ids and times of the windows, which leave room for `moveout` seconds after them."""
        if self._table:
            return self._table
        assert self._recording
        self._windows: Schedule = self._recording.schedule(self._recipe.rate, moveout)
        self._trail = math.ceil(moveout * self._recipe.rate)
        self.settings |= self._recording.settings(self._windows)
        starts = [self._windows.start(index) for index in range(self._windows.count)]
        ends = [start + self._windows.length for start in starts]
        return StationValues(labels(starts), starts, ends, self.names, np.empty((0, 0)))

    def batches(self, threads: int) -> Iterator[Callable[[Floats | None], Floats]]:
        """After `rows`: functions that measure a batch, given each station's delay in seconds."""
        if self._table:
            values = self._table.values
            for first in range(0, len(values), 2000):
                yield lambda delays, first=first: values[first : first + 2000]  # type: ignore[misc]
        elif self._recording:
            length = round(self._windows.length * self._recipe.rate / SECOND)
            for batch in self._recording.batches(
                self._recipe, self._windows, threads, 0, self._trail
            ):
                yield _Meter(batch, length, self._recipe.rate, self._recording.least)

    def noise(self, span: Sequence[TimeLike] | None, threads: int) -> Floats:
        """Each station's RMS between two times; 0 without them."""
        if span is None or not self._recording:
            return np.zeros(len(self.names))
        times = [time.ns for time in as_times("noise_span", span)]
        rate = self._recipe.rate
        if len(times) != 2 or (times[1] - times[0]) * rate < FEWEST_SAMPLES * SECOND:
            raise InputError("noise_span must be the start and the end of a span of some periods")
        quiet = Schedule(times[0], 1, times[1] - times[0], 1)
        (batch,) = self._recording.batches(self._recipe, quiet, threads)
        levels = _Meter(batch, batch.data.shape[-1], rate, 1)(None)[0]
        if np.isnan(levels).any():
            raise InputError(
                "there is no data for the noise at "
                f"{listing(compress(self.names, np.isnan(levels)))}"
            )
        return np.asarray(levels)

    def after(self, time: int, delays: Floats, length: float, threads: int) -> Floats:
        """Each station's RMS for `length` seconds from its delay after a time."""
        assert self._recording
        rate, first = self._recipe.rate, float(delays.min())
        if length * rate < FEWEST_SAMPLES:
            raise InputError(f"a window of {length:g} s is too short for the band")
        window = Schedule(time + round(first * SECOND), 1, round(length * SECOND), 1)
        trail = math.ceil(np.ptp(delays) * rate)
        (batch,) = self._recording.batches(self._recipe, window, threads, 0, trail)
        return np.asarray(_Meter(batch, round(length * rate), rate, 1)(delays[None] - first)[0])

    def whole(self, threads: int) -> StationValues:
        """Every window, without shifts or site factors."""
        rows = self.rows()
        return replace(
            rows, names=self.names, values=np.vstack([one(None) for one in self.batches(threads)])
        )


def above(amplitudes: Floats, noise: Floats) -> Floats:
    """Without the noise's power; NaN where that is more than what remains."""
    share = (noise / amplitudes) ** 2
    return np.where(share < 0.5, amplitudes * np.sqrt(1 - share.clip(max=0.5)), np.nan)


class _Meter:
    def __init__(self, batch: Batch, length: int, rate: float, least: int) -> None:
        self._batch, self._length, self._rate, self._least = batch, length, rate, least

    def __call__(self, delays: Floats | None) -> Floats:
        data, valid = self._batch.data, self._batch.valid
        if delays is not None:
            spare = data.shape[-1] - self._length
            firsts: Ints = np.rint(np.nan_to_num(delays) * self._rate).clip(0, spare).astype(int)
            chosen = firsts[..., None] + np.arange(self._length)
            data = np.take_along_axis(data, chosen, axis=-1)
            valid = np.take_along_axis(valid, chosen, axis=-1)
        data, counts = data[..., : self._length], valid[..., : self._length].sum(axis=-1)
        peaks = np.abs(data).max(axis=-1)
        scaled = data / peaks.clip(1e-300)[..., None]
        rms = peaks * np.sqrt(np.einsum("wst,wst->ws", scaled, scaled) / counts.clip(1))
        return np.where(taking_part(counts / self._length, self._least) & (rms > 0), rms, np.nan)
