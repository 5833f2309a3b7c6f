"""Tremor episodes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from obspy import UTCDateTime

from volcseis._checks import Floats, PathLike
from volcseis._errors import InputError, listing
from volcseis.results import dispatch
from volcseis.results.table import FlatRow, ResultTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("harmonic", "chaotic", "rapid_fire")
_TRACK = ("seconds", "f0_hz", "doubled")
# A longer pause in the track ends a spell.
_PAUSE_S = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Episode(FlatRow):
    """One episode. What does not apply to its kind is NaN, 0 or empty.

    Attributes:
        start: Its onset.
        end: Its end.
        kind: ``harmonic``, ``chaotic`` or ``rapid_fire``.
        f0_hz: The median of the fundamental's track.
        n_overtones: The lines above the fundamental that stand out.
        gliding: ``up``, ``down``, or ``stable`` if the trend is within 10 %.
        id: Made from the start.
        duration_s: From start to end.
        status: ``ok``, or some of ``truncated`` (by a gap or the end of the data), ``gaps`` and
            ``steady`` (its lines keep time as a machine's do), joined by semicolons.
        n_stations: How many saw it.
        stations: Their names, separated by spaces.
        channel: Where it is clearest. The measurements are from there.
        snr: Its RMS over the background's, in its best octave.
        low_hz: The lower end of the band in which it stands out.
        high_hz: The upper end. Amplitudes are in that band.
        peak_hz: Where its spectrum is highest.
        unit: Of `peak` and `rms`: ``m/s``, or ``counts`` if no response was removed.
        peak: The largest amplitude.
        rms: The root mean square.
        energy: The mean square times the duration.
        reduced_displacement_cm2: For body waves. It needs a response and a source.
        f0_min_hz: The track's lowest value.
        f0_max_hz: Its highest.
        glide: Its trend from start to end as a share, without the shifts; 1.6 is 160 % up.
        n_shifts: Its jumps of over 15 %.
        doubled_share: The share of it that has lines at halves or thirds of the fundamental.
        q: The loudest line's frequency over its width at half power.
        harmonic_share: The share of the episode that has a track.
        pulse_share: The share that has evenly spaced pulses.
        pulse_depth: Their amplitude over that between them.
        pulse_concentration: The share of a cycle's energy in its loudest quarter.
        pulse_spacing_s: Between the pulses.
        n_pulses: How many stand out.
    """

    start: UTCDateTime
    end: UTCDateTime
    kind: str
    f0_hz: float = math.nan
    n_overtones: int = 0
    gliding: str = ""
    id: str
    duration_s: float
    status: str
    n_stations: int
    stations: str
    channel: str
    snr: float
    low_hz: float
    high_hz: float
    peak_hz: float
    unit: str
    peak: float
    rms: float
    energy: float
    reduced_displacement_cm2: float = math.nan
    f0_min_hz: float = math.nan
    f0_max_hz: float = math.nan
    glide: float = math.nan
    n_shifts: int = 0
    doubled_share: float = math.nan
    q: float = math.nan
    harmonic_share: float
    pulse_share: float
    pulse_depth: float
    pulse_concentration: float
    pulse_spacing_s: float = math.nan
    n_pulses: int = 0
    _track: Floats = field(default_factory=lambda: np.empty((0, 3)), repr=False)

    def _document(self) -> dict[str, Any]:
        points = [dict(zip(_TRACK, point, strict=True)) for point in self._track.tolist()]
        return self._row() | {"track": points}

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> Self:
        points = [[point[name] for name in _TRACK] for point in row.get("track", ())]
        return replace(super()._from_row(row), _track=np.array(points, float).reshape(-1, 3))


class Episodes(ResultTable[Episode]):
    """A sequence of `Episode`. It writes CSV, and JSON, which also holds the tracks."""

    _KIND = "episodes"
    _ROW = Episode
    _SUFFIXES = (".csv", ".json")
    _TIMES = ("start", "end")

    @property
    def tracks(self) -> pd.DataFrame:
        """The fundamental every 8 s where there is one: ``id,spell,time,f0_hz,doubled``."""
        points = np.vstack([np.empty((0, 3)), *(row._track for row in self)])
        counts = [len(row._track) for row in self]
        starts = np.repeat(np.array([row.start.ns for row in self], np.int64), counts)
        spells = [np.cumsum(np.diff(row._track[:, 0], prepend=-np.inf) > _PAUSE_S) for row in self]
        return pd.DataFrame(
            {
                "id": np.repeat(np.array([row.id for row in self], object), counts),
                "spell": np.concatenate([np.empty(0, int), *spells]),
                "time": pd.to_datetime(
                    starts + np.rint(1e9 * points[:, 0]).astype(np.int64), utc=True
                ),
                "f0_hz": points[:, 1],
                "doubled": points[:, 2] > 0,
            }
        )

    @property
    def spells(self) -> pd.DataFrame:
        """Each unbroken stretch of the tracks: ``id,spell,start,end,f0_hz``."""
        groups = self.tracks.groupby(["id", "spell"], sort=False)
        return groups.agg(
            start=("time", "min"), end=("time", "max"), f0_hz=("f0_hz", "median")
        ).reset_index()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the catalogue's counts, durations, energies and frequencies."""
        return dispatch.plot.plot_catalogue(self, path)

    def plot_spectrogram(
        self, waveforms: Any, path: PathLike | None = None, *, id: str | None = None
    ) -> "Figure":
        """Draw one episode with its tracks, by default the longest, from the same waveforms."""
        rows = [row for row in self if id in (None, row.id)]
        if not rows:
            known = listing(row.id for row in self)
            raise InputError(
                f"there is no episode {id}; there are {known}" if self else "there are no episodes"
            )
        row = max(rows, key=lambda row: row.duration_s)
        margin = max(60, row.duration_s / 10)
        record = dispatch.io.read_record(
            waveforms, channels=row.channel, start=row.start - margin, end=row.end + margin
        )
        return dispatch.plot.plot_spectrogram(row, record, path)
