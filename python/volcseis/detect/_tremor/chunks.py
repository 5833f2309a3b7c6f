"""The search for tremor in one chunk of a longer record. The pipeline imports only this module."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from volcseis._times import SECOND
from volcseis.detect._tremor.activity import reach
from volcseis.detect._tremor.criteria import EpisodeCriteria
from volcseis.detect._tremor.powers import BLOCK, EDGE, HOP
from volcseis.detect._tremor.powers import PowerRequest as PowerRequest
from volcseis.detect._tremor.survey import Survey
from volcseis.earth.stations import Stations
from volcseis.io.waveforms.source import Extent, Waveforms


class EpisodeFinder:
    """The options of a job, checked, and how much data they need. Times are in nanoseconds.

    Attributes:
        edge: How far from the middle of a frame a sample or a gap can affect its power.
        block: The length of each of a `PowerRequest`'s blocks.
        reach: How far from a moment the data can affect whether that is above the background.
        pause: A quiet time that is sure to end an episode.
        shortest: The least duration of an episode.
        uses_stations: Whether the results depend on the stations' responses or coordinates.
    """

    edge, block = EDGE, BLOCK

    def __init__(self, options: Mapping[str, Any], stations: Stations | None) -> None:
        given = {one.name: options[one.name] for one in fields(EpisodeCriteria)}
        given["stations"] = stations
        self._criteria = criteria = EpisodeCriteria(**given)
        self.reach = reach(criteria.background) * HOP + EDGE
        self.pause = (criteria.pause + 2) * HOP
        self.shortest = round(criteria.min_duration * SECOND)
        self.uses_stations = bool(stations and (stations.inventory or criteria.source))

    def survey(self, data: Waveforms, extents: Sequence[Extent], threads: int) -> Survey:
        """The channels and the band for a chunk's data, ready to be searched."""
        return Survey(self._criteria, data, extents, threads)
