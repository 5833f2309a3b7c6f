"""A recipe for preparing waveforms, which gives the same samples for any span that is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from volcseis._checks import choice, positive
from volcseis._errors import InputError
from volcseis.signal import filters, response
from volcseis.signal.record import Record


@dataclass(frozen=True)
class Preprocessing:
    """The steps in order: resampling, removing the instrument, band-pass, and envelope."""

    rate: float
    band: filters.Band | None
    remove: str | None = None
    motion: str = "velocity"
    smoothing: float | None = None
    """If set, the result is the envelope, smoothed over this many seconds."""
    envelope_rate: float | None = None

    @property
    def final_rate(self) -> float:
        return self.envelope_rate or self.rate

    def options(self) -> dict[str, Any]:
        return {"rate": self.rate, "band": self.band, "remove": self.remove, "motion": self.motion}

    def reach(self) -> float:
        """Seconds to read beyond each end of a span, so that no filter's edge shows in it."""
        if self.band is None:
            return 0.0
        seconds = filters.bandpass_reach(self.band, self.rate)
        if self.remove == "response":
            seconds += response.response_reach(self.band, self.rate)
        if self.smoothing is not None:
            seconds += filters.hilbert_reach(self.band[0]) + self.smoothing + 30 / self.final_rate
        return seconds

    def apply(self, record: Record, stations: Any, known: dict[Any, Any] | None = None) -> Record:
        """Process a record. `known` caches the responses' filters from one call to the next."""
        if self.band is not None:
            # This may be a slow part of a fast channel, so it is not refused.
            record = record._fast_enough(filters.checked_band(self.band, record.rate)[1])
        if self.remove is not None:
            band = self.band if self.remove == "response" else None
            record = record._corrected(stations, band, self.motion, known)
        if self.band is not None:
            record = record._bandpassed(self.band)
        if self.smoothing is not None:
            record = record.envelope(smoothing=self.smoothing)
        return record if self.final_rate == record.rate else record.resample(self.final_rate)


def checked_preprocessing(
    rate: float | None, band: Sequence[float] | None, remove: str | None, motion: str | None
) -> Preprocessing:
    """A recipe from a user's options. Without a rate, it serves only to check them."""
    speed = math.inf if rate is None else positive("rate", rate)
    corners = None if band is None else filters.checked_band(band, speed)
    if remove is not None:
        choice("remove", remove, ("sensitivity", "response"))
    if remove == "response" and not (corners and corners[0]):
        raise InputError("removing a response needs a band that starts above 0 Hz")
    kind = choice("motion", motion or "velocity", response.MOTIONS)
    if kind != "velocity" and remove != "response":
        raise InputError(f"motion {kind} needs the response removed; set remove to response")
    return Preprocessing(speed, corners, remove, kind)
