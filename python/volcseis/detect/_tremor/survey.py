"""The settings of a search for tremor, and their meaning for one span of data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volcseis._channels import is_vertical
from volcseis._checks import Floats, positive, require_memory, whole
from volcseis._errors import InputError, listing, warn
from volcseis._spans import Span
from volcseis._times import SECOND
from volcseis.detect._tremor.activity import HOP_S, MINUTE, activity, band_powers, octaves, reach
from volcseis.detect._tremor.episodes import HOP, SHORTEST_S, Search
from volcseis.detect._tremor.sizes import SAMPLES_PER_PERIOD, Reader, Sizing
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.signal.filters import Band, checked_band

USUAL_BAND = (0.2, 20.0)


class TremorRule:
    """The options of `tremor`, checked. `shortest`, `pause` and `reach` are counts of frames."""

    def __init__(
        self,
        *,
        band: Sequence[float] | None,
        threshold: float,
        min_duration: float,
        merge: float,
        background: float,
        min_stations: int,
        stations: Any,
        source: Sequence[float] | None,
        remove: str | None,
        channels: str | None,
    ) -> None:
        self.threshold = positive("threshold", threshold)
        self.min_duration = positive("min_duration", min_duration)
        self.background = positive("background", background)
        if not self.threshold > 1:
            raise InputError(
                f"threshold is a ratio of amplitudes, and must be over 1, not {threshold:g}"
            )
        if self.min_duration < SHORTEST_S:
            raise InputError(f"min_duration must be {SHORTEST_S} s or more, not {min_duration:g}")
        if not 2 * self.min_duration <= self.background <= 1e8:
            raise InputError(
                f"background is in seconds, and must be over twice min_duration, not {background:g}"
            )
        self.merge = 0.0 if merge == 0 else positive("merge", merge)
        self.shortest, self.pause = math.ceil(min_duration / HOP_S), int(self.merge / HOP_S)
        self.reach = reach(self.background)
        self.min_stations = whole("min_stations", min_stations, 1)
        self.band = None if band is None else _checked(band, math.inf)
        self.sizing, self.channels = Sizing(stations, source, remove), channels


@dataclass(frozen=True, eq=False)
class Levels:
    """A request for one channel's power in each frame and octave."""

    data: Waveforms
    name: str
    rate: float
    frames: range
    band: Band
    threads: int

    def measure(self) -> Floats:
        bands = octaves(self.band)
        return band_powers(self.data, self.name, self.rate, self.frames, bands, self.threads)


class Survey:
    """The channels and the band that a rule takes from some data."""

    def __init__(self, rule: TremorRule, data: Waveforms, extents: Sequence[Extent]) -> None:
        self._rule, self._data, self.groups = rule, data, by_channel(extents)
        names = [name for name in self.groups if rule.channels or is_vertical(name)]
        self.rates = {
            name: min(extent.rate for extent in self.groups[name])
            for name in sorted(names or self.groups)
        }
        self.band = _checked(rule.band or _usual_band(self.rates), max(self.rates.values()))
        if slow := [name for name, rate in self.rates.items() if rate <= 2 * self.band[1]]:
            warn(f"left out {listing(slow)}, sampled too slowly for {self.band[1]:g} Hz")
        self.names = [name for name in self.rates if name not in slow]

    def search(
        self, span: Span, threads: int, measure: Callable[[Levels], Floats] = Levels.measure
    ) -> Search:
        """Beyond the span there is taken to be a gap."""
        rule, bands = self._rule, octaves(self.band)
        frames = range(span[0] // HOP + 1, max(span[0] // HOP + 2, span[1] // HOP))
        require_memory(
            4 * len(frames) * len(bands) * (len(self.names) + 12),
            f"a span of {(span[1] - span[0]) / SECOND / 86400:,.0f} days",
            "give a start and an end",
        )
        found = {}
        firsts: dict[int, str] = {}
        for name in self.names:
            powers = measure(Levels(self._data, name, self.rates[name], frames, self.band, threads))
            # A copy would pass for a second station that shakes.
            first = firsts.setdefault(hash(powers.tobytes()), name)
            if first != name and np.isfinite(powers).any():
                warn(f"{name} is a copy of {first}, and left out")
                continue
            found[name] = activity(
                np.pad(powers, ((MINUTE, MINUTE), (0, 0)), constant_values=np.nan),
                frames[0] - MINUTE,
                rule.threshold,
                rule.background,
                rule.shortest,
                rule.pause,
            )
        return Search(
            found,
            range(frames.start - MINUTE, frames.stop + MINUTE),
            bands,
            Reader(self._data, self.groups, self.band, rule.sizing, threads),
            rule.threshold,
            rule.min_stations,
            rule.shortest,
            rule.pause,
            threads,
        )


def _usual_band(rates: Mapping[str, float]) -> Band:
    usual = float(np.median([rate for rate in rates.values() if rate >= 5] or [5]))
    fast = min((rate for rate in rates.values() if rate >= min(usual, 40)), default=usual)
    return USUAL_BAND[0], min(USUAL_BAND[1], fast / SAMPLES_PER_PERIOD)


def _checked(band: Sequence[float], rate: float) -> Band:
    corners = checked_band(band, rate)
    if corners[0] < 0.1 or corners[1] - corners[0] < 0.5:
        raise InputError("the band must start at 0.1 Hz or above, and be 0.5 Hz wide or more")
    return corners
