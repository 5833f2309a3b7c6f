"""What counts as a detection."""

from dataclasses import dataclass

from volcseis._errors import InputError
from volcseis._options.option import check_fields
from volcseis.detect._templates import options

DEFAULT_THRESHOLD = 0.5


@dataclass(frozen=True)
class MatchCriteria:
    """The options that decide which peaks of the correlation are detections, checked."""

    threshold: options.Threshold
    second_threshold: options.SecondThreshold
    mad: options.Mad
    polarity: options.Polarity
    shift_factor: options.ShiftFactor
    separation: options.Separation
    decluster: options.Decluster
    min_channels: options.MinChannels

    def __post_init__(self) -> None:
        check_fields(self)
        if self.threshold is None and self.mad is None:
            object.__setattr__(self, "threshold", DEFAULT_THRESHOLD)
        if self.second_threshold is not None and not self.second_threshold < (self.threshold or 0):
            raise InputError("second_threshold needs a threshold above it")

    @property
    def lowest(self) -> float:
        """The least correlation that can be a detection, whatever the MAD."""
        return self.second_threshold or self.threshold or 0.0

    def stride(self, length: int) -> int:
        """Samples between the windows that are tried (Mendo-Pérez et al. 2021, equation 3)."""
        return max(1, round(length / self.shift_factor)) if self.shift_factor else 1
