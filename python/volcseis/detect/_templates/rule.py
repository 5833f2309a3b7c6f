"""What counts as a detection."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from volcseis._checks import choice, positive, whole
from volcseis._errors import InputError

Polarity: TypeAlias = Literal["same", "either"]
Decluster: TypeAlias = Literal["across", "within"]

DEFAULT_THRESHOLD = 0.5


@dataclass(frozen=True)
class Rule:
    threshold: float | None
    second_threshold: float | None
    mad: float | None
    polarity: str
    shift_factor: int | None
    separation: float | None
    decluster: str
    min_channels: int

    def __post_init__(self) -> None:
        tidy: dict[str, float | None] = {
            name: None if getattr(self, name) is None else positive(name, getattr(self, name))
            for name in ("threshold", "second_threshold", "mad", "separation")
        }
        if self.threshold is None and self.mad is None:
            tidy["threshold"] = DEFAULT_THRESHOLD
        if self.shift_factor is not None:
            tidy["shift_factor"] = whole("shift_factor", self.shift_factor, 1)
        tidy["min_channels"] = whole("min_channels", self.min_channels, 1)
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        choice("polarity", self.polarity, ("same", "either"))
        choice("decluster", self.decluster, ("across", "within"))
        if self.threshold is not None and self.threshold > 1:
            raise InputError(
                f"threshold is a mean correlation, at most 1, not {self.threshold:g}; for a "
                "multiple of the MAD use mad"
            )
        if self.second_threshold is not None and not self.second_threshold < (self.threshold or 0):
            raise InputError("second_threshold needs a threshold above it")
        if self.separation is not None and self.separation > 1e8:
            raise InputError(f"separation is in seconds, and cannot be {self.separation:g}")

    @property
    def lowest(self) -> float:
        """The least absolute threshold that lets a peak through."""
        return self.second_threshold or self.threshold or 0.0

    def stride(self, length: int) -> int:
        """Samples between the windows that are tried (Mendo-Pérez et al. 2021, equation 3)."""
        return max(1, round(length / self.shift_factor)) if self.shift_factor else 1
