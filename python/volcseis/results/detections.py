"""What the template matcher finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obspy import Catalog, UTCDateTime

from volcseis._checks import PathLike
from volcseis.results import dispatch
from volcseis.results.scene import Overview
from volcseis.results.table import FlatRow, ResultTable
from volcseis.results.templates import Templates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Detection(FlatRow):
    """One match of a template.

    Attributes:
        time: Where the template's earliest sample falls, to a fraction of a sample.
        template: The template's name.
        correlation: The weighted mean of Pearson's coefficient over the live channels, with its
            sign, at the best whole sample.
        amplitude_ratio: The event's size over the template's: the median over the live channels
            of the least-squares scale, without its sign.
        n_channels: The channels that were live.
        threshold: What the correlation had to reach for category 1, with those channels.
        category: 1, or 2 if it reached only the second threshold.
        channel: The template's earliest channel, at which `time` holds.
    """

    time: UTCDateTime
    template: str
    correlation: float
    amplitude_ratio: float
    n_channels: int
    threshold: float
    category: int
    channel: str


class Detections(ResultTable[Detection]):
    """A sequence of `Detection`, in order of time. It writes CSV, JSON and QuakeML.

    Attributes:
        settings: What the matcher ran with. ``start`` and ``end`` are the span that it scanned.
        templates: The templates as they were used; None if the detections came from a file.
    """

    _KIND = "detections"
    _ROW = Detection
    templates: Templates | None = None
    _overview: Sequence[Overview] = ()

    def to_obspy(self) -> Catalog:
        """An event for each detection, with a pick at its time and no origin."""
        return dispatch.io.to_catalog(self)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw correlation against time with the threshold, and the detections' amplitudes.

        `path` works as in `Locations.plot`.
        """
        return dispatch.plot.plot_detections(self, path)
