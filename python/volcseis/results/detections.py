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
        n_channels: How many of the template's channels were live, that is, had data.
        threshold: The correlation needed for category 1, with that many channels.
        category: 1, or 2 if it reached only the second threshold.
        channel: The template's earliest channel, to which `time` refers.

    Example:
        >>> import volcseis as vs
        >>> first = vs.read_detections("detections.csv")[0]
        >>> first.template, first.category, first.correlation > first.threshold
        ('template', 1, True)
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
    """A sequence of `Detection`, in order of time.

    It is written as ``.csv``, ``.json`` or QuakeML (``.xml``).

    Attributes:
        settings: The options that the matcher ran with. ``start`` and ``end`` are the span that it
            scanned.
        templates: The templates as they were used; None if the detections came from a file.

    Example:
        >>> import volcseis as vs
        >>> detections = vs.read_detections("detections.csv")
        >>> detections[:2]
        <Detections: 2 rows>
        >>> detections.to_obspy()[0].picks[0].time == detections[0].time
        True
    """

    _KIND = "detections"
    _ROW = Detection
    _SUFFIXES = (".csv", ".json", ".xml")
    templates: Templates | None = None
    _overview: Sequence[Overview] = ()

    def to_obspy(self) -> Catalog:
        """Return an ObsPy catalogue with an event for each detection: one pick, and no origin."""
        return dispatch.io.to_catalog(self)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw correlation against time with the threshold, and the detections' amplitudes.

        The figure is returned, and saved if `path` names an image file, as for `Locations.plot`.
        """
        return dispatch.plot.plot_detections(self, path)
