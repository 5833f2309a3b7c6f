"""Records from known sources, for trying out a network or a method."""

from volcseis.synthetic._networks import erebus_stations
from volcseis.synthetic._tremor import tremor

__all__ = ["erebus_stations", "tremor"]
