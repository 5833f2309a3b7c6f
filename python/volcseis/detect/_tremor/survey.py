"""The channels and the band that are searched in some data, and each channel's activity."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from volcseis._channels import is_vertical
from volcseis._checks import Floats, require_memory
from volcseis._errors import listing, warn
from volcseis._spans import Span
from volcseis._times import DAY
from volcseis.detect._tremor.activity import activity
from volcseis.detect._tremor.criteria import EpisodeCriteria, tremor_band
from volcseis.detect._tremor.episodes import EpisodeSearch
from volcseis.detect._tremor.powers import HOP, MINUTE, PowerRequest, octaves
from volcseis.detect._tremor.reader import SAMPLES_PER_PERIOD, EpisodeReader
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel, span_of
from volcseis.signal.filters import Band

_DEFAULT_BAND = (0.2, 20.0)


class Survey:
    """What will be searched in some data.

    Attributes:
        band: The band that was asked for, or else the default for these channels' rates.
        names: The channels that are sampled fast enough for it.
        span: From the earliest of their samples to the latest.
    """

    def __init__(
        self, criteria: EpisodeCriteria, data: Waveforms, extents: Sequence[Extent], threads: int
    ) -> None:
        self.criteria, groups = criteria, by_channel(extents)
        chosen = [name for name in groups if criteria.channels or is_vertical(name)] or groups
        self._rates = rates = {n: min(extent.rate for extent in groups[n]) for n in sorted(chosen)}
        self.band = tremor_band(criteria.band or _default_band(rates), max(rates.values()))
        if slow := [name for name, rate in rates.items() if rate <= 2 * self.band[1]]:
            warn(f"left out {listing(slow)}, sampled too slowly for {self.band[1]:g} Hz")
        self.names = [name for name in rates if name not in slow]
        self.span = span_of([extent for name in self.names for extent in groups[name]])
        self._reader = EpisodeReader(data, groups, self.band, criteria, threads)

    @property
    def band_may_change(self) -> bool:
        """Whether the band could be another one if some of the channels had no data."""
        fast = _DEFAULT_BAND[1] * SAMPLES_PER_PERIOD
        limits = {min(rate, fast) for rate in self._rates.values()}
        return self.criteria.band is None and len(limits) > 1

    def search(self, span: Span, measure: Callable[[PowerRequest], Floats]) -> EpisodeSearch:
        """Find each channel's activity in a span, as if there were no data outside it.

        `measure` answers each request, so that the caller can count progress or keep the answers.
        """
        frames = range(span[0] // HOP + 1, max(span[0] // HOP + 2, span[1] // HOP))
        require_memory(
            4 * len(frames) * len(octaves(self.band)) * (len(self.names) + 12),
            f"a span of {(span[1] - span[0]) / DAY:,.0f} days",
            "give a start and an end",
        )
        data, threads = self._reader.data, self._reader.threads
        # A minute of gap at each end makes the ends of the data behave as any other gap does.
        padded = range(frames.start - MINUTE, frames.stop + MINUTE)
        activities = {}
        originals: dict[int, str] = {}
        for name in self.names:
            powers = measure(
                PowerRequest(data, name, self._rates[name], frames, self.band, threads)
            )
            # A copy of a channel would pass for a second station that shakes.
            original = originals.setdefault(hash(powers.tobytes()), name)
            if original != name and np.isfinite(powers).any():
                warn(f"{name} is a copy of {original}, and left out")
                continue
            powers = np.pad(powers, ((MINUTE, MINUTE), (0, 0)), constant_values=np.nan)
            activities[name] = activity(powers, padded.start, self.criteria)
        return EpisodeSearch(activities, padded, self._reader)


def _default_band(rates: Mapping[str, float]) -> Band:
    """As wide as the usual rate allows. A few slow channels are left out, and do not narrow it."""
    usual = float(np.median([rate for rate in rates.values() if rate >= 5] or [5]))
    fast = min((rate for rate in rates.values() if rate >= min(usual, 40)), default=usual)
    return _DEFAULT_BAND[0], min(_DEFAULT_BAND[1], fast / SAMPLES_PER_PERIOD)
