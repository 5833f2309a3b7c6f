"""A recipe for preparing waveforms, which gives the same samples for any span that is read."""

from dataclasses import dataclass
from typing import Any

from volcseis.signal import filters, response
from volcseis.signal.record import Record

CORRECTIONS = ("sensitivity", "response")


@dataclass(frozen=True)
class Preprocessing:
    rate: float
    band: filters.Band
    remove: str | None = None
    motion: str = "velocity"
    smoothing: float | None = None
    """If set, the result is the envelope, smoothed over so many seconds."""
    envelope_rate: float | None = None

    @property
    def final_rate(self) -> float:
        return self.envelope_rate or self.rate

    def reach(self) -> float:
        """Seconds to read beyond each end of a span, so that no filter's edge shows in it."""
        seconds = filters.bandpass_reach(self.band, self.rate)
        if self.remove == "response" and self.band[0] > 0:
            seconds += response.response_reach(self.band, self.rate)
        if self.smoothing is not None:
            seconds += filters.hilbert_reach(self.band[0]) + self.smoothing + 30 / self.final_rate
        return seconds

    def apply(self, record: Record, stations: Any) -> Record:
        if self.remove is not None:
            band = self.band if self.remove == "response" else None
            record = record._corrected(stations, band, self.motion)
        record = record.bandpass(self.band)
        if self.smoothing is not None:
            record = record.envelope(smoothing=self.smoothing)
        return record if self.final_rate == record.rate else record.resample(self.final_rate)
