"""What a figure needs beyond the rows. It is not stored in result files."""

from dataclasses import dataclass

from obspy import UTCDateTime

from volcseis._checks import Floats
from volcseis.earth.stations import Station
from volcseis.earth.volume import SearchVolume


@dataclass(frozen=True, eq=False)
class FieldViews:
    """A method's field in one window, as its best value along each line of sight."""

    name: str
    time: UTCDateTime
    along: tuple[Floats, Floats, Floats]
    """Seen along east, north and depth; NaN in the air."""


@dataclass(frozen=True, eq=False)
class Scene:
    volume: SearchVolume | None
    """None where each event has its own."""
    stations: tuple[Station, ...]
    field: FieldViews | None


@dataclass(frozen=True, eq=False)
class Overview:
    """A stretch of the correlation of all templates, reduced to what a figure can show."""

    times: Floats
    """Seconds since 1970."""
    extremes: Floats
    """(times, 2): the lowest and the highest score."""
    thresholds: tuple[float, float]
    """The lowest and highest among the templates."""
