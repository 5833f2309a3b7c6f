"""What counts as a tremor episode, and how its size is measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from volcseis._errors import InputError
from volcseis._options import shared
from volcseis._options.option import check_fields
from volcseis.detect._tremor import options
from volcseis.detect._tremor.powers import HOP_S
from volcseis.earth.stations import Stations
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.response import inventory_of


@dataclass(frozen=True, kw_only=True)
class EpisodeCriteria:
    """The options of `tremor` that do not depend on the data, checked."""

    band: options.Band
    threshold: options.Threshold
    min_duration: options.MinDuration
    merge: options.Merge
    background: options.Background
    min_stations: options.MinStations
    stations: options.Stations
    source: options.Source
    remove: options.Remove
    channels: shared.Channels

    def __post_init__(self) -> None:
        check_fields(self)
        if not 2 * self.min_duration <= self.background <= 1e8:
            raise InputError(
                "background is in seconds, and must be over twice min_duration, not "
                f"{self.background:g}"
            )
        if self.band is not None:
            object.__setattr__(self, "band", tremor_band(self.band, math.inf))
        must_remove = self.remove not in ("auto", None)
        if self.stations is not None:
            object.__setattr__(self, "stations", Stations(self.stations))
        elif self.source is not None or must_remove:
            raise InputError("source and remove need the stations")
        if must_remove:
            inventory_of(self.stations)

    @property
    def shortest(self) -> int:
        """The fewest frames in an episode."""
        return math.ceil(self.min_duration / HOP_S)

    @property
    def pause(self) -> int:
        """The most frames in a pause that does not end an episode."""
        return int(self.merge / HOP_S)


def tremor_band(band: Sequence[float], rate: float) -> Band:
    """A band, checked against the sampling rate and against what the frames can resolve."""
    corners = checked_band(band, rate)
    if corners[0] < 0.1 or corners[1] - corners[0] < 0.5:
        raise InputError("the band must start at 0.1 Hz or above, and be 0.5 Hz wide or more")
    return corners
