"""The locators. Each takes its data and a `Volcano`, and returns `Locations`."""

from volcseis.locate._picks import compare_models, picks
from volcseis.locate._semblance import semblance

__all__ = ["compare_models", "picks", "semblance"]
